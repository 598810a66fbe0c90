function parts = forwardParts(ct, cst, stf, pln, weights)
% Each matrix of a new dij times the weights, and that dij's dose grid
%
% matRad_calcDoseForward would give RBE and LET only on the CT grid, and cut
% off at low doses. Only one beam's matrices are in memory at a time, and a
% beam with no weight is not calculated.
%
% output
%   parts:  doseGrid; and physicalDose, mAlphaDose and so on, with a column
%           for each CT phase

phases = senr.inputs.phaseCount(ct);
groups = {1:numel(stf)};
if senr.dose.beamParts(stf, pln)
    groups = num2cell(1:numel(stf));
end
[parts, done] = deal(struct(), 0);
for group = groups
    beamWeights = weights(done + (1:sum([stf(group{1}).totalNumOfBixels])));
    done = done + numel(beamWeights);
    if any(weights) && ~any(beamWeights)
        continue
    end
    dij = senr.dose.influence(ct, cst, stf(group{1}), pln);
    for name = senr.inputs.matrixNames(dij)
        doses = cellfun(@(matrix) full(matrix * beamWeights), dij.(name{1})(1:phases), ...
                        'UniformOutput', false);
        if ~isfield(parts, name{1})
            parts.(name{1}) = 0;
        end
        parts.(name{1}) = parts.(name{1}) + [doses{:}];
    end
end
parts.doseGrid = dij.doseGrid;

end

function doses = forwardDoses(ct, cst, stf, pln, weights, errors)
% A plan's dose under some errors
%
% input
%   errors:     a row for each, as for senr.dose.underError
%
% output
%   doses:      for each error, the result of senr.dose.forwardParts

if sum([stf.totalNumOfBixels]) ~= numel(weights)
    error('senr:mismatch', ['stf has %d spots, and the plan %d. Save the stf with which dij ' ...
                            'was calculated.'], sum([stf.totalNumOfBixels]), numel(weights));
end
if senr.inputs.phaseCount(ct) > 1 && ~isempty(senr.export.tissueDigest(cst, pln))
    cst = senr.dose.withOneOutline(cst);
end
doses = cell(1, size(errors, 1));
for k = 1:numel(doses)
    [movedCt, movedStf, movedPln] = senr.dose.underError(ct, stf, pln, errors(k, :));
    doses{k} = senr.dose.forwardParts(movedCt, cst, movedStf, movedPln, weights);
end

end

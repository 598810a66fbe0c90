function doses = forwardDoses(ct, cst, stf, pln, weights, errors)
% A plan's dose under errors that have the same shift
%
% input
%   errors:     a row for each, as for senr.dose.underError
%
% output
%   doses:      for each error, a cell like the result of senr.dose.forwardParts

if sum([stf.totalNumOfBixels]) ~= numel(weights)
    error('senr:mismatch', ['stf has %d spots, and the plan %d. Save the stf with which dij ' ...
                            'was calculated.'], sum([stf.totalNumOfBixels]), numel(weights));
end
if senr.inputs.phaseCount(ct) > 1 && ~isempty(senr.export.tissueDigest(cst, pln))
    cst = senr.dose.withOneOutline(cst);
end
rows = num2cell(errors, 2)';
engine = senr.quick.engineFor(stf, pln);
if isempty(engine)
    doses = cellfun(@(row) alone(ct, cst, stf, pln, weights, row), rows, ...
                    'UniformOutput', false);
    return
end
[~, stf] = senr.dose.underError(ct, stf, pln, [errors(1, 1:3), 0, 0]);
models = cellfun(@(row) senr.RangeError(ct, row(4), row(5)), rows, 'UniformOutput', false);
doses = engine.weighted(ct, cst, stf, weights, models);

end

function parts = alone(ct, cst, stf, pln, weights, row)

[ct, stf, pln] = senr.dose.underError(ct, stf, pln, row);
parts = senr.dose.forwardParts(ct, cst, stf, pln, weights);

end

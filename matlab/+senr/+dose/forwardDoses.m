function doses = forwardDoses(ct, cst, stf, pln, weights, errors, asParts)
% A plan's dose under errors that have the same shift
%
% input
%   errors:     a row for each, as for senr.dose.underError
%   asParts:    whether to give the result of senr.dose.forwardParts, and not
%               the physical dose on the CT grid
%
% output
%   doses:      a cell for each error

if sum([stf.totalNumOfBixels]) ~= numel(weights)
    error('senr:mismatch', ['stf has %d spots, and the plan %d. Save the stf with which dij ' ...
                            'was calculated.'], sum([stf.totalNumOfBixels]), numel(weights));
end
if asParts && senr.inputs.phaseCount(ct) > 1 && ~isempty(senr.export.tissueDigest(cst, pln))
    cst = senr.dose.withOneOutline(cst);
end
rows = num2cell(errors, 2)';
engine = senr.quick.engineFor(stf, pln);
if isempty(engine)
    doses = cellfun(@(row) alone(ct, cst, stf, pln, weights, row, asParts), rows, ...
                    'UniformOutput', false);
    return
end
[~, stf] = senr.dose.underError(ct, stf, pln, [errors(1, 1:3), 0, 0]);
models = cellfun(@(row) senr.RangeError(ct, row(4), row(5)), rows, 'UniformOutput', false);
[doses, dij] = engine.weighted(ct, cst, stf, weights, models);
if ~asParts
    doses = cellfun(@(parts) onCtGrid(parts.physicalDose(:, 1), dij.doseGrid, dij.ctGrid), ...
                    doses, 'UniformOutput', false);
end

end

function dose = alone(ct, cst, stf, pln, weights, row, asParts)

[ct, stf, pln] = senr.dose.underError(ct, stf, pln, row);
if asParts
    dose = senr.dose.forwardParts(ct, cst, stf, pln, weights);
else
    result = matRad_calcDoseForward(ct, cst, stf, pln, weights);
    dose = result.physicalDose;
end

end

function cube = onCtGrid(dose, from, to)
% As in matRad_calcCubes, which would also resample each beam's dose.

cube = reshape(dose, from.dimensions);
if any(from.dimensions ~= to.dimensions)
    cube = matRad_interp3(from.x, from.y', from.z, cube, to.x, to.y', to.z, 'linear', 0);
end

end

function [ct, pln] = withHlut(ct, pln, table)
% Have matRad calculate with this HU table, where it would find another for the CT

given = isfield(ct, 'cube') && isfield(pln.propDoseCalc, 'useGivenEqDensityCube') && ...
        pln.propDoseCalc.useGivenEqDensityCube;
if isempty(table) || given || isequal(table, senr.dose.hlut(ct, pln.radiationMode))
    return
end
table = double(table);
inTable = @(hu) min(max(double(hu(:)), min(table(:, 1))), max(table(:, 1)));
lookUp = @(hu) reshape(matRad_interp1(table(:, 1), table(:, 2), inTable(hu)), size(hu));
ct.cube = cellfun(lookUp, ct.cubeHU, 'UniformOutput', false);
ct.hlut = table;
pln.propDoseCalc.useGivenEqDensityCube = true;

end

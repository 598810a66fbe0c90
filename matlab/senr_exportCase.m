function stf = senr_exportCase(folder, ct, cst, pln, varargin)
% Have matRad calculate a patient's dose matrices, one file a scenario
%
% Memory holds one matrix at a time, and pencil beams are calculated beam by
% beam. Called again, it calculates only the matrices that are missing, so an
% interrupted export resumes. Needs matRad 3.
%
% call
%   senr_exportCase(folder,ct,cst,pln)
%   stf = senr_exportCase(folder,ct,cst,pln,'scenarios',true)
%
% input
%   folder:         where to write; senr_fluenceOptimization takes it in
%                   place of dij, and the shell and Python take it as a case
%   ct, cst, pln:   matRad's patient, structures and plan settings
%
% options, as name-value pairs
%   stf:            the spots. By default Python places them, as far out as
%                   the errors need; see senr_generateStf
%   scenarios:      true for a matrix for each error of the set. Otherwise
%                   the matrices are those of pln.multScen, if it has any
%   errorSet:       'axes' for the eight errors of Gu et al. (2019), the
%                   default, or 'combined' for the clinic's 28
%   setupMm:        length of a setup error, in mm (default 3)
%   rangePercent:   range error, in percent (default 3). These three take
%                   their defaults from pln.propOpt.senr
%   overwrite:      true to replace an export of another patient, grid or stf
%
% output
%   stf:            the spots that all matrices share
%
% Research software, not a medical device.

defaults = struct('stf', [], 'scenarios', false, 'errorSet', [], 'setupMm', [], ...
                  'rangePercent', [], 'overwrite', false);
options = senr.inputs.options(defaults, varargin);
[pending, stf, notes] = senr.export.prepareExport(char(folder), ct, cst, pln, options);
for i = 1:numel(notes)
    warning('senr:scenarios', '%s', notes{i});
end
for i = 1:numel(pending)
    fprintf('senr: dose matrix %d of %d\n', i, numel(pending));
    senr.export.calcMatrix(char(folder), pending(i));
end

end

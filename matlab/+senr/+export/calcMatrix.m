function calcMatrix(folder, number, tag)
% Calculate and write one matrix of an export; number 1 is the nominal one
%
% Beams that senr.export.calcBeam has already written with the same tag are not
% calculated again.

if nargin < 3
    [~, tag] = fileparts(tempname());
end
task = senr.export.matrixTask(folder, number, tag);
files = task.beamFiles;
cleanup = onCleanup(@() cellfun(@senr.files.remove, files));
for b = find(~cellfun(@isfile, files))
    senr.export.calcBeam(task, b);
end

[began, cpuBegan, dij, spent] = deal(tic, cputime, [], [0, 0]);
if ~isempty(files)
    [dij, spent] = senr.export.joinBeams(files);
end
if isempty(dij)
    dij = senr.dose.influence(task.ct, task.cst, task.stf, task.pln);
end
variables = senr.files.packDij(dij, [], number > 1);
variables.senrScenario = struct('formatVersion', 1, 'fingerprint', task.senrExport.fingerprint, ...
                                'error', task.error, 'seconds', spent(1) + toc(began), ...
                                'cpuSeconds', spent(2) + cputime - cpuBegan, ...
                                'tissues', task.tissues, ...
                                'letTried', task.asksLet || isfield(dij, 'mLETDose'));
senr.write(task.file, variables);

end

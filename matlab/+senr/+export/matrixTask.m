function task = matrixTask(folder, number, tag)
% What matRad needs for one matrix of an export, and where it goes
%
% input
%   number:     of the matrix; 1 is the nominal one
%   tag:        goes into the names of the beams' files, so that two runs do not mix them

task = load(fullfile(folder, 'case.mat'));
senr.dose.offerDemoMachine(task.pln);
task.file = fullfile(folder, task.senrExport.files{number});
task.error = task.senrExport.errors(number, :);
task.beamFiles = arrayfun(@(b) sprintf('%s.%s-%d.partial', task.file, tag, b), ...
                          1:senr.dose.beamParts(task.stf, task.pln), 'UniformOutput', false);
if senr.dose.isPencilBeam(task.pln)
    task.pln.propDoseCalc.keepRadDepthCubes = number == 1;
end
task.tissues = senr.export.tissueDigest(task.cst, task.pln);
if ~isempty(task.tissues) && senr.inputs.phaseCount(task.ct) > 1
    task.cst = senr.dose.withOneOutline(task.cst);
end
task.asksLet = senr.inputs.asksLet(task.cst, task.pln) || ...
    (isfield(task.senrExport, 'sheetAsksLet') && task.senrExport.sheetAsksLet);
if number > 1 && ~task.asksLet
    task.pln.propDoseCalc.calcLET = false;
end
[task.ct, task.stf, task.pln] = senr.dose.underError(task.ct, task.stf, task.pln, task.error);

end

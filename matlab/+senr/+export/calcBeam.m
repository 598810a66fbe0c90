function calcBeam(task, beam)
% Calculate one beam of a senr.export.matrixTask, and leave it in a file for senr.export.joinBeams

[began, cpuBegan] = deal(tic, cputime);
variables = senr.files.packDij(senr.dose.influence(task.ct, task.cst, task.stf(beam), task.pln));
variables.spent = [toc(began), cputime - cpuBegan];
senr.write(task.beamFiles{beam}, variables);

end

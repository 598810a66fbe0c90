function task(folder)
% Do what a Python engine has written into folder/task.mat, and answer in reply.mat
%
% Everything goes by file, since sparse matrices and struct arrays cannot
% cross the MATLAB engine.

saved = load(fullfile(folder, 'task.mat'));
job = saved.job;
try
    if ~strcmp(job.kind, 'push')
        restore = startMatRad(job.matRadRoot); %#ok<NASGU>
        restoreFolders = senr.dose.withUserFolders(saved.senrSite.userFolders); %#ok<NASGU>
    end
    reply = perform(job, saved, folder);
catch problem
    reply = struct('failure', struct('code', problem.identifier, 'message', problem.message));
end
reply.finished = true;
senr.write(fullfile(folder, 'reply.mat'), reply);

end

function reply = perform(job, saved, folder)

reply = struct();
switch job.kind
    case 'session'
        reply = senr.spots.fromSession(saved.ct, saved.pln);
    case 'prepare'
        [reply.pending, stf, reply.notes] = ...
            senr.export.prepareExport(job.folder, saved.ct, saved.cst, saved.pln, job.options);
        reply.beams = senr.dose.beamParts(stf, senr.dose.nominalPlan(saved.pln));
    case 'beam'
        senr.export.calcBeam(senr.export.matrixTask(job.folder, job.number, job.tag), job.beam);
    case 'matrix'
        senr.export.calcMatrix(job.folder, job.number, job.tag);
    case 'doses'
        senr.dose.requireMatRad(saved.ct, saved.pln);
        pln = senr.dose.nominalPlan(saved.pln);
        stf = senr.spots.importedSpots(saved.stf, pln);
        pln.propDoseCalc.calcLET = logical(job.let);
        [ct, pln] = senr.dose.withHlut(saved.ct, pln, saved.senrSite.hlut);
        doses = senr.dose.forwardDoses(ct, saved.cst, stf, pln, job.weights, job.errors);
        for k = 1:numel(doses)
            reply.(sprintf('dose%d', k)) = doses{k};
        end
    case 'beamModel'
        reply.beams = senr.dose.beamModel(saved.stf, saved.pln, folder);
        reply.hlut = saved.senrSite.hlut;
        if isempty(reply.hlut)
            reply.hlut = senr.dose.hlut(saved.ct, saved.pln.radiationMode);
        end
    case 'push'
        plan = load(job.file);
        for name = fieldnames(plan)'
            assignin('base', name{1}, plan.(name{1}));
        end
end

end

function restore = startMatRad(root)
% A shared session keeps the matRad that it has, and gets its settings back.

if ~exist('MatRad_Config', 'file')
    if ~isfile(fullfile(root, 'matRad_rc.m'))
        error('senr:noMatRad', 'matRad is not in %s. Set MATRAD_ROOT to its folder.', root);
    end
    addpath(root);
    evalc('matRad_rc(false);');
end
restore = senr.dose.withoutGui();

end

function timeMatRad(export, folder)
% Times matRad_fluenceOptimization on an exported case, for the race in speed.py.
%
% call
%   timeMatRad(export, folder)
%
% input
%   export:     a folder from `senr-matrad dose`
%   folder:     holds start.mat with wInit, and gets result.mat with w and seconds.
%               Where matRad's optimiser does not run, result.mat holds the reason.

addpath(getenv('MATRAD_ROOT'));
matRad_rc(false);
cfg = MatRad_Config.instance();
cfg.disableGUI = true;
cfg.logLevel = 1;
patient = load(fullfile(export, 'case.mat'));
nominal = load(fullfile(export, 'nominal.mat'));
start = load(fullfile(folder, 'start.mat'));
try
    began = tic;
    resultGUI = matRad_fluenceOptimization(nominal.dij, patient.cst, patient.pln, start.wInit);
    result = struct('seconds', toc(began), 'w', resultGUI.w);
catch failure
    result = struct('reason', failure.message);
end
save(fullfile(folder, 'result.mat'), '-struct', 'result', '-v7');
end

function resultGUI = senr_refine(resultGUI, dij, cst, pln, varargin)
% Plan again, corrected by the dose of MCsquare or another accurate engine
%
% call
%   resultGUI = senr_refine(resultGUI,dij,cst,pln,'ct',ct,'stf',stf)
%   resultGUI = senr_refine(resultGUI,'myCase',cst,pln,'noisePercent',1.5)
%
% input
%   resultGUI:  a plan, whose method and goals are kept. One from matRad's
%               own optimiser is refined with the method 'conv'
%   dij:        matRad's dose influence, or a folder that senr_exportCase wrote
%   cst, pln:   as the plan was made with
%
% options, as name-value pairs
%   ct, stf:        needed unless dij is a folder
%   engine:         'mcsquare' (default) or 'fine-sampling'. The second runs
%                   in Octave, or in MATLAB through the package matlabengine
%   noisePercent:   the noise of each Monte Carlo run in a voxel (default 1)
%   primaries:      or the number of protons in each
%   runs:           the most forward doses (default 4)
%   python:         the Python that has senr-matrad; see senr_python
%
% output
%   resultGUI:  its cubes are the dose of dij plus the engine's correction,
%               and resultGUI.senr.doseEngine names that engine
%
% Research software, not a medical device.

if nargin < 4 || ~isfield(resultGUI, 'w') || ~iscell(cst) || ~isstruct(pln)
    error('senr:badInput', 'Call senr_refine(resultGUI, dij, cst, pln), in that order.');
end
defaults = struct('ct', [], 'stf', [], 'engine', 'mcsquare', 'noisePercent', [], ...
                  'primaries', [], 'runs', 4, 'python', '');
options = senr.inputs.options(defaults, varargin);
if ~exist('matRad_loadMachine', 'file')
    error('senr:noMatRad', 'matRad is not on the path. Run its matRad_rc first.');
end
if isstruct(dij) && ~(isstruct(options.ct) && isstruct(options.stf))
    error('senr:noStf', 'Refining needs ct and stf. Pass them: ..., ''ct'', ct, ''stf'', stf).');
end

request = senr.plain(rmfield(options, {'ct', 'stf', 'python'}));
request.plan.w = double(full(resultGUI.w));
planned = pln;
if isfield(resultGUI, 'senr')
    request.plan.senr = senr.plain(resultGUI.senr);
    planned.propOpt.senr = resultGUI.senr.settings;
end
variables = senr.python.handover(dij, cst, planned, options.ct, options.stf);
if isfield(resultGUI, 'senr')
    variables.pln.propOpt = rmfield(variables.pln.propOpt, 'senr');
end
if isstruct(dij)
    variables.ct = senr.plain(options.ct);
    variables.senrExport.hlut = senr.dose.hlut(options.ct);
end
config = MatRad_Config.instance();
request.matRadRoot = config.matRadRoot;
if isequal(request.engine, 'mcsquare')
    [request.beams, request.hlut] = machineOf(variables, options, pln);
end
variables.senrStart = [];
variables.senrRefine = request;

reply = senr.python.callPython(variables, options.python);
resultGUI = reply.resultGUI;

end

function [beams, hlut] = machineOf(variables, patient, pln)
% From this session's matRad, so that Python need not start another

export = {};
if isfield(variables, 'senrFolder')
    export = {variables.senrFolder};
    try
        patient = load(fullfile(variables.senrFolder, 'case.mat'), 'ct', 'stf', 'senrExport');
    catch
        error('senr:noDij', '%s holds no export. Make one with senr_exportCase.', ...
              variables.senrFolder);
    end
end
[folder, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
beams = senr.dose.beamModel(patient.stf, pln, folder, export{:});
if isfield(patient, 'senrExport') && isfield(patient.senrExport, 'hlut')
    hlut = patient.senrExport.hlut;
else
    hlut = senr.dose.hlut(patient.ct);
end

end

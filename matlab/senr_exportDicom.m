function senr_exportDicom(folder, plan, varargin)
% Write a plan and its dose as DICOM, marked as for research and not approved
%
% The CT and the structures are written too, unless the original ones are found
% and referred to. Python needs senr-matrad's extra dicom.
%
% call
%   senr_exportDicom(folder,resultGUI,ct,cst,pln,stf)
%   senr_exportDicom(folder,'plan.mat')
%   senr_exportDicom(...,'original','patients/head')
%
% input
%   folder:     a new folder, or that of an earlier export
%   resultGUI:  the weights and their dose cubes, from any optimiser
%   ct, cst, pln, stf:  as the plan was made with
%   'plan.mat': or a file that holds these five
%
% options, as name-value pairs
%   original:   the folder from which matRad imported the patient (default:
%               where the files lay then)
%   max_mu:     heavier spots are painted several times (default: the plan's
%               own setting, or the machine's maxMU)
%   python:     the Python that has senr-matrad; see senr_python
%
% Research software, not a medical device.

inMemory = nargin >= 6 && isstruct(plan) && isstruct(varargin{1}) && iscell(varargin{2}) && ...
           isstruct(varargin{3}) && isstruct(varargin{4});
if nargin < 2 || ~isName(folder) || ~(inMemory || isName(plan))
    error('senr:badInput', ['Call senr_exportDicom(folder, resultGUI, ct, cst, pln, stf) or ' ...
                            'senr_exportDicom(folder, ''plan.mat''), in that order.']);
end
defaults = struct('original', '', 'max_mu', [], 'python', '');
options = senr.inputs.options(defaults, varargin(1 + 4 * inMemory:end));
if ~isempty(options.original) && ~isName(options.original)
    error('senr:badInput', 'The option original is not text. Give the name of a folder.');
end
[scratch, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
if inMemory
    plan = savedPlan(scratch, plan, varargin{1:4});
end
job.dicom = struct('plan', char(plan), 'output', char(folder), ...
                   'original', char(options.original), 'matRadRoot', '');
job.dicom.max_mu = senr.plain(options.max_mu);
if exist('MatRad_Config', 'file')
    config = MatRad_Config.instance();
    job.dicom.matRadRoot = config.matRadRoot;
end
[python, status] = senr.python.runModule(senr.python.pythons(options.python), scratch, job);
senr.python.readReply(scratch, python, status);

end

function answer = isName(value)

value = senr.plain(value);
answer = ischar(value) && size(value, 1) == 1 && ~isempty(value);

end

function file = savedPlan(scratch, resultGUI, ct, cst, pln, stf)
% Without the cubes that are not exported, which can pass what a file holds

wanted = {'w', 'wUnsequenced', 'MU', 'senr', 'doseMetaInfo', 'physicalDose', 'RBExDose', 'RBExD'};
variables.resultGUI = rmfield(resultGUI, setdiff(fieldnames(resultGUI), wanted));
variables.ct = rmfield(ct, intersect(fieldnames(ct), {'cube', 'dvf'}));
[variables.cst, variables.pln, variables.stf] = deal(cst, pln, stf);
file = fullfile(scratch, 'matRad.mat');
senr.write(file, senr.plain(variables));

end

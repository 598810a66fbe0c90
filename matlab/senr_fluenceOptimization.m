function [resultGUI, optimizer, cst] = senr_fluenceOptimization(dij, cst, pln, varargin)
% Robust ion spot weights, in place of matRad_fluenceOptimization
%
% call
%   resultGUI = senr_fluenceOptimization(dij,cst,pln)
%   resultGUI = senr_fluenceOptimization(dij,cst,pln,wInit)
%   resultGUI = senr_fluenceOptimization(dij,cst,pln,'ct',ct,'stf',stf)
%
% input
%   dij:        matRad's dose influence, or a folder that senr_exportCase wrote
%   cst:        matRad's structures, with objectives and constraints
%   pln:        matRad's plan settings. Ours are in pln.propOpt.senr, as in
%               struct('method','senr','margin',3). The methods are 'conv',
%               'senr' (default), 'senr-matrix', 'wc' and 'wc-warp'. Its field
%               goals is a goals sheet's path, or rows such as
%               {'CTV','D98%[Gy] >= 57','voxelwise',1}, a struct array or a table.
%               With goals, time_limit gives the seconds after which the best
%               plan so far is returned, and default_goals = false leaves out
%               the goals that are added against hot and cold spots. structures
%               maps the goals' names to the patient's, as in {'Cord','Myelon'},
%               and skip_missing = true lists goals with no contour as not checked.
%               prior_dose is the file of an earlier course, for goals to count.
%               min_mu is each spot's least MU in one fraction, and max_layers
%               the most energy layers in all beams together
%   wInit:      (optional) start weights
%
% options, as name-value pairs
%   ct, stf:    'wc-warp' and goals under errors need both. Goals are judged on doses
%               that are calculated with the machine's file, or else estimated. max_layers
%               needs stf, and so does 'senr' if pln.propStf lacks the beams' angles
%   python:     the Python that has senr-matrad; see senr_python
%
% output
%   resultGUI:  as matRad's, with the method and its convergence in
%               resultGUI.senr. Its fields goals and defaultGoals say how
%               each goal fares
%   optimizer:  a struct with wResult and resultInfo
%   cst:        with the structures that the goals derive, for matRad to show
%
% Ctrl-C returns no plan, and leaves your variables as they were.
% A further call on the same dij is quicker; see senr_resident.
%
% References
%   Gu et al., Med. Phys. 46(3), 2019, doi:10.1002/mp.13344
%
% Research software, not a medical device.

if nargin < 3 || ~iscell(cst) || ~isstruct(pln)
    error('senr:badInput', 'Call senr_fluenceOptimization(dij, cst, pln), in that order.');
end
wInit = [];
if ~isempty(varargin) && isnumeric(varargin{1})
    wInit = varargin{1};
    varargin(1) = [];
end
options = senr.inputs.options(struct('ct', [], 'stf', [], 'python', ''), varargin);
inMemory = isstruct(dij);
if inMemory && ~exist('matRad_calcCubes', 'file')
    error('senr:noMatRad', 'matRad is not on the path. Run its matRad_rc first.');
end
variables = senr.python.handover(dij, cst, pln, options.ct, options.stf);
variables.senrStart = senr.plain(full(wInit));

reply = senr.python.callPython(variables, options.python);
resultGUI = reply.resultGUI;
if inMemory
    resultGUI = withCubes(resultGUI, dij, reply);
end
optimizer = struct('name', 'senr', 'wResult', resultGUI.w, 'resultInfo', resultGUI.info);
if isfield(reply, 'cst')
    cst = reply.cst;
end

end

function resultGUI = withCubes(result, dij, reply)
% The cubes are matRad's own, so that they equal those of its optimiser in every field.

if ~isfield(dij, 'RBE') && result.senr.rbe ~= 1
    dij.RBE = result.senr.rbe;
end
if isfield(dij, 'numParticlesPerMU') && ~any(numel(dij.numParticlesPerMU) == [1, numel(result.w)])
    dij = rmfield(dij, 'numParticlesPerMU');  % as after matRad's spot removal; Python has warned
end
if isfield(reply, 'ax')
    % Effect and BED need each voxel's alpha and beta. Where dij has none, they come from
    % cst, as in matRad's optimiser.
    [dij.ax, dij.bx] = deal(reply.ax, reply.bx);
end
resultGUI = matRad_calcCubes(result.w, dij);
resultGUI.wUnsequenced = result.w;
resultGUI.info = result.info;
resultGUI.senr = result.senr;
if numel(reply.scenarioCells) > 1
    for i = 1:numel(reply.scenarioCells)
        cubes = matRad_calcCubes(result.w, dij, reply.scenarioCells(i));
        for name = fieldnames(cubes)'
            resultGUI.(sprintf('%s_scen%d', name{1}, i)) = cubes.(name{1});
        end
    end
end

end

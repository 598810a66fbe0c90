function s = senr_sensitivities(dij, cst, pln, varargin)
% Each spot's sensitivities, of section 2.A of Gu et al. (2019)
%
% call
%   s = senr_sensitivities(dij,cst,pln,'stf',stf)
%   s = senr_sensitivities('myCase',cst,pln)
%
% input
%   dij:        matRad's dose influence, or a folder that senr_exportCase wrote
%   cst, pln:   matRad's structures and plan settings
%
% options, as name-value pairs
%   stf:        the beams, as for senr_fluenceOptimization
%   python:     the Python that has senr-matrad; see senr_python
%
% output, with a row for each spot in the order of dij
%   s.s_b, s.s_u, s.s_v:    along the beam and across it, in s.unit, as
%                           pln.propOpt.senr.rawLambda uses them
%   s.beam, s.energy_mev:   the spot's beam and energy
%   s.peak_mm:              x, y and z of its Bragg peak
%
% Research software, not a medical device.

if nargin < 3 || ~iscell(cst) || ~isstruct(pln)
    error('senr:badInput', 'Call senr_sensitivities(dij, cst, pln, ''stf'', stf), in that order.');
end
options = senr.inputs.options(struct('stf', [], 'python', ''), varargin);
variables = senr.python.handover(dij, cst, pln, [], options.stf);
variables.senrStart = [];
variables.senrSensitivities = true;
reply = senr.python.callPython(variables, options.python);
s = reply.sensitivities;

end

function stf = senr_generateStf(ct, cst, pln, varargin)
% Spots that reach as far as setup and range errors need, in place of matRad_generateStf
%
% matRad places spots one CT voxel around the targets, and no plan can cover a
% target that an error moves out of them. This adds the spots for wherever the
% errors move a target voxel, across each beam and in water-equivalent depth.
% Needs matRad 3. The spots are placed in Python.
%
% call
%   stf = senr_generateStf(ct,cst,pln)
%   stf = senr_generateStf(ct,cst,pln,'setupMm',5)
%
% input
%   ct, cst, pln:   matRad's patient, structures and plan settings
%
% options, as name-value pairs; by default those of pln.propOpt.senr
%   setupMm:        length of a setup error, in mm (default 3)
%   rangePercent:   range error, in percent (default 3)
%   errorSet:       'axes' or 'combined'; both need the same spots
%
% output
%   stf:            for matRad_calcDoseInfluence, with the cst as it was
%
% Research software, not a medical device.

if nargin < 3 || ~isstruct(ct) || ~iscell(cst) || ~isstruct(pln)
    error('senr:badInput', 'Call senr_generateStf(ct, cst, pln), in that order.');
end
options = senr.inputs.options(struct('errorSet', [], 'setupMm', [], 'rangePercent', []), varargin);
[options.stf, options.scenarios] = deal([], false);
reply = senr.python.spotsAndErrors(ct, cst, pln, options);
stf = reply.stf;

end

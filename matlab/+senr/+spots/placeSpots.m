function stf = placeSpots(ct, cst, pln, reach)
% matRad's spots, placed as far around the targets as errors of [mm, %] need
%
% They cover the targets in each CT phase that is to be planned. With an empty
% reach and the first phase alone, they are exactly those of matRad_generateStf.

cst(:, end + 1:6) = {[]};
[pln, reach] = withScenarioSettings(pln, reach, senr.inputs.phaseCount(ct));
targets = strcmp(cst(:, 3), 'TARGET');
wanted = targets & ~cellfun(@isempty, cst(:, 6));
if any(wanted)
    targets = wanted;
end
if all(cellfun(@isempty, senr.inputs.contours(cst(targets, :))))
    error('senr:noTarget', ['cst has no target with voxels, so no spots can be placed. Give ' ...
                            'a structure the type TARGET.']);
end
if isfield(pln, 'propStf') && isobject(pln.propStf)
    error('senr:unsupported', 'pln.propStf is an object. Give its settings as a struct.');
end
if ~isfield(pln, 'propStf') || ~isfield(pln.propStf, 'gantryAngles')
    error('senr:noStf', 'There is no stf, and pln has no beams. Set pln.propStf.gantryAngles.');
end
if isfield(pln.propStf, 'couchAngles') && ...
        numel(pln.propStf.couchAngles) ~= numel(pln.propStf.gantryAngles)
    error('senr:mismatch', ['pln.propStf has not as many couchAngles as gantryAngles, so ' ...
                            'matRad would add or drop beams. Give each beam one of both.']);
end
if ~isfield(pln.propStf, 'isoCenter') || isempty(pln.propStf.isoCenter)
    % The isocentre comes from the targets as drawn, before they are grown. Left
    % to itself, matRad would find none where only organs have objectives.
    pln.propStf.isoCenter = matRad_getIsoCenter(cst(targets, 1:5), matRad_getWorldAxes(ct));
end
cst = acrossPhases(cst, pln, senr.inputs.phaseCount(ct));
if any(reach)
    cst = senr.spots.widened(ct, cst, pln, reach(1), reach(2));
end
stf = matRad_generateStf(ct, cst, pln);

end

function cst = acrossPhases(cst, pln, count)
% matRad aims only at a target's contour in the first phase. So that contour is
% replaced by the union of those of all planned phases.

if ~isfield(pln, 'propOpt') || ~isfield(pln.propOpt, 'scen4D') || isempty(pln.propOpt.scen4D)
    return
end
phases = senr.plain(pln.propOpt.scen4D);
if isequal(phases, 'all')
    phases = 1:count;
end
if ~isnumeric(phases) || ~all(ismember(phases, 1:count))
    error('senr:badSetting', ['pln.propOpt.scen4D names no phases of this CT. Give ''all'', or ' ...
                              'numbers from 1 to %d.'], count);
end
drawn = senr.inputs.contours(cst, phases);
for i = find(strcmp(cst(:, 3), 'TARGET') & ~cellfun(@isempty, drawn))'
    cst{i, 4}{1} = drawn{i};
end

end

function [pln, reach] = withScenarioSettings(pln, reach, phases)
% matRad widens the spots' margin by the errors of pln.multScen. A model that
% was saved as a struct is cut down to the settings from which matRad rebuilds it.
% A random model would be drawn anew and give other spots each time, so spots
% are placed for errors of two standard deviations instead.

if ~isfield(pln, 'multScen') || (isobject(pln.multScen) && ~isa(pln.multScen, 'string'))
    return
end
model = pln.multScen;
if isfield(model, 'scenForProb')
    if isfield(model, 'shortName')
        model.model = model.shortName;
    end
    settings = {'model', 'rangeRelSD', 'rangeAbsSD', 'shiftSD', 'wcSigma', 'combinations', ...
                'combineRange', 'numOfSetupGridPoints', 'numOfRangeGridPoints'};
    pln.multScen = rmfield(model, setdiff(fieldnames(model), settings));
end
model = matRad_ScenarioModel.create(senr.plain(pln.multScen), struct('numOfCtScen', phases));
if strcmp(model.shortName, 'rndScen')
    reach = max([reach; 2 * [max(model.shiftSD), model.rangeRelSD]], [], 1);
    pln.multScen = 'nomScen';
end

end

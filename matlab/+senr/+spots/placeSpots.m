function stf = placeSpots(ct, cst, pln, reach)
% matRad's spots, and the further ones that errors of [mm, %] need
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
    % Left to itself, matRad would find no isocentre where only organs have objectives.
    pln.propStf.isoCenter = matRad_getIsoCenter(cst(targets, 1:5), matRad_getWorldAxes(ct));
end
phases = plannedPhases(pln, senr.inputs.phaseCount(ct));
stf = matRad_generateStf(ct, acrossPhases(cst, phases), pln);
if ~any(reach)
    return
end
generator = matRad_StfGeneratorBase.getGeneratorFromPln(pln, false);
if ~isa(generator, 'matRad_StfGeneratorParticleIMPT')
    warning('senr:spots', ['The stf generator %s is not matRad''s for IMPT, so its spots are ' ...
                           'not widened for errors.'], generator.shortName);
    return
end
machine = generator.machine;
if ~isstruct(machine)
    machine = matRad_loadMachine(pln);
end
seen = senr.spots.seenByBeams(ct, cst, pln, stf, targets, phases);
for b = 1:numel(stf)
    shifter = shifterOf(stf(b), generator, machine, ct);
    stf(b) = senr.spots.widened(stf(b), seen{b}, machine, shifter, reach);
end

end

function shifter = shifterOf(beam, generator, machine, ct)
% The beam's one range shifter, or [] if the plan allows none

shifter = [];
if ~generator.useRangeShifter
    return
end
present = [beam.ray.rangeShifter];
present = present([present.eqThickness] > 0);
if ~isempty(present)
    [~, farthest] = min([present.sourceRashiDistance]);
    shifter = present(farthest);
    return
end
% Only the errors need one. It is as thick as matRad's, and as far in front of the CT.
if isprop(generator, 'rangeShifterEqD') && ~isempty(generator.rangeShifterEqD)
    thickMm = generator.rangeShifterEqD;
else
    thickMm = round(1.25 * min([machine.data.peakPos] + [machine.data.offset]));
end
ct = matRad_getWorldAxes(ct);
[x, y, z] = ndgrid(ct.x([1, end]), ct.y([1, end]), ct.z([1, end]));
rotation = matRad_getRotationMatrix(beam.gantryAngle, beam.couchAngle);
entryMm = beam.SAD + min(([x(:), y(:), z(:)] - beam.isoCenter) * rotation(:, 2));
shifter = struct('ID', 1, 'eqThickness', thickMm, ...
                 'sourceRashiDistance', 10 * round((entryMm - 2 * thickMm) / 10));

end

function phases = plannedPhases(pln, count)

phases = 1;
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

end

function cst = acrossPhases(cst, phases)
% matRad aims only at a target's contour in the first phase. So that contour is
% replaced by the union of those of all planned phases.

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

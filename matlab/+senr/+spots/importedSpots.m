function [stf, notes] = importedSpots(stf, pln)
% An stf from matRad's DICOM importer, completed so that matRad can calculate it
%
% The importer names no machine, gives no MU data and leaves a range shifter's
% place empty. If the spots do not seem to fit the machine, it also leaves them
% without a focus. Any other stf stays as it is.

notes = {};
if ~isfield(stf, 'SAD_x') || ~isfield(stf, 'sourcePoint')
    return
end
if isfield(stf, 'deliveryType') && ~all(strcmp({stf.deliveryType}, 'scanned'))
    error('senr:unsupported', 'stf has beams that are not scanned. Leave stf out, for new spots.');
end
if ~isfield(stf, 'machine')
    [stf.machine] = deal(pln.machine);
end
[largestMev, largestMm] = deal(0);
for b = 1:numel(stf)
    beam = stf(b);
    machine = matRad_loadMachine(beam);
    if any(arrayfun(@(ray) numel(ray.focusIx) < numel(ray.energy), beam.ray))
        [beam, gapMev, gapMm] = onMachine(beam, machine);
        [largestMev, largestMm] = deal(max(largestMev, gapMev), max(largestMm, gapMm));
    end
    if ~isfield(beam.ray, 'numParticlesPerMU')
        beam = withMuData(beam, machine);
    end
    stf(b) = withShifterPlaces(beam, b, pln);
end
% These are the importer's own tolerances.
if largestMev >= 1e-2 || largestMm >= 1e-3
    notes = {sprintf(['stf was planned for another machine than %s. Each spot keeps its place, ' ...
                      'and gets that machine''s source distance and nearest spot size and ' ...
                      'energy, up to %.1f MeV away. The plan''s own weights do not hold for ' ...
                      'these spots.'], stf(1).machine, max(largestMev))};
end

end

function [beam, largestMev, largestMm] = onMachine(beam, machine)

energies = [machine.data.energy];
rotation = matRad_getRotationMatrix(beam.gantryAngle, beam.couchAngle)';
beam.SAD = machine.meta.SAD;
beam.sourcePoint_bev = [0, -beam.SAD, 0];
beam.sourcePoint = beam.sourcePoint_bev * rotation;
[largestMev, largestMm] = deal(0);
for r = 1:numel(beam.ray)
    ray = beam.ray(r);
    for k = 1:numel(ray.energy)
        [gap, nearest] = min(abs(energies - ray.energy(k)));
        largestMev = max(largestMev, gap);
        ray.energy(k) = energies(nearest);
        sizes = machine.data(nearest).initFocus.SisFWHMAtIso;
        [gap, ray.focusIx(k)] = min(abs(sizes - ray.focusFWHM(k)));
        largestMm = max(largestMm, gap);
    end
    ray.targetPoint_bev = 2 * ray.rayPos_bev - beam.sourcePoint_bev;
    ray.targetPoint = ray.targetPoint_bev * rotation;
    beam.ray(r) = ray;
end

end

function beam = withMuData(beam, machine)

% What matRad gives the spots of a machine without MU data
nominal = struct('numParticlesPerMU', 1e6, 'minMU', 0, 'maxMU', Inf);
energies = [machine.data.energy];
for name = fieldnames(nominal)'
    values = repmat(nominal.(name{1}), size(energies));
    for e = 1:numel(energies)
        if isfield(machine.data, 'MUdata') && isfield(machine.data(e).MUdata, name{1})
            values(e) = machine.data(e).MUdata.(name{1});
        end
    end
    for r = 1:numel(beam.ray)
        [~, nearest] = min(abs(energies' - beam.ray(r).energy(:)'), [], 1);
        beam.ray(r).(name{1}) = values(nearest);
    end
end

end

function beam = withShifterPlaces(beam, number, pln)

distanceMm = [];
for r = 1:numel(beam.ray)
    for k = 1:numel(beam.ray(r).rangeShifter)
        shifter = beam.ray(r).rangeShifter(k);
        if isempty(shifter.sourceRashiDistance)
            if shifter.eqThickness > 0 && isempty(distanceMm)
                distanceMm = beam.SAD - isocentreToShifter(pln, number);
            end
            beam.ray(r).rangeShifter(k).sourceRashiDistance = sum(distanceMm);
        end
    end
end

end

function distanceMm = isocentreToShifter(pln, number)
% The range shifter's place, from the DICOM plan that the importer keeps in pln

distanceMm = [];
for point = senr.spots.controlPoints(pln, number)
    if ~isempty(point) && isfield(point{1}, 'RangeShifterSettingsSequence')
        setting = point{1}.RangeShifterSettingsSequence.Item_1;
        if isfield(setting, 'IsocenterToRangeShifterDistance')
            distanceMm = union(distanceMm, double(setting.IsocenterToRangeShifterDistance));
        end
    end
end
if ~isscalar(distanceMm)
    error('senr:badInput', ['Neither stf nor pln.DicomInfo gives one place for the range ' ...
                            'shifter of beam %d. Set each ray''s ' ...
                            'rangeShifter.sourceRashiDistance, in mm from the source.'], number);
end

end

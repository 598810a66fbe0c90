function [stf, notes] = importedSpots(stf, pln)
% An stf from matRad's DICOM importer, completed so that matRad can calculate it
%
% The importer names no machine and leaves a range shifter's place empty. If the
% plan was made for another machine, it also leaves the spots without a focus.
% Any other stf stays as it is.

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
largestMev = [];
for b = 1:numel(stf)
    beam = stf(b);
    if any(arrayfun(@(ray) numel(ray.focusIx) < numel(ray.energy), beam.ray))
        [beam, largestMev(end + 1)] = onMachine(beam, matRad_loadMachine(beam)); %#ok<AGROW>
    end
    stf(b) = withShifterPlaces(beam, b, pln);
end
if ~isempty(largestMev)
    notes = {sprintf(['stf was planned for another machine than %s. Each spot keeps its place, ' ...
                      'and gets that machine''s source distance and nearest spot size and ' ...
                      'energy, up to %.1f MeV away. The plan''s own weights do not hold for ' ...
                      'these spots.'], stf(1).machine, max(largestMev))};
end

end

function [beam, largestMev] = onMachine(beam, machine)

energies = [machine.data.energy];
rotation = matRad_getRotationMatrix(beam.gantryAngle, beam.couchAngle)';
beam.SAD = machine.meta.SAD;
beam.sourcePoint_bev = [0, -beam.SAD, 0];
beam.sourcePoint = beam.sourcePoint_bev * rotation;
largestMev = 0;
for r = 1:numel(beam.ray)
    ray = beam.ray(r);
    for k = 1:numel(ray.energy)
        [gap, nearest] = min(abs(energies - ray.energy(k)));
        largestMev = max(largestMev, gap);
        ray.energy(k) = energies(nearest);
        sizes = machine.data(nearest).initFocus.SisFWHMAtIso;
        [~, ray.focusIx(k)] = min(abs(sizes - ray.focusFWHM(k)));
    end
    ray.targetPoint_bev = 2 * ray.rayPos_bev - beam.sourcePoint_bev;
    ray.targetPoint = ray.targetPoint_bev * rotation;
    beam.ray(r) = ray;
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

try
    beams = struct2cell(pln.DicomInfo.Meta.IonBeamSequence);
    beams = beams(cellfun(@(b) strcmpi(strtrim(b.TreatmentDeliveryType), 'TREATMENT'), beams));
    distanceMm = [];
    for point = struct2cell(beams{number}.IonControlPointSequence)'
        if isfield(point{1}, 'RangeShifterSettingsSequence')
            setting = point{1}.RangeShifterSettingsSequence.Item_1;
            distanceMm = union(distanceMm, double(setting.IsocenterToRangeShifterDistance));
        end
    end
    assert(isscalar(distanceMm));
catch
    error('senr:badInput', ['Neither stf nor pln.DicomInfo gives one place for the range ' ...
                            'shifter of beam %d. Set each ray''s ' ...
                            'rangeShifter.sourceRashiDistance, in mm from the source.'], number);
end

end

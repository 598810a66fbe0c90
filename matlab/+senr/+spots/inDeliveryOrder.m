function [stf, notes] = inDeliveryOrder(stf, pln)
% An stf from matRad's DICOM importer, with each energy beside its spot size and range shifter
%
% The importer lists those in the order of delivery, but sorts a ray's energies and drops
% the repeated ones. This changes the order of the spots, so it is for a new dij alone. Any
% other stf stays as it is, and so does one that has been completed with MU data.

notes = {};
if ~isfield(stf, 'SAD_x') || ~isfield(stf(1).ray, 'focusFWHM') || ...
        isfield(stf(1).ray, 'numParticlesPerMU')
    return
end
for b = 1:numel(stf)
    spots = deliveredSpots(senr.spots.controlPoints(pln, b));
    for r = 1:numel(stf(b).ray)
        ray = stf(b).ray(r);
        count = numel(ray.rangeShifter);
        areAlike = isscalar(unique(ray.focusFWHM)) && ...
                   isscalar(unique([ray.rangeShifter.eqThickness]));
        if areAlike && count == numel(ray.energy)
            continue
        end
        isOnRay = hypot(spots(:, 1) - ray.rayPos_bev(1), spots(:, 2) - ray.rayPos_bev(3)) < 1e-4;
        [mev, ~, order] = unique(spots(isOnRay, 3));
        if numel(order) == count && numel(mev) == numel(ray.energy)
            sorted = sort(ray.energy);
            ray.energy = reshape(sorted(order), 1, []);
        elseif count == numel(ray.energy)
            ray.energy = sort(ray.energy, 'descend');
            notes = {['pln.DicomInfo does not list the spots of stf, so each ray is taken to ' ...
                      'be delivered from its highest energy down.']};
        else
            error('senr:badInput', ['Beam %d of stf repeats energies, and pln.DicomInfo does ' ...
                                    'not say which. Keep pln as matRad imported it, or leave ' ...
                                    'stf out for new spots.'], b);
        end
        ray.focusIx = [];
        stf(b).ray(r) = ray;
    end
    stf(b).numOfBixelsPerRay = arrayfun(@(ray) numel(ray.energy), stf(b).ray(:)');
    stf(b).totalNumOfBixels = sum(stf(b).numOfBixelsPerRay);
end

end

function spots = deliveredSpots(points)
% A row of x, y and energy for each spot that the importer takes

spots = zeros(0, 3);
for k = 1:numel(points)
    point = points{k};
    if isfield(point, 'NominalBeamEnergy') && any(point.ScanSpotMetersetWeights)
        places = reshape(double(point.ScanSpotPositionMap), 2, [])';
        places(:, 3) = double(point.NominalBeamEnergy);
        spots = [spots; places]; %#ok<AGROW>
    end
end

end

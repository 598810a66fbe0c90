function beam = widened(beam, seen, machine, shifter, reach)
% One of matRad's beams, with the further spots that errors of [mm, %] need
%
% A shift moves a voxel across the beam and leaves its depth as it is, and a range
% error scales that depth. So a voxel needs the rays within the shift of it, and
% on each of them the layers from just before its least depth to just beyond its
% greatest. A field's edge is at half dose, so the rays reach one penumbra further.
% In the outer half of that, they end at the layers nearest to those depths.
%
% input
%   seen:       the target voxels, from senr.spots.seenByBeams
%   shifter:    the range shifter for depths that no energy gives without one, or []

layers = senr.spots.layersOf(beam, machine, shifter);
count = numel(layers.depthMm);
own = vertcat(beam.ray.rayPos_bev);
own = round(own(:, [1, 3]) / beam.bixelWidth);
penumbraMm = max(beam.bixelWidth, median(layers.sigmaMm(layers.ofSpots)));
radius = (reach(1) + penumbraMm) / beam.bixelWidth;
across = seen(:, 1:2) / beam.bixelWidth;
shift = reach(1) / beam.bixelWidth;
depths = seen(:, 3:4) .* (1 + [-1, 1] * reach(2) / 100);
around = [max(sum(layers.depthMm <= depths(:, 1), 2), 1), ...
          min(sum(layers.depthMm < depths(:, 2), 2) + 1, count)];
borders = (layers.depthMm(1:end - 1) + layers.depthMm(2:end)) / 2;
nearest = 1 + [sum(borders < depths(:, 1), 2), sum(borders < depths(:, 2), 2)];

steps = ceil(radius + 0.5);
corner = min([round(across); own], [], 1) - steps - 1;
shape = [max([round(across); own], [], 1) + steps - corner, count + 1];
% Each voxel opens a run of layers on a ray, and closes it after its last layer.
runs = zeros(shape);
for i = -steps:steps
    for j = -steps:steps
        ray = round(across) + [i, j];
        distance = sqrt(sum((ray - across).^2, 2));
        [ends, inner] = deal(nearest, distance <= (shift + radius) / 2);
        ends(inner, :) = around(inner, :);
        near = distance <= radius;
        ray = ray(near, :) - corner;
        runs = runs + accumarray([ray, ends(near, 1)], 1, shape) - ...
            accumarray([ray, ends(near, 2) + 1], 1, shape);
    end
end
wanted = cumsum(runs, 3) > 0;
ray = own(repelem(1:numel(beam.ray), beam.numOfBixelsPerRay), :) - corner;
wanted(sub2ind(shape, ray(:, 1), ray(:, 2), layers.ofSpots(:))) = true;

rotation = matRad_getRotationMatrix(beam.gantryAngle, beam.couchAngle)';
% matRad's dose calculation takes a ray's energies to be distinct and rising. So
% the spots behind the range shifter get a ray of their own, at the same place.
shifted = reshape([layers.spot.rangeShifter.eqThickness] > 0, 1, 1, []);
wanted = cat(4, wanted(:, :, 1:count) & shifted, wanted(:, :, 1:count) & ~shifted);
filled = permute(any(wanted, 3), [4, 2, 1, 3]);
[kind, j, i] = ind2sub(size(filled), find(filled));
rays = repmat(beam.ray(1), 1, numel(i));
for r = 1:numel(i)
    at = ([i(r), j(r)] + corner) * beam.bixelWidth;
    rays(r).rayPos_bev = [at(1), 0, at(2)];
    rays(r).targetPoint_bev = [2 * at(1), beam.SAD, 2 * at(2)];
    rays(r).rayPos = rays(r).rayPos_bev * rotation;
    rays(r).targetPoint = rays(r).targetPoint_bev * rotation;
    chosen = reshape(find(wanted(i(r), j(r), :, kind(r))), 1, []);
    for name = fieldnames(layers.spot)'
        rays(r).(name{1}) = layers.spot.(name{1})(chosen);
    end
end
beam.ray = rays;
beam.numOfRays = numel(rays);
beam.numOfBixelsPerRay = arrayfun(@(each) numel(each.energy), rays);
beam.totalNumOfBixels = sum(beam.numOfBixelsPerRay);

end

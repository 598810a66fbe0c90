function distances = surfaceDistances(beam, ct, density, threshold)
% The SSD that matRad_computeSSD gives each ray of a beam, from one trace of them all
%
% A ray that misses the patient gets that of the nearest one that hits. Empty if none does.

tracer = matRad_RayTracerSiddon({density}, ct);
[shares, ~, met, lengths] = tracer.traceRays(beam.isoCenter, beam.sourcePoint, ...
                                             vertcat(beam.ray.targetPoint));
inside = met{1} > threshold;
hits = find(any(inside, 2));
distances = [];
if isempty(hits)
    return
end
[~, first] = max(inside, [], 2);
distances = double(lengths .* shares(sub2ind(size(shares), (1:numel(first))', first)));
places = vertcat(beam.ray.rayPos_bev);
for r = find(~any(inside, 2))'
    [~, nearest] = min(sum((places(hits, :) - places(r, :)).^2, 2));
    distances(r) = distances(hits(nearest));
end

end

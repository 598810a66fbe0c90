function layers = layersOf(beam, machine, shifter)
% A beam's energy layers, continued at their spacing over the machine's whole range
%
% input
%   shifter:    the range shifter for depths that no energy gives without one, or []
%
% output, with one column a layer, in order of depth
%   layers.depthMm:     the Bragg peak's water-equivalent depth in the patient
%   layers.sigmaMm:     the spot's size in air, at the isocentre
%   layers.spot:        the fields that a ray has for each of its spots
%   layers.ofSpots:     the layer of each spot that the beam has now

data = machine.data(:)';
depths = [data.peakPos] + [data.offset];
[entries, shifted] = deal(1:numel(data), false(size(data)));
shifters = struct('ID', 0, 'eqThickness', 0, 'sourceRashiDistance', 0);
if ~isempty(shifter)
    behind = depths - shifter.eqThickness;
    useful = find(behind > 0 & behind < min(depths));
    [entries, shifted] = deal([entries, useful], [shifted, true(size(useful))]);
    [depths, shifters] = deal([depths, behind(useful)], [shifters, shifter]);
end
[depths, order] = sort(depths);
[entries, shifted] = deal(entries(order), shifted(order));

present = [beam.ray.rangeShifter];
[~, ofSpots] = ismember([[beam.ray.energy]', [present.eqThickness]' > 0], ...
                        [[data(entries).energy]', shifted'], 'rows');
kept = false(size(depths));
kept(ofSpots) = true;
% As in matRad, layers may lie a tenth closer than their spacing.
for k = [min(ofSpots):numel(depths), min(ofSpots):-1:1]
    kept(k) = kept(k) || all(abs(depths(kept) - depths(k)) >= 0.9 * beam.longitudinalSpotSpacing);
end
kept([1, end]) = true;

numbers = cumsum(kept);
layers.ofSpots = numbers(ofSpots);
layers.depthMm = depths(kept) - airMm(machine.meta);
[layers.spot, layers.sigmaMm] = spotFields(data(entries(kept)), machine.meta, beam.bixelWidth);
layers.spot.rangeShifter = shifters(1 + shifted(kept));

end

function depthMm = airMm(meta)
% The water that equals the air from nozzle to isocentre, less what the base data include

depthMm = 0.0011 * double(meta.BAMStoIsoDist);
if isfield(meta, 'fitAirOffset')
    depthMm = depthMm - 0.0011 * double(meta.fitAirOffset);
end

end

function [spot, sigmaMm] = spotFields(data, meta, bixelWidth)
% As matRad does, take the first focus that is wide enough for the distance between rays.

if isfield(meta, 'LUT_bxWidthminFWHM')
    sizes = meta.LUT_bxWidthminFWHM;
else
    sizes = meta.LUTspotSize;
end
leastMm = matRad_interp1(sizes(1, :)', sizes(2, :)', bixelWidth, sizes(2, end));
each = ones(size(data));
spot = struct('energy', [data.energy], 'focusIx', each, 'numParticlesPerMU', 1e6 * each, ...
              'minMU', 0 * each, 'maxMU', Inf * each);
sigmaMm = each;
for k = 1:numel(data)
    widths = data(k).initFocus.SisFWHMAtIso;
    spot.focusIx(k) = min([find(widths > leastMm, 1), numel(widths)]);
    sigmaMm(k) = widths(spot.focusIx(k)) / 2.355;
    for name = {'numParticlesPerMU', 'minMU', 'maxMU'}
        if isfield(data, 'MUdata') && isfield(data(k).MUdata, name{1})
            spot.(name{1})(k) = data(k).MUdata.(name{1});
        end
    end
end

end

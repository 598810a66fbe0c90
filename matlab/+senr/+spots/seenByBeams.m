function seen = seenByBeams(ct, cst, pln, stf, targets, phases)
% Where each beam sees the targets' voxels: across the beam, and in water-equivalent depth
%
% input
%   targets:    which rows of cst count
%   phases:     the CT phases, each of which is traced with its own contours and densities
%
% output
%   seen:       for each beam, a row [u, v, entry, exit] in mm for each voxel in each phase.
%               u and v are projected to the isocentre, as a ray's rayPos_bev is

ct = matRad_getWorldAxes(ct);
cubes = densities(ct, cst, pln);
sides = [ct.resolution.x, ct.resolution.y, ct.resolution.z];
seen = repmat({zeros(0, 4)}, size(stf));
for phase = phases(:)'
    drawn = senr.inputs.contours(cst(targets, :), phase);
    voxels = unique(vertcat(drawn{:}));
    if isempty(voxels)
        continue
    end
    [ct.cube, ct.numOfCtScen] = deal(cubes(phase), 1);
    world = matRad_cubeIndex2worldCoords(voxels, ct);
    for b = 1:numel(stf)
        beam = stf(b);
        rotation = matRad_getRotationMatrix(beam.gantryAngle, beam.couchAngle);
        fromSource = (world - beam.isoCenter) * rotation - beam.sourcePoint_bev;
        across = beam.SAD * fromSource(:, [1, 3]) ./ fromSource(:, 2);
        depth = traced(beam, ct, voxels, fromSource, across);
        half = double(ct.cube{1}(voxels)) * norm(sides .* rotation(:, 2)') / 2;
        rows = [across, depth - half, depth + half];
        seen{b} = [seen{b}; rows(~isnan(depth), :)];
    end
end

end

function cubes = densities(ct, cst, pln)
% The stopping power in each phase, as the dose calculation will take it

config = MatRad_Config.instance();
rules = config.defaults.propDoseCalc;
for name = {'useGivenEqDensityCube', 'ignoreOutsideDensities'}
    if isfield(pln, 'propDoseCalc') && isfield(pln.propDoseCalc, name{1})
        rules.(name{1}) = pln.propDoseCalc.(name{1});
    end
end
if ~rules.useGivenEqDensityCube || ~isfield(ct, 'cube')
    evalc('ct = matRad_calcWaterEqD(ct, pln.radiationMode);');  % matRad has given its warnings
end
cubes = ct.cube;
if rules.ignoreOutsideDensities
    drawn = senr.inputs.contours(cst);
    inside = false(ct.cubeDim);
    inside(vertcat(drawn{:})) = true;
    cubes = cellfun(@(cube) cube .* inside, cubes, 'UniformOutput', false);
end

end

function depth = traced(beam, ct, voxels, fromSource, across) %#ok<INUSL>
% matRad traces only near a beam's rays, so it is given one near each voxel.

nearMm = 10;
at = nearMm * unique(round(across / nearMm), 'rows');
beam.ray = struct('rayPos_bev', num2cell([at(:, 1), 0 * at(:, 1), at(:, 2)], 2)); %#ok<STRNU>
% This function is in every matRad 3, and the later ones warn that it is deprecated.
depth = {};
evalc('depth = matRad_rayTracing(beam, ct, voxels, fromSource, nearMm);');
depth = double(depth{1}(:));

end

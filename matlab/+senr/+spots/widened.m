function [cst, marginMm] = widened(ct, cst, pln, setupMm, rangePercent)
% A cst whose targets are grown, so that matRad places spots as far as these errors need
%
% A shift moves a target across a beam, and a range error moves it along the
% beam by a share of its depth. The larger of the two counts. matRad adds one
% CT voxel for the penumbra, so on a CT finer than 3 mm the difference is added here.

ct = matRad_getWorldAxes(ct);
sides = [ct.resolution.y, ct.resolution.x, ct.resolution.z];
drawn = senr.inputs.contours(cst);
body = false(ct.cubeDim);
body(vertcat(drawn{:})) = true;
drawn = senr.inputs.contours(cst, 1);
targets = find(strcmp(cst(:, 3), 'TARGET') & ~cellfun(@isempty, drawn))';
if isempty(targets)
    marginMm = 0;
    return
end
depthMm = deepest(ct, pln, find(body), vertcat(drawn{targets}));
marginMm = max(setupMm, rangePercent / 100 * depthMm);
radii = marginMm + max(3 - sides, 0);
steps = floor(radii ./ sides + 1e-6);
[y, x, z] = ndgrid(-steps(1):steps(1), -steps(2):steps(2), -steps(3):steps(3));
ball = sum(([y(:), x(:), z(:)] * diag(sides ./ max(radii, eps))).^2, 2) <= 1 + 1e-6;
for i = targets
    [ty, tx, tz] = ind2sub(ct.cubeDim, drawn{i});
    grown = false(ct.cubeDim);
    for k = find(ball)'
        grown(sub2ind(ct.cubeDim, within(ty + y(k), ct.cubeDim(1)), ...
                      within(tx + x(k), ct.cubeDim(2)), within(tz + z(k), ct.cubeDim(3)))) = true;
    end
    cst{i, 4}{1} = find(grown & body);
end

end

function index = within(index, last)

index = min(max(index, 1), last);

end

function depthMm = deepest(ct, pln, body, target)
% The longest way from the skin to a target voxel, along any beam

[body, target] = deal(positions(ct, body), positions(ct, target));
generator = matRad_StfGeneratorBase.getGeneratorFromPln(pln, false);
[gantry, couch] = deal(double(generator.gantryAngles), double(generator.couchAngles));
depthMm = 0;
for b = 1:numel(gantry)
    seen = [target; body] * matRad_getRotationMatrix(gantry(b), couch(b));
    cells = floor(seen(:, [1, 3]) / 10);
    cells = cells - repmat(min(cells, [], 1) - 1, size(cells, 1), 1);
    skin = accumarray(cells, seen(:, 2), [], @min);
    own = 1:size(target, 1);
    skin = skin(sub2ind(size(skin), cells(own, 1), cells(own, 2)));
    depthMm = max([depthMm; seen(own, 2) - skin(:)]);
end

end

function xyz = positions(ct, voxels)

[y, x, z] = ind2sub(ct.cubeDim, voxels);
xyz = [reshape(ct.x(x), [], 1), reshape(ct.y(y), [], 1), reshape(ct.z(z), [], 1)];

end

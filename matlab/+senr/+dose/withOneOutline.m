function cst = withOneOutline(cst)
% A cst whose contours cover the same voxels in each CT phase
%
% Under a variable RBE, matRad 3.2.2 looks a phase's tissues up by their place
% among all phases' voxels. Where the outlines differ it fails, or takes another
% voxel's tissue. The voxels that a phase lacks are added as one more structure,
% with the tissue of the largest structure.

drawn = senr.inputs.contours(cst);
outline = unique(vertcat(drawn{:}));
missing = cell(1, max(cellfun(@numel, cst(:, 4))));
for phase = 1:numel(missing)
    own = senr.inputs.contours(cst, phase);
    missing{phase} = reshape(setdiff(outline, vertcat(own{:})), [], 1);
end
if ~all(cellfun(@isempty, missing))
    [~, largest] = max(cellfun(@numel, drawn));
    cst(end + 1, 1:5) = {size(cst, 1), 'Outline', 'OAR', missing, cst{largest, 5}};
end

end

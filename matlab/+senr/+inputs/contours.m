function drawn = contours(cst, phases)
% Each structure's voxels in any of the given CT phases, by default all, as a column of doubles

drawn = repmat({zeros(0, 1)}, size(cst, 1), 1);
for i = find(~cellfun(@isempty, cst(:, 4)))'
    lists = cst{i, 4};
    if nargin > 1
        lists = lists(phases(phases <= numel(lists)));
    end
    lists = cellfun(@(voxels) double(voxels(:)), lists, 'UniformOutput', false);
    drawn{i} = vertcat(drawn{i}, lists{:});
    if numel(lists) > 1
        drawn{i} = unique(drawn{i});
    end
end

end

function variables = packDij(dij, mostEntries, apart)
% A dij as variables that each stay below the 2 GB of a v7 file
%
% In a larger dij each matrix gives way to a struct whose field blocks names
% the variables that hold its columns. With apart, so do those of any dij that
% has several matrices, so that each can be read alone.

if nargin < 2 || isempty(mostEntries)
    mostEntries = 1.2e8;
end
names = senr.inputs.matrixNames(dij);
entries = [];
for i = 1:numel(names)
    entries = [entries; cellfun(@nnz, dij.(names{i})(:))]; %#ok<AGROW>
end
split = sum(entries) > mostEntries || (nargin > 2 && apart && numel(entries) > 1);
variables = struct();
for i = 1:numel(names)
    for k = reshape(find(~cellfun(@isempty, dij.(names{i}))), 1, [])
        matrix = dij.(names{i}){k};
        if ~isa(matrix, 'double')
            matrix = double(matrix);
        end
        if split
            [matrix, variables] = inBlocks(matrix, variables, mostEntries);
        end
        dij.(names{i}){k} = matrix;
    end
end
variables.dij = senr.plain(dij);

end

function [reference, variables] = inBlocks(matrix, variables, mostEntries)

reference.blocks = {};
if nnz(matrix) <= mostEntries
    blockOf = 1;
else
    blockOf = floor(cumsum(full(sum(matrix ~= 0, 1))) / (0.9 * mostEntries));
end
for block = unique(blockOf)
    name = sprintf('senrBlock%d', numel(fieldnames(variables)) + 1);
    if isscalar(blockOf)
        variables.(name) = matrix;
    else
        variables.(name) = matrix(:, blockOf == block);
    end
    reference.blocks{end + 1} = name;
end

end

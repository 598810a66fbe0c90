function variables = packDij(dij, mostEntries, apart)
% A dij as variables that each stay below the 2 GB of a v7 file
%
% If dij is too large, each matrix is split by columns into variables of their own.
% In its place stands a struct whose field blocks lists their names.
%
% input
%   mostEntries:    (optional) the most nonzero entries in one variable
%   apart:          (optional) true stores a dij of several matrices in that way
%                   whatever its size, so that each matrix can be read alone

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

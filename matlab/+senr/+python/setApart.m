function [variables, parts] = setApart(variables, earlier, tag)
% Replace each large array in the cells of dij and ct by a name, so that it is sent only once
%
% The resident Python keeps arrays by these names. An array keeps the name from
% the earlier call only if its contents are the same, as its key shows.
%
% input
%   earlier:    the output parts of an earlier call, or a struct with no fields
%   tag:        a text that no earlier call has had, for new names
%
% output
%   parts:      for each array, a struct of name, value, key, isMatrix and isNew

parts = struct();
for role = reshape(intersect({'dij', 'ct'}, fieldnames(variables)), 1, [])
    whole = variables.(role{1});
    names = fieldnames(whole);
    for f = find(isscalar(whole) & cellfun(@iscell, struct2cell(whole(1))))'
        list = whole.(names{f});
        isMatrix = strcmp(role{1}, 'dij') && any(strcmp(names{f}, senr.inputs.matrixNames(whole)));
        for k = reshape(find(cellfun(@(each) isnumeric(each) && isLarge(each), list)), 1, [])
            place = sprintf('%s_%.40s_%d', role{1}, names{f}, k);
            part = struct('name', sprintf('%s-%s-%d-%d', tag, role{1}, f, k), 'value', list(k), ...
                          'key', {keyOf(list{k})}, 'isMatrix', isMatrix, 'isNew', true);
            if isfield(earlier, place) && isequaln(earlier.(place).key, part.key)
                [part.name, part.isNew] = deal(earlier.(place).name, false);
            end
            parts.(place) = part;
            variables.(role{1}).(names{f}){k} = struct('senrPart', part.name);
        end
    end
end

end

function answer = isLarge(array)

answer = prod(size(array)) > 100; %#ok<PSIZE> numel overflows for a large sparse matrix

end

function key = keyOf(array)
% What is compared to tell whether an array has changed. A dense array is compared
% whole, and a sparse matrix by its column sums, with a different weight for every
% row. That shows any change down to about 1e-13 of a spot's dose, and takes
% an eighth of the time of comparing the entries.

key = {class(array), size(array), array};
if issparse(array) && isa(array, 'double')
    rows = 1:size(array, 1);
    key{3} = (1 + mod(1e4 * sin(rows), 1)) * array;
end

end

function [variables, parts] = setApart(variables, earlier, tag)
% Put a name in the place of each array in the cells of dij and ct
%
% An array keeps its earlier name only if every entry is still the same. To
% hold the earlier ones costs no memory while the user holds them too.
%
% input
%   earlier:    the parts of an earlier call, or a struct with no fields
%   tag:        a text that no earlier call has had, for new names
%
% output
%   parts:      for each place, a struct of name, value, isMatrix and isNew

parts = struct();
for role = reshape(intersect({'dij', 'ct'}, fieldnames(variables)), 1, [])
    whole = variables.(role{1});
    names = fieldnames(whole);
    for f = find(isscalar(whole) & cellfun(@iscell, struct2cell(whole(1))))'
        list = whole.(names{f});
        isMatrix = strcmp(role{1}, 'dij') && any(strcmp(names{f}, senr.matrixNames(whole)));
        for k = reshape(find(cellfun(@(each) isnumeric(each) && isLarge(each), list)), 1, [])
            place = sprintf('%s_%.40s_%d', role{1}, names{f}, k);
            part = struct('name', sprintf('%s-%s-%d-%d', tag, role{1}, f, k), 'value', list(k), ...
                          'isMatrix', isMatrix, 'isNew', true);
            if isfield(earlier, place) && isSame(earlier.(place).value, part.value)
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

function answer = isSame(a, b)

answer = strcmp(class(a), class(b)) && isequal(size(a), size(b)) && issparse(a) == issparse(b);
if answer && senr.inOctave()
    % Octave's isequaln would first list every entry of a sparse matrix.
    differs = a ~= b;
    answer = nnz(differs) == 0 || (~issparse(a) && all(isnan(a(differs)) & isnan(b(differs))));
elseif answer
    answer = isequaln(a, b);
end

end

function value = plain(value, depth)
% A value with no objects in it, which any program can read from a .mat file
%
% An object becomes a struct of its properties, with its class in className.
% A string array becomes a cell array, and a table one with a header row.

if nargin < 2
    depth = 0;
end
if isa(value, 'gpuArray')
    value = gather(value);
elseif isnumeric(value) || ischar(value) || islogical(value)
    return
elseif isa(value, 'string')
    value(ismissing(value)) = '';
    value = cellstr(value);
    if isscalar(value)
        value = value{1};
    end
elseif isa(value, 'categorical') || isa(value, 'datetime') || isa(value, 'duration')
    value = senr.plain(string(value));
elseif isa(value, 'missing')
    value = [];
elseif isa(value, 'table')
    value = senr.plain([value.Properties.VariableNames; table2cell(value)], depth + 1);
elseif depth > 20 || isa(value, 'function_handle')
    value = [];
elseif iscell(value)
    for i = notPlain(value)
        value{i} = senr.plain(value{i}, depth + 1);
    end
elseif isstruct(value)
    contents = struct2cell(value);
    places = notPlain(contents);
    for i = places
        contents{i} = senr.plain(contents{i}, depth + 1);
    end
    if ~isempty(places)
        value = reshape(cell2struct(contents, fieldnames(value), 1), size(value));
    end
elseif isjava(value) || isa(value, 'matlab.graphics.Graphics')
    value = [];
else
    value = senr.plain(propertiesOf(value), depth + 1);
end

end

function places = notPlain(contents)
% The cells that hold neither doubles nor text. They are found in one call, since
% an stf has tens of thousands of values.

plain = cellfun('isclass', contents, 'double') | cellfun('isclass', contents, 'char');
places = reshape(find(~plain), 1, []);

end

function fields = propertiesOf(object)

fields = struct('className', class(object));
description = metaclass(object);
list = description.PropertyList;
if ~iscell(list)
    list = num2cell(list);
end
for i = 1:numel(list)
    property = list{i};
    if isequal(property.GetAccess, 'public') && ~property.Dependent && ~property.Hidden
        try
            fields.(property.Name) = object.(property.Name);
        catch
            % A handle that has been deleted, such as a wait bar's, has none left to read.
        end
    end
end

end

function [errors, reach] = askedErrors(pln, options)
% The errors that the options name, with those of pln.propOpt.senr as defaults
%
% input
%   options:    errorSet, setupMm and rangePercent, each perhaps empty, and scenarios
%
% output
%   errors:     rows of [x mm, y mm, z mm, range %], in the order of Python's errors_of
%   reach:      [mm, %] for which spots are to be placed; empty if nothing asks for errors

names = {'errorSet', 'setupMm', 'rangePercent'};
values = cell(1, 3);
for i = 1:3
    values{i} = senr.plain(options.(names{i}));
    if isempty(values{i})
        values{i} = senr.inputs.setting(pln, names{i});
    end
end
unset = cellfun(@isempty, values);
defaults = {'axes', 3, 3};
values(unset) = defaults(unset);
if ~ischar(values{1}) || ~any(strcmp(values{1}, {'axes', 'combined'}))
    error('senr:badSetting', 'errorSet is not known. Give ''axes'' or ''combined''.');
end
valid = @(s) isnumeric(s) && isscalar(s) && isreal(s) && s >= 0 && s < 100;
if ~all(cellfun(valid, values(2:3))) || (options.scenarios && ~any([values{2:3}]))
    error('senr:badSetting', 'Give setupMm and rangePercent from 0 to below 100, not both 0.');
end
reach = [double(values{2}), double(values{3})];
errors = rowsOf(values{1}, reach(1), reach(2));

listed = senr.inputs.setting(pln, 'errors');
named = options.scenarios || ~all(unset);
if isnumeric(listed) && size(listed, 2) == 4 && ~isempty(listed)
    listed = double(listed);
    reach = max(reach * named, [sqrt(max(sum(listed(:, 1:3).^2, 2))), max(abs(listed(:, 4)))]);
elseif ~named && isempty(senr.inputs.setting(pln, 'goals')) && ...
        ~isequal(senr.inputs.setting(pln, 'method'), 'wc-warp')
    reach = [];
end

end

function errors = rowsOf(name, setupMm, rangePercent)

if strcmp(name, 'axes')
    errors = kron(diag([setupMm, setupMm, setupMm, rangePercent]), [-1; 1]);
else
    [z, y, x] = ndgrid([-1, 1]);
    shifts = setupMm * [kron(eye(3), [-1; 1]); [x(:), y(:), z(:)] / sqrt(3)];
    shifts = shifts(1:1 + 13 * (setupMm > 0), :);
    ranges = unique([-rangePercent; rangePercent]);
    errors = [kron(shifts, ones(size(ranges))), repmat(ranges, size(shifts, 1), 1)];
end
errors = errors(any(errors, 2), :);

end

function options = options(options, pairs)
% Put name-value pairs over a struct of defaults; setup_mm stands for setupMm

names = fieldnames(options);
known = strjoin(names', ', ');
if mod(numel(pairs), 2) ~= 0
    error('senr:badInput', 'Options come as name-value pairs. The names are %s.', known);
end
for i = 1:2:numel(pairs)
    name = senr.plain(pairs{i});
    match = ischar(name) && any(strcmpi(strrep(name, '_', ''), names));
    if ~match
        error('senr:badInput', 'Option %d has an unknown name. The names are %s.', ...
              (i + 1) / 2, known);
    end
    options.(names{strcmpi(strrep(name, '_', ''), names)}) = pairs{i + 1};
end

end

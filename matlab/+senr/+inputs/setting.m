function value = setting(pln, name)
% One field of pln.propOpt.senr, spelled as setupMm or as setup_mm; [] if it is not set

value = [];
if ~isfield(pln, 'propOpt') || ~isscalar(pln.propOpt) || ~isfield(pln.propOpt, 'senr')
    return
end
given = pln.propOpt.senr;
if isstruct(given) && isscalar(given)
    names = fieldnames(given);
    match = find(strcmpi(strrep(names, '_', ''), name), 1);
    if ~isempty(match)
        value = senr.plain(given.(names{match}));
    end
end

end

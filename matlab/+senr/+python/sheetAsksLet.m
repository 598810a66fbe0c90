function asks = sheetAsksLet(pln)
% Whether pln names a goals sheet with a goal on LET; true also if there is no Python to read it

sheet = senr.inputs.setting(pln, 'goals');
asks = ischar(sheet) && ~isempty(sheet);
if ~asks
    return
end
[folder, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
try
    senr.python.runModule(senr.python.pythons(''), folder, struct('sheet', sheet));
    reply = load(fullfile(folder, 'reply.mat'));
    asks = logical(reply.asksLet);
catch
    % An export needs no Python, and LET that is not needed costs only time and space.
end

end

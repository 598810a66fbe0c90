function candidates = pythons(chosen)
% The Pythons to try, in order. One that the user has chosen is the only one.

settings = {char(chosen), senr_python(), getenv('SENR_PYTHON')};
settings = settings(~cellfun(@isempty, settings));
if ~isempty(settings)
    candidates = settings(1);
    return
end
% An installed package lies in the environment of its Python, and a checkout may hold one.
candidates = {};
folder = fileparts(fileparts(mfilename('fullpath')));  % +senr
programs = {fullfile('bin', 'python3'), fullfile('Scripts', 'python.exe'), 'python.exe'};
for level = 1:7
    folder = fileparts(folder);
    places = [cellfun(@(p) fullfile(folder, p), programs, 'UniformOutput', false), ...
              cellfun(@(p) fullfile(folder, '.venv', p), programs, 'UniformOutput', false)];
    ours = [repmat(level > 3, 1, 3), repmat(level == 2, 1, 3)];
    ours = ours & [repmat(~isempty(strfind(mfilename('fullpath'), '-packages')), 1, 3), true(1, 3)];
    candidates = [candidates, places(ours & cellfun(@isfile, places))]; %#ok
end
if ispc
    % python.org's installer puts only py on the path, and python3 is often the Store's stub.
    candidates = [candidates, {'python', 'py', 'python3'}];
else
    candidates = [candidates, {'python3', 'python'}];
end

end

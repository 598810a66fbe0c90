function [python, status] = runModule(candidates, folder, job, module)
% Have the first Python that has senr-matrad do a job, showing its output as it comes
%
% Python gets its own process: inside MATLAB's, their HDF5 libraries clash.
% The shell is always given the same command. All else goes through a file and
% the environment, so no text of the user's is ever read as a command.
%
% input
%   folder:     a temporary folder, in which the job is written
%   job:        a struct for senr_matrad/cli/handover.py
%   module:     (optional) 'relay' passes the job on to the resident Python

if nargin < 4
    module = 'handover';
end
job.workingFolder = pwd();
if exist('MatRad_Config', 'file')
    config = MatRad_Config.instance();
    job.userFolders = config.userfolders;
    job.matRadRoot = config.matRadRoot;
end
senr.write(fullfile(folder, 'job.mat'), struct('job', job));
setenv('SENR_RUN_FOLDER', folder);
probe = ['import importlib.util as u, sys; ' ...
         'sys.exit(sys.version_info < (3, 11) or not u.find_spec(''senr_matrad''))'];
command = shellCommand();
for i = 1:numel(candidates)
    python = candidates{i};
    setenv('SENR_RUN_PYTHON', python);
    setenv('SENR_RUN_CODE', probe);
    % A " would end the quotes around the name, and no file on Windows has one.
    [status, output] = deal(1, 'Give its name without quotes.');
    if ~(ispc && any(python == '"'))
        [status, output] = system(command);
    end
    if status == 0
        setenv('SENR_RUN_CODE', ['from senr_matrad.cli.', module, ' import main; main()']);
        status = system(command);
        return
    end
end
error('senr:noPython', ['No Python 3.11 or later with senr-matrad was found; tried %s. Install ' ...
                        'it, then name that Python with senr_python(path) or SENR_PYTHON. %s'], ...
      strjoin(candidates, ', '), strtrim(output));

end

function command = shellCommand()

if ispc
    % cmd.exe would strip the quotes of a command that began with one, and call doubles carets.
    command = 'type nul && "%SENR_RUN_PYTHON%" -P -c "%SENR_RUN_CODE%" 2>&1';
    return
end
% MATLAB's own libraries come first on these paths, and break Python's.
names = {'LD_LIBRARY_PATH', 'DYLD_LIBRARY_PATH', 'DYLD_FRAMEWORK_PATH', 'LD_PRELOAD'};
exports = '';
for i = 1:numel(names) * ~senr.inOctave()
    parts = strsplit(getenv(names{i}), pathsep);
    parts = parts(~strncmp(parts, matlabroot, numel(matlabroot)));
    setenv(['SENR_RUN_', names{i}], strjoin(parts, pathsep));
    exports = [exports, sprintf('export %s="$SENR_RUN_%s"; ', names{i}, names{i})]; %#ok<AGROW>
end
% MATLAB starts the user's shell. Every shell passes single quotes on to sh unread.
command = ['/bin/sh -c ''', exports, 'exec "$SENR_RUN_PYTHON" -P -c "$SENR_RUN_CODE" 2>&1'''];

end

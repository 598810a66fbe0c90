function offerDemoMachine(pln)
% Let matRad find the made-up machine Demo, after all its others, if pln names it
%
% The folder stays among matRad's user folders, since the user's own calls of matRad need it too.

if ~isfield(pln, 'machine') || ~isequal(pln.machine, 'Demo')
    return
end
% The wrappers lie inside an installed package, and beside the package in a checkout.
home = fileparts(fileparts(fileparts(fileparts(mfilename('fullpath')))));
folder = fullfile(home, 'demo_case');
if ~isfolder(folder)
    folder = fullfile(home, 'senr_matrad', 'demo_case');
end
config = MatRad_Config.instance();
if ~any(strcmp(config.userfolders, folder))
    config.userfolders = [config.userfolders(:)', {folder}];
end

end

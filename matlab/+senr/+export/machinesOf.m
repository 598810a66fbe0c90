function [own, hasLet] = machinesOf(stf, radiationMode)
% The beams' machines that are not among matRad's base data, and so go with an export
%
% output
%   own:        a row for each, of its file's name and the machine
%   hasLet:     whether all machines of the beams have LET data

config = MatRad_Config.instance();
[own, hasLet] = deal(cell(0, 2), true);
for name = unique({stf.machine})
    machine = matRad_loadMachine(struct('radiationMode', radiationMode, 'machine', name{1}));
    hasLet = hasLet && isfield(machine.data, 'LET');
    file = [radiationMode, '_', name{1}, '.mat'];
    if ~isfile(fullfile(config.matRadSrcRoot, 'basedata', file))
        own(end + 1, :) = {file, senr.plain(machine)}; %#ok<AGROW>
    end
end

end

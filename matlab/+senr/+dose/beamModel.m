function text = beamModel(stf, pln, folder, export)
% The machine of a plan as MCsquare's beam data library, as matRad fits and writes it
%
% input
%   folder:     where the file may be written
%   export:     (optional) an export's folder, which may carry the machine

if ~strcmp(pln.radiationMode, 'protons')
    error('senr:unsupported', ['MCsquare follows only protons, and pln.radiationMode is %s. ' ...
                               'Use the engine fine-sampling, or matRad''s pencil beam.'], ...
          char(pln.radiationMode));
end
names = {pln.machine};
if isfield(stf, 'machine')
    names = unique({stf.machine});
end
if numel(names) > 1
    error('senr:unsupported', 'MCsquare takes one machine for all beams. Give stf only one.');
end
carried = fullfile('machines', ['protons_', names{1}, '.mat']);
if nargin > 3 && isfile(fullfile(export, carried))
    saved = load(fullfile(export, carried));
    machine = saved.machine;
else
    named = struct('radiationMode', 'protons', 'machine', names{1});
    senr.dose.offerDemoMachine(named);
    machine = matRad_loadMachine(named);
end
spots = zeros(0, 2);
for i = 1:numel(stf)
    spots = [spots; [stf(i).ray.energy]', [stf(i).ray.focusIx]']; %#ok<AGROW>
end
spots = unique(double(spots), 'rows');
if numel(unique(spots(:, 1))) < size(spots, 1)
    error('senr:unsupported', ['MCsquare takes one spot size for each energy, but stf has ' ...
                               'several. Give all beams the same bixelWidth.']);
end
[gaps, used] = min(abs(bsxfun(@minus, [machine.data.energy]', spots(:, 1)')), [], 1);
if any(gaps > 1e-3)
    error('senr:mismatch', ['stf has energies that the machine %s lacks. Use the machine file ' ...
                            'with which the spots were placed.'], names{1});
end
for k = 1:numel(used)
    machine.data(used(k)).initFocus = oneFocus(machine.data(used(k)).initFocus, spots(k, 2));
end
% Fitting an energy takes a while, so unused ones are left out. MCsquare needs at least two.
machine.data = machine.data(unique([1, used, numel(machine.data)]));
isMex = 3;
if ~senr.inOctave() && exist('ipopt', 'file') ~= isMex && ...
        ~all(arrayfun(@(each) isfield(each.initFocus, 'emittance'), machine.data))
    error('senr:noEngine', ['The machine %s has no emittance, and matRad fits one with IPOPT, ' ...
                            'which it lacks for this computer. Add initFocus.emittance to the ' ...
                            'machine, or run this in Octave, where the fit needs no IPOPT.'], ...
          names{1});
end

% matRad copies the date into a comment, and fails if the machine has none.
if ~isfield(machine.meta, 'created_on')
    machine.meta.created_on = 'an unknown date';
end
data = matRad_MCsquareBaseData(machine);
% One block of PMMA serves all range shifters, since each energy layer gives its own thickness.
data.rangeShifters = struct('ID', 1, 'eqThickness', 1);
file = fullfile(folder, 'beams.txt');
data.writeMCsquareData(file);
text = fileread(file);

end

function focus = oneFocus(focus, index)
% matRad writes the first focus of each energy, whichever the spots have.

focus.dist = focus.dist(index, :);
focus.sigma = focus.sigma(index, :);
for name = {'SisFWHMAtIso', 'emittance'}
    if isfield(focus, name{1})
        focus.(name{1}) = focus.(name{1})(index);
    end
end

end

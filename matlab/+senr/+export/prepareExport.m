function [pending, stf, notes] = prepareExport(folder, ct, cst, pln, options)
% Write an export's case.mat, and list the matrices that it still lacks
%
% input
%   options:    those of senr_exportCase. From Python they come with the errors, and for new
%               spots with the [mm, %] that those were placedFor
%
% output
%   pending:    numbers for senr.export.calcMatrix; 1 is the nominal matrix
%   stf:        the spots
%   notes:      warnings for the user

senr.dose.requireMatRad(ct, pln);
caseFile = fullfile(folder, 'case.mat');
resumes = isfile(caseFile) && ~options.overwrite;
earlier = struct('placedFor', [], 'drawnFor', '');
resumed = '';
if resumes
    earlier = earlierExport(caseFile, earlier);
    resumed = fileparts(caseFile);
end
if ~isfield(options, 'errors')
    options = withSpotsAndErrors(options, ct, cst, pln, resumed);
end
[export, notes] = errorsOf(pln, senr.inputs.phaseCount(ct), options, earlier);
stf = options.stf;
if isfield(options, 'placedFor')
    export.placedFor = options.placedFor;
elseif ~isempty(earlier.placedFor)
    export.placedFor = earlier.placedFor;
end
cst(:, end + 1:6) = {[]};
pln = senr.dose.nominalPlan(pln);
[stf, paired] = senr.spots.inDeliveryOrder(senr.plain(stf), pln);
[stf, imported] = senr.spots.importedSpots(stf, pln);
if ~isfield(stf, 'machine')
    error('senr:unsupported', ['stf names no machine, so it may be from matRad 2, whose ' ...
                               'isocentres differ. Leave it out, or use senr-matrad dose.']);
end
notes = [notes, paired, imported, senr.dose.ignoredSettings(pln), gridNotes(ct, pln)];
ct = senr.plain(ct);
cst = senr.plain(cst);

export.formatVersion = 1;
export.hlut = senr.dose.hlut(ct, pln.radiationMode);
notes = [notes, hlutNotes(ct, export.hlut)];
export.fingerprint = fingerprintOf(ct, cst, pln, stf, export.hlut);
export.tissues = senr.export.tissueDigest(cst, pln);
[machines, export.machineHasLet] = senr.export.machinesOf(stf, pln.radiationMode);
% An export that began without a record of its machine resumes without one.
if ~isempty(machines) && (~resumes || isfield(earlier.fingerprint, 'machine'))
    export.fingerprint.machine = senr.export.digest(machines);
end
if isfield(options, 'sheetAsksLet')
    export.sheetAsksLet = logical(options.sheetAsksLet);
else
    export.sheetAsksLet = senr.python.sheetAsksLet(pln);
end
if resumes
    requireSameCase(folder, earlier.fingerprint, export.fingerprint);
end
makeFolder(folder);
for i = 1:size(machines, 1)
    carry(fullfile(folder, 'machines', machines{i, 1}), machines{i, 2}, isfile(caseFile));
end
senr.write(caseFile, struct('ct', ct, 'cst', {cst}, 'pln', pln, 'stf', stf, 'senrExport', export));

pending = [];
% A finished scenario with no LET is calculated again only if an objective or a goal needs it.
needsLet = export.sheetAsksLet || senr.inputs.asksLet(cst, rmfield(pln, 'propDoseCalc'));
if needsLet && ~export.machineHasLet
    notes{end + 1} = ['An objective or a goal needs LET, but the machine has no LET data. Use ' ...
                      'a machine file with the field data.LET.'];
elseif needsLet && isfield(pln.propDoseCalc, 'calcLET') && ~any(pln.propDoseCalc.calcLET)
    notes{end + 1} = ['An objective or a goal needs LET, but pln.propDoseCalc.calcLET is ' ...
                      'false. Set it to true.'];
end
for k = 1:numel(export.files)
    if ~isFinished(fullfile(folder, export.files{k}), export, k, needsLet)
        pending(end + 1) = k; %#ok<AGROW>
    end
end

end

function options = withSpotsAndErrors(options, ct, cst, pln, resumed)

if ~isempty(options.stf) && ~options.scenarios
    return
end
reply = senr.python.spotsAndErrors(ct, cst, pln, options, resumed);
options.errors = reply.errors;
if isempty(options.stf)
    [options.stf, options.placedFor] = deal(reply.stf, reply.placedFor);
end

end

function carry(file, machine, inExport)
% A file of that name may be the user's own, so only an earlier export's is replaced.

try
    saved = load(file, 'machine');
    same = isequaln(senr.plain(saved.machine), machine);
catch
    same = false;
end
if ~same && isfile(file) && ~inExport
    error('senr:cannotWrite', '%s holds another machine than matRad''s. Choose another folder.', ...
          file);
elseif ~same
    makeFolder(fileparts(file));
    senr.write(file, struct('machine', machine));
end

end

function makeFolder(folder)

if ~isfolder(folder)
    [made, reason] = mkdir(folder);
    if ~made
        error('senr:cannotWrite', 'Cannot make %s: %s. Choose another folder.', folder, reason);
    end
end

end

function notes = hlutNotes(ct, table)
% matRad 3.2.2 looks for an HU table in its user folders under a wrong path.

notes = {};
if ~isfield(ct, 'dicomInfo') || ~isfield(ct.dicomInfo, 'Manufacturer')
    return
end
config = MatRad_Config.instance();
maker = strtok(ct.dicomInfo.Manufacturer);
for folder = config.userfolders(:)'
    files = dir(fullfile(folder{1}, 'hluts', '*.hlut'));
    if any(strncmp({files.name}, maker, max(1, numel(maker)))) && ...
            isequal(table, senr.dose.hlut(struct()))
        notes = {sprintf(['matRad takes its default HU table for this CT, and none of those in ' ...
                          '%s. If one of them is the scanner''s, put it into %s.'], ...
                         fullfile(folder{1}, 'hluts'), fullfile(config.matRadSrcRoot, 'hluts'))};
    end
end

end

function notes = gridNotes(ct, pln)

notes = {};
if isfield(pln.propDoseCalc, 'doseGrid') && isfield(pln.propDoseCalc.doseGrid, 'resolution')
    volume = @(sides) sides.x * sides.y * sides.z;
    count = prod(ct.cubeDim) * volume(ct.resolution) / volume(pln.propDoseCalc.doseGrid.resolution);
    if count > 2e7
        notes = {sprintf(['The dose grid has %.0f million voxels, and its matrix may not fit ' ...
                          'in memory. The DICOM import asks for the CT''s own grid; set ' ...
                          'pln.propDoseCalc.doseGrid.resolution to 2 or 3 mm.'], count / 1e6)};
    end
end

end

function [export, notes] = errorsOf(pln, phases, options, earlier)
% Rows of [x mm, y mm, z mm, range %, range mm], the first one nominal

if options.scenarios
    errors = [zeros(1, 4); options.errors];
    errors(:, 5) = 0;
    [weights, drawn, notes] = deal(ones(size(errors, 1), 1) / size(errors, 1), '', {});
    [replaces, phaseWeights] = hasErrors(pln, phases);
    if replaces
        notes = {'The errors of the error set replace those of pln.multScen.'};
    end
else
    [errors, weights, drawn, notes, phaseWeights] = senr.inputs.modelErrors(pln, phases);
    if ~isempty(drawn) && strcmp(drawn, earlier.drawnFor)
        [errors, weights] = deal(earlier.errors, earlier.weights);
    end
end
files = cell(size(errors, 1), 1);
labels = {'_x%+gmm', '_y%+gmm', '_z%+gmm', '_range%+gpercent', '_range%+gmm'};
for k = 1:numel(files)
    used = errors(k, :) ~= 0;
    files{k} = ['scenario', sprintf(['', labels{used}], errors(k, used)), '.mat'];
end
files{1} = 'nominal.mat';
export = struct('errors', errors, 'weights', weights, 'files', {files}, 'drawnFor', drawn);
if phases > 1
    export.phaseWeights = phaseWeights;
end

end

function [answer, phaseWeights] = hasErrors(pln, phases)

try
    [errors, ~, ~, ~, phaseWeights] = senr.inputs.modelErrors(pln, phases);
    answer = size(errors, 1) > 1;
catch
    answer = true;  % errors with no nominal scenario, or for another CT
    phaseWeights = ones(phases, 1) / phases;
end

end

function fingerprint = fingerprintOf(ct, cst, pln, stf, hlut)

cubes = {};
for name = {'cubeHU', 'cube', 'resolution', 'x', 'y', 'z'}
    if isfield(ct, name{1})
        cubes{end + 1} = ct.(name{1}); %#ok<AGROW>
    end
end
% Contours count only by their union, inside which matRad calculates dose.
contours = senr.inputs.contours(cst);
fingerprint.patient = senr.export.digest({cubes, unique(vertcat(contours{:})), hlut});
if ~isfield(pln, 'bioModel')
    pln.bioModel = pln.bioParam;
end
fingerprint.grid = senr.export.digest({pln.propDoseCalc, pln.bioModel});
fingerprint.stf = senr.export.digest(stf);

end

function earlier = earlierExport(caseFile, earlier)

try
    saved = load(caseFile, 'senrExport');
    earlier.fingerprint = saved.senrExport.fingerprint;
catch
    error('senr:cannotWrite', ['%s is not from an export, or is damaged. Choose another ' ...
                               'folder, or overwrite it.'], caseFile);
end
for name = fieldnames(saved.senrExport)'
    earlier.(name{1}) = saved.senrExport.(name{1});
end

end

function requireSameCase(folder, earlier, fingerprint)

parts = {'patient', 'patient'; 'grid', 'dose grid or dose setting'; 'stf', 'stf'};
if isfield(earlier, 'machine') && isfield(fingerprint, 'machine')
    parts(end + 1, :) = {'machine', 'machine'};
end
for i = 1:size(parts, 1)
    if ~isequal(earlier.(parts{i, 1}), fingerprint.(parts{i, 1}))
        error('senr:mismatch', ['%s holds an export of another %s. Choose another folder, or ' ...
                                'replace it with the option overwrite.'], folder, parts{i, 2});
    end
end

end

function finished = isFinished(file, export, k, needsLet)
% senrScenario is a file's last variable, so a file that was cut lacks it.

try
    saved = load(file, 'senrScenario');
    record = saved.senrScenario;
    finished = isequal(record.fingerprint, export.fingerprint) && ...
               isequal(record.error, export.errors(k, :));
    if ~isempty(export.tissues) && isfield(record, 'tissues')
        finished = finished && strcmp(record.tissues, export.tissues);
    end
    if needsLet && k > 1
        finished = finished && record.letTried;
    end
catch
    finished = false;
end

end

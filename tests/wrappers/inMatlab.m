function inMatlab()
% The wrappers' tests that need no pytest. Run it with matRad and the wrappers on the path.
%
% The workflow in .github runs it in MATLAB, and test_platforms.py in Octave.

assert(senr_selfCheck());
config = MatRad_Config.instance();
config.disableGUI = true;
checkout = fullfile(fileparts(mfilename('fullpath')), '..', '..');
p = load(fullfile(checkout, 'senr_matrad', 'demo_case', 'case.mat'));
p.stf = senr_generateStf(p.ct, p.cst, p.pln);
p.dij = matRad_calcDoseInfluence(p.ct, p.cst, p.stf, p.pln);
plain = senr_fluenceOptimization(p.dij, p.cst, p.pln);

% Objects give the plan of their structs.
p.cst{1, 6}{1} = DoseObjectives.matRad_SquaredUnderdosing(1000, 60);
p.pln.bioModel = matRad_ConstantRBE();
p.pln.multScen = matRad_NominalScenario(p.ct);
p.pln.propDoseCalc = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(p.pln);
plan = senr_fluenceOptimization(p.dij, p.cst, p.pln);
assert(isequal(plan.w, plain.w));

% Python's refusals become errors.
try
    senr_fluenceOptimization(p.dij, p.cst(2:3, :), p.pln);
    identifier = '';
catch problem
    identifier = problem.identifier;
end
assert(strcmp(identifier, 'senr:noTarget'));

% Octave wrote this fingerprint, so MATLAB can resume its exports if this holds.
export = load(fullfile(checkout, 'tests', 'formats', '1.2.0', 'protons', 'case.mat'));
assert(strcmp(senr.export.digest(export.stf), export.senrExport.fingerprint.stf));

if ~senr.inOctave()
    matlabsOwnTypes(p, plain);
end

end

function matlabsOwnTypes(p, plain)

rows = {'CTV', 'D98%[Gy] >= 57'; 'Cord', 'Mean[Gy] min'};
heads = {'structure', 'goal'};
assert(isequal(senr.plain(string(rows)), rows));
assert(isequal(senr.plain(cell2table(rows, 'VariableNames', heads)), [heads; rows]));
deleted = figure('Visible', 'off');
delete(deleted);
assert(isempty(senr.plain(deleted)) && ischar(senr.plain(datetime('now'))));

% A bare save, with strings, a table and objects beside the case.
[folder, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
[p.words, p.sheet, p.today, p.work] = deal(string(rows), cell2table(rows), datetime('now'), @sin);
p.pln.propOpt.senr.method = string('senr');
for form = {'-v7', '-v7.3'}
    save(fullfile(folder, 'all.mat'), form{1}, '-struct', 'p');
    senr_command('optimize', fullfile(folder, 'all.mat'), '-o', fullfile(folder, 'plan.mat'));
    saved = load(fullfile(folder, 'plan.mat'));
    assert(isequal(saved.resultGUI.w, plain.w));
end

end

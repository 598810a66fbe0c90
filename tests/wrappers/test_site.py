"""A site's own machine and HU table, and sheets that only Python can read."""

import shutil

import numpy as np
import openpyxl
import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matrad.for_engines.let import sheet_asks_let
from senr_matrad.model.error_sets import NOMINAL

ON_LET = [("structure", "goal"), ("Cord", "LETd(>10Gy) Max <= 5")]


@pytest.fixture(scope="module")
def site(tmp_path_factory, matrad_root):
    """An export on a machine with no LET and under an HU table, which matRad no longer finds."""
    folder = tmp_path_factory.mktemp("site")
    book = openpyxl.Workbook()
    for row in ON_LET:
        book.active.append(row)
    book.save(folder / "let.xlsx")
    script = """
        [ct, cst, pln] = tinyPatient('protons', 'constRBE');
        pln.propStf = struct('gantryAngles', 0, 'couchAngles', 0, 'bixelWidth', 14, ...
                             'longitudinalSpotSpacing', 12);
        machine = matRad_loadMachine(pln); machine.data = rmfield(machine.data(1:40), 'LET');
        [machine.meta.machine, machine.meta.name] = deal('Site');
        mkdir user/machines; save -v6 user/machines/protons_Site.mat machine
        mkdir user/hluts; fclose(fopen('user/hluts/Maker-X.hlut', 'w'));
        cfg.userfolders = {fullfile(pwd, 'user')}; pln.machine = 'Site';
        pln.propDoseCalc.calcLET = true; stf = matRad_generateStf(ct, cst, pln);
        ct.dicomInfo.Manufacturer = 'Maker'; save -v6 patient.mat ct cst pln stf
        options = struct('stf', stf, 'scenarios', false, 'errorSet', [], 'setupMm', [], ...
                         'rangePercent', [], 'overwrite', false);
        onLet = pln; onLet.propOpt.senr.goals = 'let.xlsx';
        [~, ~, notes] = senr.export.prepareExport('let', ct, cst, onLet, options);
        cellfun(@disp, notes);
        mkdir table; file = fopen('table/matRad_loadHLUT.m', 'w');
        fputs(file, 'function t = matRad_loadHLUT(c, m), t = [-1024 0; 0 1.2; 3000 3]; end');
        fclose(file); addpath(fullfile(pwd, 'table'));
        senr_exportCase('case', ct, cst, pln, 'stf', stf);
        machine.data(1).Z(1) = 7; save -v6 user/machines/protons_Site.mat machine
        try, senr_exportCase('case', ct, cst, pln, 'stf', stf); catch e, disp(e.message); end"""
    return folder, run_matrad(script, matrad_root, folder)


def test_a_moved_export_gives_its_own_dose_again(site, tmp_path):
    with pytest.warns(sm.SenrWarning, match="no LET: the machine 'Site' has no LET data"):
        case = sm.load(shutil.copytree(site[0] / "case", tmp_path / "moved"))
    with pytest.raises(sm.SenrError, match=r"matrix\. The machine 'Site' has no LET data"):
        case.part("let_dose")
    weights = np.ones(case.n_spots)
    with opened("octave", None, False) as engine:
        ((dose,),) = forward_doses(engine, case, weights, NOMINAL)
    expected = case.matrix @ weights
    assert np.allclose(dose.flat(), expected, rtol=0, atol=1e-5 * expected.max())


def test_the_export_names_what_it_cannot_do(site):
    assert "needs LET, but the machine has no LET data" in site[1]
    assert "takes its default HU table for this CT" in site[1]
    assert "holds an export of another machine" in site[1]
    assert fields(MatFile(site[0] / "let/case.mat").read("senrExport"))["sheetAsksLet"].all()


def test_a_machine_that_is_not_found_has_a_cure_that_works(site, tmp_path, monkeypatch):
    with pytest.raises(sm.SenrError, match=r"protons_Site.*set SENR_USERFOLDERS"):
        sm.calculate_dose(site[0] / "patient.mat", tmp_path, engine="octave")
    monkeypatch.setenv("SENR_USERFOLDERS", str(site[0] / "user"))
    with pytest.warns(sm.SenrWarning, match="default HU table"):
        sm.calculate_dose(site[0] / "patient.mat", tmp_path, engine="octave")
    assert (tmp_path / "machines/protons_Site.mat").is_file()
    assert (tmp_path / "nominal.mat").is_file()


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_python_says_whether_a_sheet_needs_let(tmp_path, encoding):
    for goal, asks in (("LETd(>10Gy) Max <= 5", True), ("Mean[Gy] <= 5", False)):
        (sheet := tmp_path / "let.csv").write_text(f"structure,goal\nLet é,{goal}\n", encoding)
        assert sheet_asks_let(str(sheet)) == asks


def test_what_differs_on_other_computers(tmp_path, matrad_root):
    (tmp_path / "shadows/+senr").mkdir(parents=True)
    (tmp_path / "shadows/+senr/inOctave.m").write_text("function a = inOctave(), a = false; end")
    (tmp_path / "shadows/ispc.m").write_text("function a = ispc(), a = true; end")
    (tmp_path / "goals.csv").write_text("structure,goal\né,Mean[Gy] <= 5", "utf-16")
    script = """
        pln.propOpt.senr.goals = 'goals.csv'; assert(~senr.inputs.asksLet(cell(0, 6), pln));
        assert(~senr.python.sheetAsksLet(pln));
        assert(LETdObjectives.matRad_SquaredUnderdosingLETd().parameters, {60});
        assert(LETxDoseObjectives.matRad_MaxDVHLETxDose().parameters, {30, 95});
        pln = struct('radiationMode', 'protons', 'machine', 'Generic');
        machine = matRad_loadMachine(pln); data = machine.data(1:2);
        for k = 1:2 * isfield(data(1).initFocus, 'emittance')
            data(k).initFocus = rmfield(data(k).initFocus, 'emittance');
        end
        machine.data = data; mkdir machines; save -v6 machines/protons_Generic.mat machine
        stf.ray = struct('energy', data(1).energy, 'focusIx', 1);
        addpath shadows; setenv('SENR_PYTHON', ''); clear inOctave
        tried = senr.python.pythons(''); assert(tried(end - 2:end), {'python', 'py', 'python3'});
        try, senr.dose.beamModel(stf, pln, pwd, pwd); catch e, disp(e.message); end"""
    assert "has no emittance" in run_matrad(script, matrad_root, tmp_path)


def test_a_protocols_settings_pass_and_its_structures_come_back(tmp_path, matrad_root):
    script = f"""load({quoted(DEMO_CASE / "case.mat")}); load({quoted(DEMO_CASE / "nominal.mat")});
        senr_resident off; cst(:, 6) = {{[]}};
        pln.propOpt.senr = struct('skip_missing', true, 'default_goals', false, 'time_limit', 5);
        pln.propOpt.senr.structures = {{'Tumour', 'CTV'; 'Myelon', 'Cord'}};
        pln.propOpt.senr.goals = {{'Tumour', 'D95%[Gy] >= 57'; 'Cord + 3mm', 'Mean[Gy] <= 50'
                                  'Liver', 'Mean[Gy] <= 5'}};
        [result, ~, shown] = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);
        assert(shown(:, 2), [cst(:, 2); {{'Cord + 3mm'}}]);
        cord = cst{{strcmp(cst(:, 2), 'Cord'), 4}}{{1}}; grown = shown{{end, 4}}{{1}};
        assert(all(ismember(cord, grown)) && numel(grown) > numel(cord));
        used = result.senr.settings;
        assert([used.skip_missing, used.default_goals, used.time_limit] == [1, 0, 5]);"""
    run_matrad(script, matrad_root, tmp_path)

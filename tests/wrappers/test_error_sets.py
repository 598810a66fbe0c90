"""Error sets, the spots that they need, and goals, on their way through the MATLAB code."""

import sys

import numpy as np
import pytest
from octave import quoted, run_matrad
from workspaces import require_engine, run, saved, workspace

import senr_matrad as sm
from senr_matrad.api.calculate_dose import wanted_of
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.matrad.variables.pln import settings_in
from senr_matrad.model.goals.goal import Goal
from senr_matrad.sheets.sheet import goals_of

ONE_BEAM = """load phantom.mat; pln.propStf = rmfield(pln.propStf, {'couchAngles', 'isoCenter'});
    pln.propStf.gantryAngles = 55; pln.propStf.bixelWidth = 12;
    pln.propStf.longitudinalSpotSpacing = 9;"""


@pytest.mark.parametrize(
    ("settings", "reach"),
    [
        ({}, None),
        ({"error_set": "combined"}, (3, 3)),
        ({"errorSet": "combined", "setupMm": 0.0}, (0, 3)),
        ({"setup_mm": 5.0}, (5, 3)),
        ({"method": "wc-warp"}, (3, 3)),
        ({"goals": "goals.csv"}, (3, 3)),
        ({"method": "wc-warp", "errors": np.array([[3.0, 4, 0, 0], [0, 0, 0, -2]])}, (5, 2)),
    ],
)
def test_which_settings_ask_for_wider_spots(settings, reach):
    saved = settings_in({"propOpt": {"senr": {"margin": 0.0, **settings}}})
    assert wanted_of({}, saved, False, False).reach == reach


def test_spots_are_wider_only_where_errors_are_asked_for(tmp_path, matrad_root):
    write_phantom(tmp_path / "phantom.mat")
    script = f"""{ONE_BEAM}
        own = matRad_generateStf(ct, cst, pln); wide = senr_generateStf(ct, cst, pln);
        assert(wide.totalNumOfBixels > own.totalNumOfBixels);
        assert(wide.isoCenter, own.isoCenter, 1e-9);
        assert([senr_exportCase('plain', ct, cst, pln).ray.energy], [own.ray.energy]);
        assert(isequal(senr_exportCase('wide', ct, cst, pln, 'error_set', 'combined'), wide));
        assert(numel(dir('wide/*.mat')), 2);
        senr_exportCase('wide', ct, cst, pln, 'stf', wide); senr_exportCase('wide', ct, cst, pln);
        saved = load('wide/case.mat'); assert(isequal(saved.cst, cst));

        % As in release 1.0.0: matRad's own stf, and no record of what it was placed for.
        senr_exportCase('plain', ct, cst, pln, 'stf', own, 'overwrite', true);
        assert(~isfield(load('plain/case.mat').senrExport, 'placedFor'));
        stf = senr_exportCase('plain', ct, cst, pln, 'scenarios', true, 'setupMm', 0);
        assert(isequal(stf, own));

        % As in release 1.1.0: spots that another rule placed for the errors.
        saved = load('plain/case.mat'); saved.senrExport.placedFor = [3, 3];
        senr.write('plain/case.mat', saved);
        try, senr_exportCase('plain', ct, cst, pln); catch refusal, end
        assert(refusal.identifier, 'senr:mismatch');
        assert(isequal(load('plain/case.mat'), saved));
        assert(isequal(senr_exportCase('plain', ct, cst, pln, 'stf', own), own));

        assert(isequal(senr_generateStf(ct, cst(:, 1:5), pln), wide));
        cst{{1, 6}} = []; assert(isequal(senr_generateStf(ct, cst, pln), wide));"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert "keeps its spots" in output and "matrix 2 of 2" in output


def test_goals_in_each_of_matlabs_forms(tmp_path, matrad_root):
    script = f"""rows = {{'CTV', 'D98%[Gy] >= 57', 'voxelwise', 1; 'Cord', 'Mean min', [], NaN}};
        heads = {{'Structure', 'Goal', 'Under', 'Priority'}};
        forms = {{rows, [heads; rows], cell2struct(rows, heads, 2), ...
                 [heads([2 1 4 3]); rows(:, [2 1 4 3])]}};
        load({quoted(saved(tmp_path / "demo.mat", workspace()))});
        for i = 1:numel(forms)
            pln.propOpt.senr.goals = forms{{i}};
            variables = senr.python.handover(dij, cst(:, 1:5), pln, ct, stf);
            senr.write(sprintf('%d.mat', i), variables);
        end"""
    run_matrad(script, matrad_root, tmp_path)
    expected = Goal("CTV", "D98%[Gy] >= 57", "voxelwise"), Goal("Cord", "Mean min")
    for count in range(1, 5):
        case = sm.load(tmp_path / f"{count}.mat")
        assert goals_of(case.options["goals"]) == expected
        assert case.density is not None


def test_goals_are_planned_from_octave(tmp_path, matrad_root, monkeypatch):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)
    (tmp_path / "goals.csv").write_text("structure,goal\nCTV,D98%[Gy] >= 57\nCTV,Max[Gy] <= 70\n")
    script = f"""load({quoted(saved(tmp_path / "demo.mat", workspace()))}); cst = cst(:, 1:5);
        pln.propOpt.senr.goals = 'goals.csv'; sheet = senr_fluenceOptimization(dij, cst, pln);
        pln.propOpt.senr.goals = {{'CTV', 'D98%[Gy] >= 57'; 'CTV', 'Max[Gy] <= 70'}};
        rows = senr_fluenceOptimization(dij, cst, pln);
        assert(rows.w, sheet.w); assert(rows.senr.goalsMet); assert(numel(rows.senr.goals), 2);
        doses = 30 * rows.RBExDose(cst{{1, 4}}{{1}});
        assert(max(doses) <= 70.001 && mean(doses >= 57) > 0.97);"""
    run_matrad(script, matrad_root, tmp_path)


@pytest.mark.slow
def test_dose_names_a_users_spots_that_are_too_narrow(tmp_path, matrad_root, capsys):
    variables = workspace()
    del variables["dij"]
    patient = saved(tmp_path / "patient.mat", variables | {"stf": variables["stf"][:, 2:]})
    words = "dose", patient, "-o", tmp_path / "case", "--engine", "octave", "--setup-mm", 20
    status, _, err = run(capsys, *words)
    assert status == 0 and "senr_generateStf" in err


def test_a_cst_with_no_objectives_loads_and_info_points_to_goals(tmp_path, capsys):
    variables = workspace()
    path = saved(tmp_path / "case.mat", variables | {"cst": variables["cst"][:, :5]})
    with pytest.raises(sm.SenrError) as refusal:
        sm.optimize(sm.load(path))
    assert refusal.value.code == "noTarget" and "goals" in run(capsys, "info", path)[1]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["octave", "pyradplan"])
def test_dose_places_wider_spots_for_targets_with_no_objectives(tmp_path, request, engine):
    require_engine(request, engine)
    variables = workspace()
    variables["pln"]["propStf"] = {"gantryAngles": 55.0, "couchAngles": 0.0, "bixelWidth": 12.0}
    variables["pln"]["propDoseCalc"] = {"doseGrid": {"resolution": dict.fromkeys("xyz", 6.0)}}
    patient = {"ct": variables["ct"], "cst": variables["cst"][:, :5], "pln": variables["pln"]}
    path = saved(tmp_path / "patient.mat", patient)
    plain = sm.load(sm.calculate_dose(path, tmp_path / "a", engine=engine))
    wide = sm.load(sm.calculate_dose(path, tmp_path / "b", engine=engine, setup_mm=7))
    assert wide.n_spots > plain.n_spots and not wide.scenarios
    assert np.array_equal(wide.structures[0].voxels, plain.structures[0].voxels)
    assert np.allclose(wide.beams[0].isocenter_mm, plain.beams[0].isocenter_mm)
    with pytest.warns(sm.SenrWarning, match="keeps its spots"):
        sm.calculate_dose(path, tmp_path / "a", engine=engine, setup_mm=7)
    assert sm.load(tmp_path / "a").n_spots == plain.n_spots

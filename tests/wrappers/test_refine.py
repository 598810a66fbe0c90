"""Refining and Monte Carlo matrices from end to end, with real matRad and real engines."""

import sys
from pathlib import Path

import numpy as np
import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad
from scipy import io
from workspaces import run, saved, workspace

import senr_matrad as sm
from senr_matrad.engines.mcsquare.program import Executable


@pytest.fixture
def mcsquare():
    try:
        Executable()
    except sm.SenrError as error:
        pytest.skip(str(error))


@pytest.fixture
def one_beam(tmp_path):
    variables = workspace()
    del variables["dij"]
    return saved(tmp_path / "patient.mat", variables | {"stf": variables["stf"][:, -1:]})


def test_matlab_refines_with_mcsquare(matrad_root, mcsquare, tmp_path, monkeypatch):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)
    script = f"""load({quoted(DEMO_CASE / "case.mat")}); load({quoted(DEMO_CASE / "nominal.mat")});
        pln.propOpt.senr = struct('method', 'senr', 'margin', 3);
        first = senr_fluenceOptimization(dij, cst, pln);
        pln = rmfield(pln, 'propOpt');
        better = senr_refine(first, dij, cst, pln, 'ct', ct, 'stf', stf, ...
                             'primaries', 4e4, 'runs', 1);
        try, senr_refine(first, {quoted(DEMO_CASE)}, cst, pln, 'noisePercent', 90);
        catch problem, code = problem.identifier; end
        save -v7 out.mat first better code"""
    run_matrad(script, matrad_root, tmp_path)
    out = io.loadmat(tmp_path / "out.mat", simplify_cells=True)
    first, better = out["first"], out["better"]
    assert (better["senr"]["doseEngine"], better["senr"]["settings"]["margin"]) == ("mcsquare", 3)
    assert better["senr"]["refinement"]["runs"]["primaries"] == 40_000
    high = first["RBExDose"] > 0.8 * first["RBExDose"].max()
    assert better["RBExDose"][high].mean() == pytest.approx(
        first["RBExDose"][high].mean(), rel=0.03
    )
    assert better["w"].sum() == pytest.approx(first["w"].sum(), rel=0.15)
    assert not np.allclose(better["w"], first["w"]) and out["code"] == "senr:badSetting"


@pytest.mark.slow
def test_a_monte_carlo_matrix_is_near_the_pencil_beams(matrad_root, mcsquare, one_beam, capsys):
    words = "dose", one_beam, "-o", (folder := one_beam.with_name("mc")), "--engine", "mcsquare"
    status, _, err = run(capsys, *words, "--primaries", "1000")
    assert status == 0 and "1,000 protons a spot leave" in err
    case, demo = sm.load(folder), sm.load(DEMO_CASE)
    pencil = demo.matrix[:, demo.beams[-1].spots]
    assert case.matrix.sum() == pytest.approx(pencil.sum(), rel=0.1)
    places = case.grid.positions_mm(np.arange(case.grid.size))
    ours, theirs = (m.T @ places / m.sum(axis=0)[:, None] for m in (case.matrix, pencil))
    assert np.median(np.linalg.norm(ours - theirs, axis=1)) < 1.5
    assert sm.optimize(case).converged
    with pytest.raises(sm.SenrError, match="Monte Carlo dij"):
        sm.optimize(case, "wc-warp")
    written = (folder / "nominal.mat").stat().st_mtime_ns
    assert run(capsys, *words, "--primaries", "1000")[0] == 0
    assert (folder / "nominal.mat").stat().st_mtime_ns == written
    status, _, err = run(capsys, *words, "--primaries", "2000")
    assert status == 1 and "another dose grid or dose setting" in err


@pytest.mark.slow
def test_refining_with_fine_sampling_closes_in_on_its_dose(matrad_root, one_beam):
    case = sm.load(sm.calculate_dose(one_beam, one_beam.with_name("case"), engine="octave"))
    better = sm.refine(case, sm.optimize(case, "conv"), engine="fine-sampling")
    first, *_, last = (each["miss_percent"] for each in better.refinement.runs)
    assert first > 0.5 and last < first / 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
@pytest.mark.parametrize("patient", ["'protons', 'MCN', 2", "'carbon', 'LEM'"])
def test_matrad_verifies_variable_rbe_let_and_phases(matrad_root, tmp_path, patient):
    """The engine's doses must be those of the scenario matrices that it exported."""
    script = f"""addpath({quoted(Path(__file__).parents[1] / "octave_code")});
        [ct, cst, pln] = tinyPatient({patient});
        pln.propDoseCalc.calcLET = true;
        pln.propDoseCalc.doseGrid.resolution.x = 5;
        senr_exportCase('case', ct, cst, pln, 'scenarios', true, 'setupMm', 0);"""
    run_matrad(script, matrad_root, tmp_path)
    case = sm.load(tmp_path / "case")
    weights = sm.optimize(case, "conv").weights
    goals = [("CTV", "D95%[Gy] >= 57", "worst"), ("Cord", "LETd(>1Gy) Max <= 1", "voxelwise")]
    asked = {"goals": goals, "error_set": "axes", "setup_mm": 0, "range_percent": 3}
    found = sm.verify(case, weights, engine="octave", **asked).as_dict()
    wanted = sm.evaluate(case, weights, samples=0, **asked).as_dict()["plans"][0]["goals"]
    assert not found["nominal_note"] and not any(goal["estimated"] for goal in wanted)
    assert [g["value"] for g in found["goals"]] == pytest.approx(
        [g["value"] for g in wanted], rel=1e-4
    )
    assert found["goals"][0]["scenario"] == wanted[0]["scenario"]

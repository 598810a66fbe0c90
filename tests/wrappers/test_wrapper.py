"""The MATLAB functions, in Octave with real matRad."""

import shutil
import sys

import numpy as np
import pytest
from demo_case import DEMO_CASE
from octave import MATLAB_FOLDER, quoted, run_matrad
from scipy import io
from workspaces import close_to_matrads

import senr_matrad as sm
from senr_matrad.matrad.for_engines.phantom import write_phantom

LOAD = f"load({quoted(DEMO_CASE / 'case.mat')}); load({quoted(DEMO_CASE / 'nominal.mat')});"
NAME = "=腫瘍 Ö'\"<script>"


@pytest.fixture(autouse=True)
def python(monkeypatch):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)


def run(script, matrad_root, folder):
    """Run a script, and return the struct `out` that it fills."""
    run_matrad(f"out = struct();\n{script}\nsave -v7 out.mat out", matrad_root, folder)
    return io.loadmat(folder / "out.mat", simplify_cells=True)["out"]


def test_the_drop_in_gives_pythons_plan_and_matrads_dose(tmp_path, matrad_root, monkeypatch):
    (scratch := tmp_path / "a b'c\"$(touch d) é=").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    script = f"""{LOAD}
        cst{{1,6}}{{1}} = DoseObjectives.matRad_SquaredUnderdosing(1000, 60);
        pln.bioModel = matRad_ConstantRBE();
        pln.propOpt.senr = struct('method', 'senr', 'margin', 3, 'lambdaB', 0.5);
        out.plan = senr_fluenceOptimization(dij, cst, pln);
        out.cubes = matRad_calcCubes(out.plan.w, dij);
        out.again = senr_fluenceOptimization(dij, cst, pln, out.plan.w, 'stf', stf);
        out.forward = matRad_calcDoseForward(ct, cst, stf, pln, out.plan.w);
        pln.propOpt.senr = struct('method', 'wc-warp');
        out.warped = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);
        pln.propOpt.senr = struct('method', 'wc');
        out.wc = senr_fluenceOptimization({quoted(DEMO_CASE)}, cst, pln);"""
    out, case = run(script, matrad_root, tmp_path), sm.load(DEMO_CASE)
    plan = out["plan"]
    assert np.array_equal(plan["w"], sm.optimize(case, margin=3, lambda_b=0.5).weights)
    assert set(plan) == {*out["cubes"], "wUnsequenced", "info", "senr"}
    assert out["again"]["info"]["iter"] < plan["info"]["iter"]
    assert close_to_matrads(plan["RBExDose"], out["forward"]["RBExDose"])
    assert np.array_equal(out["warped"]["w"], sm.optimize(case, "wc-warp").weights)
    assert np.array_equal(out["wc"]["w"], sm.optimize(case, "wc").weights)
    assert set(out["wc"]) == set(plan)
    assert not list(scratch.iterdir()) and not (tmp_path / "d").exists()


def test_our_errors_and_warnings_become_matlabs(tmp_path, matrad_root):
    calls = {
        "noCt": "pln.propOpt.senr.method = 'wc-warp'; f(dij, cst, pln, 'stf', stf)",
        "noStf": "f(dij, cst, rmfield(pln, 'propStf'))",
        "noTarget": "f(dij, cst(2:3, :), pln)",
        "mismatch": "f(dij, cst, pln, [1 2 3])",
        "badWeights": "f(dij, cst, pln, nan(dij.totalNumOfBixels, 1))",
        "noDij": "f([], cst, pln)",
        "badInput": "f(dij, cst, pln, 'sft', stf)",
        "noPython": "f(dij, cst, pln, 'python', '/no/such python')",
        "unsupported": f"cst{{2,2}} = {quoted(NAME + '%s')};"
        " cst{2,6}{1}.className = 'X'; f(dij, cst, pln)",
    }
    script = "f = @senr_fluenceOptimization;\n" + "\n".join(
        f"{LOAD} try, {call}; catch e, out.{code} = {{e.identifier, e.message}}; end"
        for code, call in calls.items()
    )
    script += f"\n{LOAD} pln.propOpt.odd = 1; f(dij, cst, pln); out.warned = lastwarn();"
    out = run(script, matrad_root, tmp_path)
    assert {code: out[code][0] for code in calls} == {code: f"senr:{code}" for code in calls}
    assert "'ct', ct, 'stf', stf" in out["noCt"][1] and "'stf', stf" in out["noStf"][1]
    assert "腫瘍" in out["unsupported"][1] and "<script>%s" in out["unsupported"][1]
    assert "pln.propOpt.odd" in out["warned"]


def test_matrad_opens_and_recalculates_a_saved_plan(tmp_path, matrad_root):
    case = sm.load(DEMO_CASE)
    structures = [*case.structures, sm.Structure(NAME + "𠮷", "oar", case.structures[1].voxels)]
    plan = sm.optimize(sm.Case(**{**vars(case), "structures": structures}), margin=3)
    plan.save(tmp_path / "plan.mat")
    script = """
        load plan.mat; out.name = double(cst{4,2}); out.saved = resultGUI.RBExDose;
        out.forward = matRad_calcDoseForward(ct, cst, stf, pln);
        out.qi = matRad_calcQualityIndicators(cst(1:3, :), pln, resultGUI.RBExDose, [1.9 2]);"""
    out = run(script, matrad_root, tmp_path)
    assert bytes(out["name"].astype(np.uint8)).decode() == NAME + "𠮷"
    assert io.loadmat(tmp_path / "plan.mat", simplify_cells=True)["cst"][3][1] == NAME + "𠮷"
    assert close_to_matrads(out["saved"], out["forward"]["RBExDose"])
    scored = sm.evaluate(case, plan, normalize=False, samples=0).as_dict()
    ours, theirs = scored["plans"][0]["structures"][0]["nominal"], out["qi"][0]
    assert ours["d95_gy"] == pytest.approx(30 * theirs["D_95"], rel=1e-9)
    assert ours["homogeneity"] == pytest.approx(theirs["D_95"] / theirs["D_5"], rel=1e-9)
    assert ours["v95_percent"] == pytest.approx(100 * theirs["V_1_9Gy"])
    assert ours["v100_percent"] == pytest.approx(100 * theirs["V_2Gy"])


def test_exported_scenarios_equal_matrads_own(tmp_path, matrad_root):
    write_phantom(tmp_path / "phantom.mat")
    script = """
        load phantom.mat; pln.propStf.gantryAngles = 55; pln.propStf.couchAngles = 10;
        pln.propStf.isoCenter = [0 0 0];
        stf = senr_exportCase('export', ct, cst, pln, 'scenarios', true, 'setupMm', 2);
        delete('export/scenario_y-2mm.mat');
        given = {'export', ct, cst, pln, 'scenarios', true, 'setupMm', 2};
        out.resumed = evalc('senr_exportCase(given{:});');
        other = ct; other.cubeHU{1}(10000) = 7;
        try, senr_exportCase('export', other, cst, pln); catch e, out.other = e.message; end
        pln.multScen = matRad_WorstCaseScenarios(ct); pln.multScen.shiftSD = [2 2 2];
        pln.multScen.rangeRelSD = 3; pln.multScen.rangeAbsSD = 1e-9;
        dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
        variables = senr.files.packDij(dij, 20000);
        variables.cst = cst; variables.pln = senr.plain(pln);
        senr.write('blocks.mat', variables);
        out.senr = senr_fluenceOptimization(dij, cst, pln);
        pln.propOpt.senr.method = 'wc'; out.wc = senr_fluenceOptimization(dij, cst, pln);
        save -v6 nine.mat ct cst pln stf dij"""
    out = run(script, matrad_root, tmp_path)
    assert "1 of 1" in out["resumed"] and "another patient" in out["other"]
    ours, theirs, blocks = (sm.load(tmp_path / n) for n in ("export", "nine.mat", "blocks.mat"))
    assert (ours.matrix != theirs.matrix).nnz == 0 == (blocks.matrix != theirs.matrix).nnz
    assert len(ours.scenarios) == 8
    for own, other in zip(ours.scenarios, theirs.scenarios, strict=True):
        assert own.label == other.label
        difference = ours.scenario_matrix(own) - theirs.scenario_matrix(other)
        assert abs(difference).max() < 1e-6 * ours.matrix.max()
    assert np.array_equal(out["wc"]["w"], sm.optimize(theirs, "wc").weights)
    assert "RBExDose_beam1_scen9" in out["senr"] and set(out["senr"]) == set(out["wc"])


def test_the_example_runs(tmp_path, matrad_root):
    shutil.copy(MATLAB_FOLDER.parent / "examples" / "example1_drop_in.m", tmp_path)
    out = run("example1_drop_in; out.senr = resultGUI.senr;", matrad_root, tmp_path)
    assert out["senr"]["converged"]


@pytest.mark.slow
def test_the_example_that_compares_runs(tmp_path, matrad_root):
    shutil.copytree(MATLAB_FOLDER.parent / "examples", tmp_path, dirs_exist_ok=True)
    out = run("example1_drop_in; example2_compare; out.wc = resultGUI.senr;", matrad_root, tmp_path)
    assert out["wc"]["method"] == "wc" and (tmp_path / "exampleComparison/report.html").is_file()

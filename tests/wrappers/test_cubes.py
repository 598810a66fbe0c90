"""A saved plan and the wrapper's resultGUI hold what matRad_fluenceOptimization's would."""

import sys
from pathlib import Path

import numpy as np
import pytest
from octave import quoted, run_matrad
from scipy import io
from synthetic import biological, moving_case
from workspaces import close, result_in

import senr_matrad as sm
from senr_matrad.matrad.plans import cubes

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
# In IPOPT's place it returns our weights, so that all else is matRad's own work.
OPTIMIZER = """classdef matRad_OptimizerIPOPT
    properties, wResult; resultInfo = struct(); end
    methods
        function this = optimize(this, varargin), global weights; this.wResult = weights; end
    end
    methods (Static)
        function answer = isAvailable(), answer = true; end
        function answer = IsAvailable(), answer = true; end
    end
    end"""
COARSE = "pln.propDoseCalc.doseGrid.resolution = struct('x', 5, 'y', 6, 'z', 4);"
LET_LIMIT = (
    "cst{2,6}{2} = struct('className', 'LETxDoseObjectives.matRad_SquaredOverdosingLETxDose', "
    "'penalty', 5, 'parameters', {{1}}, 'robustness', 'none');"
)
# The patient, what is set before the dose, what is set for our plan alone, and a cube to expect.
CASES = {
    "mcnamara": ("'protons', 'MCN'", COARSE, LET_LIMIT, "LET_beam2"),
    "carbon effect": ("'carbon', 'LEM'", "pln.propOpt.quantityOpt = 'effect';", "", "beta_beam1"),
    "constant BED": ("'protons', 'constRBE'", "pln.propOpt.quantityOpt = 'BED';", "", "BED"),
    "phases": ("'protons', 'constRBE', 2", "pln.propOpt.scen4D = 'all';", "", "RBExDose_scen2"),
    "helium, physical": ("'helium', 'HEL'", "pln.propOpt.quantityOpt = 'physicalDose';", "", "RBE"),
    "first phase": ("'protons', 'constRBE', 2", "", "", "physicalDose_beam1_scen2"),
    "errors": (
        "'protons', 'WED'",
        "pln.multScen = matRad_multScen(ct, 'wcScen'); cst{1,6}{1}.robustness = 'STOCH';",
        "",
        "alpha_beam2_scen9",
    ),
}
SCRIPT = """addpath({code}); [ct, cst, pln] = tinyPatient({patient}); {before}
    stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
    matRads = cst; {ours}
    wrapped = senr_fluenceOptimization(dij, cst, pln, 'stf', stf);
    global weights; weights = wrapped.w;
    theirs = rmfield(matRad_fluenceOptimization(dij, matRads, pln), 'usedOptimizer');
    pln = senr.plain(pln);
    save -v6 case.mat ct cst pln stf dij; save -v6 out.mat wrapped theirs"""


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (k > 0)) for k, n in enumerate(CASES)],
)
def test_every_cube_equals_matrads(tmp_path, matrad_root, monkeypatch, name):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)
    patient, before, ours, expected = CASES[name]
    (tmp_path / "matRad_OptimizerIPOPT.m").write_text(OPTIMIZER)
    code = quoted(Path(__file__).parents[1] / "octave_code")
    script = SCRIPT.format(code=code, patient=patient, before=before, ours=ours)
    run_matrad(script, matrad_root, tmp_path)
    out = io.loadmat(tmp_path / "out.mat", simplify_cells=True)
    plan = sm.optimize(sm.load(tmp_path / "case.mat"))
    plan.save(tmp_path / "plan.mat")
    theirs = out["theirs"]
    assert np.array_equal(plan.weights, theirs["w"]) and theirs[expected].max() > 0
    for result in (result_in(tmp_path / "plan.mat"), out["wrapped"]):
        assert set(result) == {*theirs, "senr"}
        for field in set(theirs) - {"info"}:
            assert close(result[field], theirs[field], 1e-6), field


def test_a_case_built_in_python_is_saved_with_all_its_phases(tmp_path):
    case = biological(moving_case())
    plan = sm.optimize(case, "conv")
    plan.save(tmp_path / "plan.mat")
    saved = io.loadmat(tmp_path / "plan.mat", simplify_cells=True)
    assert saved["ct"]["numOfCtScen"] == len(saved["ct"]["cubeHU"]) == len(saved["cst"][0][3]) == 2
    for k in range(2):
        phase = case.in_phase(k)
        quantity = phase.weighted_dose
        dose = quantity.of([phase.part(name) @ plan.weights for name in quantity.parts])
        assert saved["resultGUI"][f"RBExDose_scen{k + 1}"].sum() == pytest.approx(dose.sum())


@pytest.mark.parametrize(
    ("room", "count", "words"),
    [(60, 90, "precision\\. "), (40, 50, "none per beam"), (6, 10, "or scenario"), (2, 3, "only")],
)
def test_cubes_that_would_pass_2_gb_are_left_out_with_a_warning(monkeypatch, room, count, words):
    case = biological(moving_case())
    monkeypatch.setattr(cubes, "MOST_BYTES", room * 8 * case.ct_grid.size)
    with pytest.warns(sm.SenrWarning, match=words):
        result = cubes.result_cubes(case, np.ones(case.n_spots))
    assert sum(len(value.shape) == 3 for value in result.values()) == count

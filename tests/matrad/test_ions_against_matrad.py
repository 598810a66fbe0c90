"""Each model, quantity, robustness and choice of phases, scored by matRad's own set-up."""

from itertools import product

import numpy as np
import pytest
from objective import objective_and_gradient
from octave import SCORER, run_matrad
from scipy import io
from workspaces import goal, saved

import senr_matrad as sm
from senr_matrad.matfile.values import cell
from senr_matrad.matrad.calls.request import read_request

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

QUANTITIES = ("", "physicalDose", "RBExDose", "effect", "BED")
BIOLOGICAL = QUANTITIES[2:]
ACROSS_PHASES = ("none", "STOCH", "COWC", "OWC")  # matRad has no VWWC over phases
FIRST, PHASES = [None], [None, 1.0, np.array([1.0, 2.0]), "all"]
DOSE = """
    [ct, cst, pln] = tinyPatient('{ion}', '{model}', {phases}); cfg.logLevel = 1;
    cst{{3, 4}}(:) = senr.inputs.contours(cst(3, :));  % matRad's variable RBE needs one outline
    pln.propStf.bixelWidth = 12; pln.propStf.longitudinalSpotSpacing = 9;
    pln.propDoseCalc.doseGrid.resolution = struct('x', 5, 'y', 4, 'z', 6);
    stf = matRad_generateStf(ct, cst, pln); pln.multScen = matRad_multScen(ct, '{errors}');
    dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
"""
SCORE = """
    save -v6 dose.mat ct stf dij; load choices.mat; rand('seed', 1);
    w = rand(dij.totalNumOfBixels, 1); w = w * 2.5 / max(dij.physicalDose{1} * w);
    for k = 1:numel(choices)
        cst(:, 6) = choices{k}.objectives; pln.propOpt = choices{k}.options;
        scored{k} = scoredByMatRad(dij, cst, pln, w);
        variables = senr.python.handover(dij, cst, pln, [], []); variables.senrStart = [];
        senr.write(sprintf('request%d.mat', k), variables);
        senr.write(sprintf('plan%d.mat', k), struct('cst', {cst}, 'pln', senr.plain(pln)));
    end
    save -v6 scored.mat w scored
"""


def choice(quantity, robustness, phases):
    target = [
        goal("SquaredDeviation", 800, 60, robustness=robustness),
        goal("MinDVH", 200, 70, 95),
        goal("EUD", 40, 60, -8),
    ]
    organ = [goal("SquaredOverdosing", 50, 5, robustness=robustness), goal("MeanDose", 90, 2, 2)]
    objectives = cell(cell(*target), cell(*organ), cell(goal("MaxDVH", 300, 3, 10))).T
    options = {"quantityOpt": quantity} | ({} if phases is None else {"scen4D": phases})
    return {"objectives": objectives, "options": options}


def case(ion, model, *lists, phases=1, errors="nomScen", slow=True):
    dose = DOSE.format(ion=ion, model=model, phases=phases, errors=errors)
    name = f"{ion}-{model}-{phases}-{errors}"
    return pytest.param(dose, list(product(*lists)), id=name, marks=[pytest.mark.slow] * slow)


MODELS = {
    "protons": ("none", "constRBE", "MCN", "WED", "CAR", "LSM"),
    "helium": ("none", "constRBE", "HEL", "LSM"),
    "carbon": ("none", "constRBE", "LEM", "LSM"),
}
ROBUST = ("STOCH", "VWWC", "VWWC_INV", "COWC", "OWC")
CASES = [
    *(
        case(ion, model, QUANTITIES, ["none"], FIRST, slow=model != "LEM")
        for ion, models in MODELS.items()
        for model in models
    ),
    case("protons", "constRBE", ["effect", "BED"], ROBUST, FIRST, errors="wcScen"),
    case("protons", "MCN", BIOLOGICAL, ROBUST, FIRST, errors="wcScen"),
    case("carbon", "LEM", BIOLOGICAL, ROBUST, FIRST, errors="wcScen"),
    # matRad fails on the effect of a constant RBE in several phases.
    case("protons", "constRBE", ["RBExDose", "physicalDose"], ACROSS_PHASES, PHASES, phases=3),
    case("protons", "MCN", BIOLOGICAL, ACROSS_PHASES, PHASES, phases=3),
    case("helium", "HEL", ["RBExDose"], ["none", "STOCH"], ["all"], phases=2, slow=False),
    case("protons", "MCN", BIOLOGICAL, ACROSS_PHASES, ["all"], phases=2, errors="wcScen"),
]


@pytest.mark.parametrize(("dose", "choices"), CASES)
def test_value_and_slope(tmp_path, matrad_root, record_property, dose, choices):
    saved(tmp_path / "choices.mat", {"choices": cell(*(choice(*each) for each in choices))})
    run_matrad(SCORER + dose + SCORE, matrad_root, tmp_path)
    out, misses = io.loadmat(tmp_path / "scored.mat", simplify_cells=True), []
    for k, (theirs, named) in enumerate(zip(out["scored"], choices, strict=True), start=1):
        assert isinstance(theirs, dict), f"matRad fails on {named}: {theirs}"
        loaded = sm.load(tmp_path / "dose.mat", tmp_path / f"plan{k}.mat")
        for ours in (loaded, read_request(tmp_path / f"request{k}.mat").case):
            value, gradient = objective_and_gradient(ours, out["w"])
            assert value == pytest.approx(theirs["value"], rel=1e-5), named
            assert gradient.sum() == pytest.approx(theirs["slope"], rel=1e-4), named
            misses.append(abs(value / theirs["value"] - 1))
    record_property("settings and largest miss", (len(choices), max(misses)))


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["RBExDose", "effect"])
def test_matrad_finds_a_biological_limit_met_and_tight(tmp_path, matrad_root, quantity):
    script = f"""
        [ct, cst, pln] = tinyPatient('carbon', 'LEM'); pln.propOpt.quantityOpt = '{quantity}';
        stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
        cst{{2, 6}} = {{struct(DoseConstraints.matRad_MinMaxDose(0, 6, 'voxelwise'))}};
        pln.propOpt.senr.method = 'conv'; plan = senr_fluenceOptimization(dij, cst, pln);
        highest = 30 * max(plan.RBExDose(setdiff(cst{{2, 4}}{{1}}, cst{{1, 4}}{{1}})));
        save -v6 out.mat highest"""
    run_matrad(script, matrad_root, tmp_path)
    assert io.loadmat(tmp_path / "out.mat")["highest"].item() == pytest.approx(6, rel=2e-3)

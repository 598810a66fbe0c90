"""matRad is the oracle: its own objective, gradient, constraints, cubes and indicators."""

import numpy as np
import pytest
from objective import objective_and_gradient
from octave import run_matrad
from scipy import io
from workspaces import close, goal, result_in, saved

import senr_matrad as sm
from senr_matrad.matfile.values import cell
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.matrad.plans.cubes import result_cubes
from senr_matrad.model.structures import planning_voxels


def test_the_saved_oracle_on_a_coarse_grid(shared):
    path = shared / "matrad-files" / "v3_coarse_grid.mat"
    case, expected = sm.load(path), io.loadmat(path, simplify_cells=True)["expected"]
    for ours, theirs in zip(planning_voxels(case), expected["voxels"], strict=True):
        assert np.array_equal(ours + 1, theirs)
    value, gradient = objective_and_gradient(case, expected["w"])
    assert value == pytest.approx(expected["objective"], rel=1e-6)
    assert close(gradient, expected["gradient"], 1e-5)
    assert close(result_cubes(case, expected["w"])["RBExDose"], expected["RBExDose"], 1e-6)
    scored = sm.evaluate(case, expected["w"], normalize=False, samples=0).as_dict()
    ours = {row["name"]: row["nominal"] for row in scored["plans"][0]["structures"]}
    names = {"mean": "mean_gy", "D_2": "d2_gy", "D_95": "d95_gy", "D_98": "d98_gy"}
    for row in expected["qi"]:
        for theirs, name in names.items():
            assert ours[row["name"]][name] == pytest.approx(35 * row[theirs], rel=1e-5, abs=1e-9)


def robust(kind):
    target = [goal("SquaredDeviation", 800, 60, robustness=kind)]
    return target, [goal("SquaredOverdosing", 50, 5, robustness=kind)]


GOALS = {
    "squared": ([goal("SquaredUnderdosing", 900, 60)], [goal("SquaredDeviation", 3, 4)]),
    "mean": ([goal("MeanDose", 9, 60, 2)], [goal("MeanDose", 5, 0, 1)]),
    "eud": ([goal("EUD", 40, 60, -8)], [goal("EUD", 5, 2, 3.5)]),
    "dvh": ([goal("MinDVH", 200, 70, 95)], [goal("MaxDVH", 20, 3, 10)]),
    **{kind: robust(kind) for kind in ("VWWC", "VWWC_INV", "STOCH", "COWC", "OWC")},
    "mixed": (
        [goal("SquaredOverdosing", 30, 50, robustness="VWWC"), goal("SquaredUnderdosing", 9, 70)],
        [goal("EUD", 5, 2, 3, robustness="STOCH"), goal("MeanDose", 5, 0, 2, robustness="COWC")],
    ),
    "mean with a reference": ([goal("SquaredDeviation", 1, 60)], [goal("MeanDose", 5, 1, 1)]),
}
# Here matRad's gradient is not the derivative of its value; see docs/methods.md.
NOT_ITS_DERIVATIVE = ("mixed", "mean with a reference")
CONSTRAINTS = {
    "dose": goal("MinMaxDose", None, 0, 12, 2),
    "mean": goal("MinMaxMeanDose", None, 0, 4),
    "eud": goal("MinMaxEUD", None, 4, 0, 8),
    "dvh": goal("MinMaxDVH", None, 5, 0, 20),
    "objective": goal("DoseConstraintFromObjective", None, 0.01, 0.001)
    | {"objective": goal("SquaredOverdosing", 1, 2)},
}
# The set-up of matRad_fluenceOptimization, which cannot run here without IPOPT.
POSE = """
    cst = matRad_setOverlapPriorities(cst);
    for i = 1:3, for k = 1:numel(cst{i,6})
        given = cst{i,6}{k};
        if isfield(given, 'objective')
            o = DoseConstraints.matRad_DoseConstraintFromObjective( ...
                given.objective, given.parameters{:});
        else
            o = matRad_DoseOptimizationFunction.createInstanceFromStruct(given);
        end
        cst{i,6}{k} = o.setDoseParameters(o.getDoseParameters() / pln.numOfFractions);
    end, end
    cst = matRad_resizeCstToGrid(cst, dij.ctGrid.x, dij.ctGrid.y, dij.ctGrid.z, ...
                                 dij.doseGrid.x, dij.doseGrid.y, dij.doseGrid.z);
    projection = matRad_ConstantRBEProjection();
    projection.scenarios = find(~cellfun(@isempty, dij.physicalDose))';
    projection.scenarioProb = pln.multScen.scenProb; projection.nominalCtScenarios = 1;
    problem = matRad_OptimizationProblem(projection);
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, matrad_root):
    """A workspace with nine scenarios, LET, a couch angle, and ties on an uneven dose grid."""
    folder = tmp_path_factory.mktemp("oracle")
    write_phantom(folder / "phantom.mat")
    pairs = [cell(cell(*target), cell(*organ)) for target, organ in GOALS.values()]
    saved(folder / "goals.mat", {"goals": cell(*pairs)})
    script = """
        load phantom.mat; load goals.mat;
        ct.x = ct.x + 0.1; ct.y = ct.y - 0.7;
        pln.propStf = struct('gantryAngles', [50 280], 'couchAngles', [15 0], 'bixelWidth', 9, ...
                             'longitudinalSpotSpacing', 6, 'isoCenter', zeros(2, 3));
        pln.propDoseCalc = struct();
        pln.propDoseCalc.doseGrid.resolution = struct('x', 4.5, 'y', 1.5, 'z', 4);
        pln.multScen = matRad_WorstCaseScenarios(ct); pln.multScen.shiftSD = [3 3 3];
        pln.multScen.rangeRelSD = 3; pln.multScen.rangeAbsSD = 0.5;
        stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
        save -v6 case.mat ct cst pln stf dij
        rand('seed', 1); w = rand(dij.totalNumOfBixels, 1);
        w = w * 3.5 / max(dij.physicalDose{1} * w); drawn = cst;
        for g = 1:numel(goals)
            cst = drawn; cst(1:2, 6) = goals{g};
            POSE
            values(g) = problem.matRad_objectiveFunction(w, dij, cst);
            gradients(:, g) = problem.matRad_objectiveGradient(w, dij, cst);
            f = @(h) problem.matRad_objectiveFunction(w * (1 + h), dij, cst);
            slopes(g) = (f(1e-6) - f(-1e-6)) / 2e-6;
        end
        cubes = matRad_calcCubes(w, dij);
        for i = 1:9
            at = num2cell(pln.multScen.linearMask(i, :));
            more = matRad_calcCubes(w, dij, pln.multScen.sub2scenIx(at{:}));
            if i == 1, all = cubes; end
            all = matRad_appendResultGUI(all, more, false, sprintf('scen%d', i));
        end
        save -v6 oracle.mat w values gradients slopes all"""
    run_matrad(script.replace("POSE", POSE), matrad_root, folder)
    return folder


@pytest.fixture(scope="module")
def oracle(folder):
    return io.loadmat(folder / "oracle.mat", simplify_cells=True)


def with_goals(folder, target, organ, name="cst.mat"):
    cst = io.loadmat(folder / "phantom.mat", mat_dtype=True)["cst"]
    cst[0, 5], cst[1, 5] = cst[0, 5] if target is None else cell(*target), cell(*organ)
    with pytest.warns(sm.SenrWarning, match="Several files"):
        return sm.load(folder / "case.mat", saved(folder / name, {"cst": cst}))


@pytest.mark.parametrize("name", GOALS)
def test_value_and_gradient(folder, oracle, name):
    value, gradient = objective_and_gradient(with_goals(folder, *GOALS[name]), oracle["w"])
    at = list(GOALS).index(name)
    assert value == pytest.approx(oracle["values"][at], rel=1e-5)
    assert close(gradient, oracle["gradients"][:, at], 1e-5) != (name in NOT_ITS_DERIVATIVE)
    if name in NOT_ITS_DERIVATIVE:
        assert gradient @ oracle["w"] == pytest.approx(oracle["slopes"][at], rel=1e-5)


def test_cubes_with_let_beams_and_scenarios(folder, oracle):
    ours = result_cubes(sm.load(folder / "case.mat"), oracle["w"])
    assert set(ours) == set(oracle["all"]) and "LET_beam2_scen9" in ours
    for name, cube in oracle["all"].items():
        assert close(ours[name], cube, 1e-6), name


def test_a_model_given_by_name_has_matrads_errors_and_weights(folder):
    pln = io.loadmat(folder / "case.mat", simplify_cells=True, mat_dtype=True)["pln"]
    pln["multScen"] = {
        "model": "wcScen",
        "shiftSD": [3.0] * 3,
        "rangeRelSD": 3.0,
        "rangeAbsSD": 0.5,
    }
    with pytest.warns(sm.SenrWarning, match="Several files"):
        named = sm.load(folder / "case.mat", saved(folder / "pln.mat", {"pln": pln}))
    for ours, theirs in zip(named.scenarios, sm.load(folder / "case.mat").scenarios, strict=True):
        assert (ours.label, ours.weight) == (theirs.label, pytest.approx(theirs.weight))


def test_matrad_finds_our_constraints_met_and_tight(folder, matrad_root):
    for name, constraint in CONSTRAINTS.items():
        case = with_goals(folder, None, [constraint], f"{name}.mat")
        sm.optimize(case, "conv").save(folder / f"{name}_plan.mat")
    script = """
        load case.mat; out = struct(); given_dij = dij;
        for name = {NAMES}
            plan = load([name{1}, '_plan.mat']); out.(name{1}) = 0;
            cube = given_dij; cube.doseGrid = cube.ctGrid;
            cube.physicalDose = {sparse(plan.resultGUI.physicalDose(:))};
            doses = {cube, 1; given_dij, plan.resultGUI.w};
            for g = 1:1 + strcmp(name{1}, 'dose')  % MinMaxDose holds on the dose grid too
                [dij, w] = doses{g, :}; cst = plan.cst;
                POSE
                [~, upper] = problem.matRad_getConstraintBounds(cst);
                found = problem.matRad_constraintFunctions(w, dij, cst);
                out.(name{1}) = max([out.(name{1}); full(found(:)) ./ upper(:)]);
            end
        end
        save -v6 limits.mat out"""
    names = ", ".join(map(repr, CONSTRAINTS))
    run_matrad(script.replace("POSE", POSE).replace("NAMES", names), matrad_root, folder)
    shares = io.loadmat(folder / "limits.mat", simplify_cells=True)["out"]
    assert shares == pytest.approx({**dict.fromkeys(shares, 1), "dvh": shares["dvh"]}, abs=2e-3)
    assert 0.8 < shares["dvh"] <= 1
    assert result_in(folder / "dose_plan.mat")["senr"]["converged"]

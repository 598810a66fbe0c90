"""The warp, against the pencil beam's depths and scenarios in the demo's case."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from objective import objective_and_gradient
from scipy import sparse
from warped import influence_of, warped
from water_phantom import water_case
from workspaces import close, saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.values import cell
from senr_matrad.model.error_sets import NOMINAL, ErrorSet, paper_errors
from senr_matrad.model.resample import linear, nearest
from senr_matrad.model.settings import Settings
from senr_matrad.runtime.lanes import LANES
from senr_matrad.warp.anatomy import Anatomy, Corners
from senr_matrad.warp.estimate import Estimator
from senr_matrad.warp.treatments import systematic_errors
from senr_matrad.warp.view import View

ERRORS = ErrorSet.from_rows([[2.0, -1, 3, 2], [0, 0, 0, 0], [0, 0, 0, -3], [1e-3, 0, 0, 0]])


@pytest.fixture(scope="module")
def demo():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def warp(demo):
    return influence_of(demo, np.sort(demo.structures[2].voxels), ERRORS)


@pytest.mark.parametrize("lines", [slice(None), 0, 1, -1])
def test_the_adjoint_identity(warp, lines):
    rng = np.random.default_rng(0)
    weights, slopes = rng.normal(size=warp.shape[1]), np.zeros(warp.shape[0])
    by_error = slopes.reshape(1 + len(ERRORS), -1)
    by_error[lines] = rng.normal(size=by_error[lines].shape)
    assert np.vdot(warp.forward(weights), slopes) == pytest.approx(
        weights @ warp.adjoint(slopes), 1e-10
    )


def test_zero_error_gives_the_nominal_dose_and_a_tiny_one_nearly(demo, warp):
    weights = np.random.default_rng(1).random(demo.n_spots)
    voxels = np.sort(demo.structures[2].voxels)
    dose = warp.forward(weights).reshape(-1, voxels.size)
    assert close(dose[0], (demo.matrix @ weights)[voxels], 1e-12)
    assert np.array_equal(dose[2], dose[0])
    target = np.isin(voxels, demo.structures[0].voxels)
    assert close(dose[4, target], dose[0, target], 0.01)


def dense(blocks, columns):
    out = np.zeros((blocks.starts.size - 1, -(-columns // LANES), LANES), np.float32)
    rows = np.repeat(np.arange(len(out)), np.diff(blocks.starts))
    out[rows, blocks.groups] = blocks.values[blocks.places]
    return out.reshape(len(out), -1)[:, :columns]


def test_rows_are_those_of_the_operator(warp, monkeypatch):
    monkeypatch.setattr("senr_matrad.influence.pieces.FAINT", 0.0)
    combination = sparse.random_array((40, warp.shape[0]), density=2e-4, rng=0).tocsr()
    spots, weights = np.arange(0, warp.shape[1], 3), np.zeros(warp.shape[1])
    weights[spots] = np.random.default_rng(2).random(spots.size)
    left, right = warp.rows(combination, spots)
    assert close(
        left @ (dense(right, spots.size) @ weights[spots]),
        combination @ warp.forward(weights),
        1e-5,
    )


def test_rows_without_their_faint_weights_still_tell_the_errors_apart(demo):
    warp = influence_of(demo, np.sort(demo.structures[0].voxels), paper_errors(3, 3))
    layers, size, count = 9, demo.structures[0].voxels.size, demo.n_spots
    changes = sparse.kron(np.diff(np.eye(layers), axis=0), sparse.eye_array(size), format="csr")
    left, right = warp.rows(changes, np.arange(count))
    weights = sm.optimize(demo).weights
    true = changes @ warp.forward(weights)
    assert np.std(left @ (dense(right, count) @ weights) - true) < 0.3 * np.std(true)
    assert np.abs(left.sum(axis=1)).max() < 1e-3
    assert left.nnz < changes.nnz * len(demo.beams) * 32 / 4  # of the weights that are stored


def test_doses_under_the_skin_are_near_those_of_matrads_scenarios(demo):
    weights = np.ones(demo.n_spots)
    radii = np.hypot(*demo.grid.positions_mm(np.arange(demo.grid.size)).T[:2])
    voxels = np.flatnonzero((radii > 42) & (radii < 51))
    doses = warped(demo, weights, voxels, paper_errors(3, 3))
    for estimate, scenario in zip(doses[1:], demo.scenarios, strict=True):
        true = (demo.scenario_matrix(scenario) @ weights)[voxels]
        assert np.sqrt(np.mean((estimate - true) ** 2)) < 0.01 * true.max()


def test_target_doses_are_near_those_of_matrads_scenarios(demo):
    voxels, weights = np.sort(demo.structures[0].voxels), sm.optimize(demo, margin=3).weights
    doses = warped(demo, weights, voxels, paper_errors(3, 3))
    for estimate, scenario in zip(doses[1:], demo.scenarios, strict=True):
        true = (demo.scenario_matrix(scenario) @ weights)[voxels]
        assert np.std(estimate - true) < 0.3 * np.std(doses[0] - true), scenario.label


@pytest.mark.parametrize("make", [lambda: sm.load(DEMO_CASE), water_case], ids=["matRad", "own"])
def test_its_plan_is_as_good_as_wcs_on_the_true_scenarios(make):
    case = make()
    plan = sm.optimize(replace(case, scenarios=()), "wc-warp")
    true = objective_and_gradient(case, plan.weights, Settings(method="wc"))[0]
    assert true < 1.04 * sm.optimize(case, "wc").objective


def test_every_solver_and_robustness_works_on_it(demo):
    goals = [sm.EUD(5, 0, 3, robustness="COWC"), sm.MinMaxDose(0, 45, robustness="VWWC")]
    case, errors = demo.with_objectives("Cord", goals), [(2, 2, 0, 2), (-2, 0, 1, -3)]
    best = sm.optimize(case, "wc-warp", errors=errors)
    dose = influence_of(case, np.sort(case.structures[1].voxels), ErrorSet.from_rows(errors))
    assert best.converged and dose.forward(best.weights).max() * 33 < 45.01
    plain = sm.optimize(demo, "wc-warp", errors=errors)
    for solver in ("fista", "chambolle-pock"):
        other = sm.optimize(demo, "wc-warp", errors=errors, solver=solver, start=plain)
        assert other.objective == pytest.approx(plain.objective, rel=0.01)


def test_traced_depths_equal_matrads_with_a_users_density(matrad_root, tmp_path):
    variables = workspace()
    del variables["dij"], variables["stf"]
    hu = variables["ct"]["cubeHU"].item()
    variables["ct"]["cube"] = cell(np.interp(hu, [-1000, 0, 2000], [0.01, 1.05, 2.4]))
    variables["pln"]["propDoseCalc"] = {"useGivenEqDensityCube": True, "calcLET": False}
    variables["pln"]["machine"] = "Generic"
    variables["pln"]["propStf"] = {"gantryAngles": 37.0, "couchAngles": 20.0, "bixelWidth": 9.0}
    folder = sm.calculate_dose(
        saved(tmp_path / "p.mat", variables), tmp_path / "c", engine="octave"
    )
    case = sm.load(folder)
    (beam,), dosed = case.beams, np.unique(case.matrix.indices)
    ours = View(Anatomy(case), replace(beam, depth_mm=None), dosed, 5).depth_mm
    assert np.abs(ours - beam.depth_mm.ravel())[dosed].max() < 0.01  # matRad rounds to 0.001 mm
    assert sm.optimize(replace(case, density=None, ct_hu=None), "wc-warp").converged


def test_it_warns_beyond_its_limits(demo):
    with pytest.warns(sm.SenrWarning, match="only for errors up to"):
        sm.optimize(demo, "wc-warp", setup_mm=8, max_iterations=50)
    whole = sm.Structure("All", "target", demo.structures[2].voxels, [sm.SquaredDeviation(1, 20)])
    wide = replace(demo, structures=[whole], matrix=demo.matrix.sqrt())  # up to the grid's ends
    with pytest.warns(sm.SenrWarning, match="'All' to where no dose was calculated"):
        sm.optimize(wide, "wc-warp", errors=[(0, 0, 5.5, 0)])


def test_depths_at_a_few_voxels_are_those_of_the_whole_cube():
    old = sm.Grid((5, 9, 8), (3.0, 1.0, 1.5), (0, -4, 2), "zxy")
    new = sm.Grid((5, 4, 6), (3.0, 2.5, 2.0), (0, -4, 3), "zxy")
    cube = np.random.default_rng(0).random(old.shape)
    cube[2, 1::3, 4] = np.nan
    corners = Corners(new, old, np.arange(new.size))
    values = cube[*corners.cells.T]
    ours = corners.linear(values)
    assert np.array_equal(corners.nearest(values), nearest(cube, old, new).ravel(), equal_nan=True)
    assert np.isnan(ours).any()
    assert ours == pytest.approx(linear(cube, old, new).ravel(), nan_ok=True)


def test_a_corrected_dose_does_not_follow_the_tracers_noise(demo):
    beam, errors = demo.beams[0], ErrorSet.from_rows([[2.0, 1, 0, 0], [2, 1, 0, 3], [0, 0, 0, 3]])
    dosed = np.unique(demo.matrix[:, beam.spots].indices)
    view = View(Anatomy(demo), beam, dosed, 5)
    traced, kept = (view.points_mm(dosed, errors, retrace)[..., 2] for retrace in (True, False))
    assert traced[1] == pytest.approx(1.03 * traced[0], nan_ok=True)
    assert np.array_equal(traced[2], kept[2], equal_nan=True)
    assert np.nanmax(np.abs(traced[0] - kept[0])) > 0.1
    assert kept[0] == pytest.approx(view.depth_mm[dosed], nan_ok=True)
    weights, corrected = np.ones(demo.n_spots), replace(demo, correction=np.zeros(demo.grid.size))
    untraced = warped(demo, weights, dosed, errors, sampled=True)
    assert np.array_equal(warped(corrected, weights, dosed, errors), untraced)
    assert not np.array_equal(warped(demo, weights, dosed, errors), untraced)


def test_many_sampled_errors_give_the_doses_of_a_few(demo):
    errors = NOMINAL + systematic_errors(3, 3, 170, seed=0)
    weights, voxels = (
        np.random.default_rng(3).random((2, demo.n_spots)),
        np.arange(0, demo.grid.size, 7),
    )
    estimator = Estimator(demo, weights, errors)
    many = np.array(list(estimator.doses(voxels, errors, sampled=True)))[:20]
    few = np.array(list(estimator.doses(voxels, errors[:20], sampled=True)))
    assert np.array_equal(many[0], few[0])
    assert 0 < np.abs(many - few).max() < 2e-3 * few.max()
    assert np.std(many - few) < 1e-4 * few.max()

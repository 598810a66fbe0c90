"""Hard constraints hold in the saved cube, and structures with no voxel are told apart."""

from dataclasses import replace

import numpy as np
import pytest
from objective import objective_and_gradient
from water_phantom import GRID, water_case

import senr_matrad as sm
from senr_matrad.model.resample import to_ct_grid

pytestmark = pytest.mark.filterwarnings("ignore:The problem is not convex")

CT = sm.Grid((43, 43, 23), (1.5, 1.5, 1.5), (-31.5, -31.5, -16.5))
X, Y, Z = CT.positions_mm(np.arange(CT.size)).T
TARGET = np.flatnonzero(X**2 + Y**2 + 2 * Z**2 < 100)
CORD = np.flatnonzero((X - 17) ** 2 + Y**2 < 30)
EVEN, SLACK_GY = sm.SquaredDeviation(100, 60), 60e-4


def fine_ct(target=(), cord=(), errors=(), more=()):
    """The water phantom, with its contours on a CT of half the dose grid's voxel size."""
    structures = [
        sm.Structure("CTV", "target", TARGET, [EVEN, *target], 1),
        sm.Structure("Cord", "oar", CORD, cord, 2),
        sm.Structure("Body", "oar", np.arange(CT.size), [sm.SquaredOverdosing(300, 10)], 3),
        *more,
    ]
    cubes = {"ct_hu": np.zeros(CT.shape), "density": np.ones(CT.shape)}
    return replace(water_case(errors), ct_grid=CT, structures=structures, **cubes)


def cube_gy(plan, matrix=None):
    matrix = plan.case.matrix if matrix is None else matrix
    return to_ct_grid(plan.case, 33 * (matrix @ plan.weights)).ravel()


@pytest.mark.parametrize(
    ("on", "constraint", "measure", "limit"),
    [
        ("target", sm.MinMaxDose(57, 66), lambda d: -d.min(), -57),
        ("target", sm.MinMaxDVH(57, 98, 100), lambda d: -np.quantile(d, 0.02, method="lower"), -57),
        ("target", sm.MinMaxEUD(-10, 59, 70), lambda d: -(np.mean(d**-10.0) ** -0.1), -59),
        ("target", sm.MinMaxMeanDose(60, 70), lambda d: -d.mean(), -60),
        ("cord", sm.MinMaxDose(0, 12), np.max, 12),
        ("cord", sm.MinMaxMeanDose(0, 1), np.mean, 1),
    ],
)
def test_a_constraint_holds_and_binds_on_the_cts_voxels(on, constraint, measure, limit):
    plan = sm.optimize(fine_ct(**{on: [constraint]}), "conv")
    value = measure(cube_gy(plan)[TARGET if on == "target" else CORD])
    assert plan.converged and limit - 0.05 < value <= limit + SLACK_GY
    free = fine_ct(**{on: [sm.SquaredOverdosing(1, 1000)]})  # the same overlap, at no cost
    assert plan.objective == pytest.approx(objective_and_gradient(free, plan.weights)[0])


@pytest.mark.parametrize(("method", "slack_gy"), [("conv", 2 * SLACK_GY), ("wc-warp", 0.3)])
def test_it_holds_there_under_errors(method, slack_gy):
    errors = [(2, 0, 0, 0), (0, 0, 0, -3)]
    case = fine_ct([sm.MinMaxDose(55, robustness="VWWC")], errors=errors)
    plan = sm.optimize(case, method, errors=errors if method == "wc-warp" else None)
    lowest = min(cube_gy(plan, s.matrix)[TARGET].min() for s in case.scenarios)
    assert lowest == pytest.approx(55, abs=slack_gy)


def test_it_holds_there_beside_goals():
    goals = [sm.Goal("Cord", "Mean[Gy] min")]
    plan = sm.optimize(fine_ct([sm.MinMaxDose(57, 66)]), goals=goals)
    assert cube_gy(plan)[TARGET].min() >= 57 - SLACK_GY


def test_a_constraint_leaves_out_what_a_lower_priority_number_takes():
    case = fine_ct()
    plan = sm.optimize(case.with_objectives("Body", [sm.MinMaxDose(0, 55)]), "conv")
    cube = cube_gy(plan)
    assert np.delete(cube, TARGET).max() == pytest.approx(55, abs=0.05)
    assert cube[TARGET].max() > 59


@pytest.mark.parametrize(
    ("low", "high", "size"), [(95, 95, 552), (50, 50, 551), (94.99, 95.01, 552)]
)
def test_a_volume_between_two_counts_of_voxels_gets_its_dose(low, high, size):
    voxels = np.argsort(np.linalg.norm(GRID.positions_mm(np.arange(GRID.size)), axis=1))[:size]
    wishes = [sm.SquaredDeviation(100, 62), sm.MinMaxDVH(60, low, high)]
    case = water_case(())
    target, body = sm.Structure("CTV", "target", voxels, wishes), case.structures[2]
    case = replace(case, structures=[target, body])
    doses = np.sort(sm.optimize(case, "conv").dose_gy().ravel()[voxels])[::-1]
    assert 60 <= doses[int(np.ceil(low / 100 * size)) - 1] < 60.02
    assert np.count_nonzero(doses >= 60) == np.ceil(low / 100 * size)


@pytest.mark.parametrize(
    ("voxels", "words"),
    [
        ([], r"is empty, .* Draw its contour"),
        (np.flatnonzero((X == 0) & (Y == 21) & (Z == 0)), r"has no voxels .* with a finer"),
        (TARGET, r"has no voxels .* overlap priorities, .* lower priority number"),
    ],
    ids=["never drawn", "between dose voxels", "covered"],
)
def test_a_structure_with_no_voxel_gets_its_own_cause(voxels, words):
    lens = sm.Structure("Lens", "oar", voxels, [sm.SquaredOverdosing(1, 5)], 2)
    with pytest.warns(sm.SenrWarning, match=f"'Lens' {words}"):
        sm.optimize(fine_ct(more=[lens]), "conv")

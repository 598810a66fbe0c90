"""Bragg peaks that are sharper than the dose voxels, among others that are not."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import senr_matrad as sm
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.warp.estimate import Estimator

ERRORS = ErrorSet.from_rows([[0, 0, 0, -3.0], [0, 0, 0, 3.0]])


def block(side_mm, deepest_falloff_mm, offset_mm=0.0):
    """One beam into water. Its two deepest layers have that falloff, and the other four 3.6 mm."""
    counts = round(54 / side_mm), round(24 / side_mm), round(24 / side_mm)
    grid = sm.Grid(counts, (side_mm,) * 3, (side_mm / 2, *[side_mm / 2 - 12] * 2))
    x, y, z = grid.positions_mm(np.arange(grid.size)).T[..., None]
    ranges, u, v = (a.ravel() for a in np.meshgrid(np.arange(27, 43, 3), [-5, 0, 5], [-5, 0, 5]))
    sigmas = np.where(ranges > 37, deepest_falloff_mm, 3.6) / 1.126

    def matrix(percent):
        past = x * (1 + percent / 100) - ranges - offset_mm
        peak = np.exp(-0.5 * (past / np.where(past > 0, sigmas, 4)) ** 2)
        dose = np.where(past > 0, peak, 0.35 + 0.65 * peak)
        dose *= np.exp(-((y - u) ** 2 + (z - v) ** 2) / 50)
        return sparse.csc_array(np.where(dose > 1e-3, dose, 0).astype(np.float32))

    inside = np.flatnonzero((abs(x - 35) < 8) & (abs(y) < 5) & (abs(z) < 5))
    structures = [
        sm.Structure("CTV", "target", inside, [sm.SquaredDeviation(100, 60)]),
        sm.Structure("Body", "oar", np.arange(grid.size), priority=2),
    ]
    scenarios = [sm.Scenario(matrix(each), range_percent=each) for each in (-3.0, 3.0)]
    beams = [sm.Beam((1, 0, 0), np.arange(ranges.size))]
    return sm.Case(
        matrix(0), grid, structures, beams, scenarios=scenarios, density=np.ones(grid.shape)
    )


def miss(case):
    """The estimate's largest error in the target, as a share of the highest dose."""
    voxels, weights = case.structures[0].voxels, np.ones(case.n_spots)
    estimates = np.array(list(Estimator(case, weights[None], ERRORS).doses(voxels, ERRORS)))[:, 0]
    true = np.array([(s.matrix @ weights)[voxels] for s in case.scenarios])
    return np.abs(estimates - true).max() / true.max()


@pytest.mark.parametrize("offset_mm", np.arange(0, 3, 0.5))
def test_a_few_sharp_layers_are_warned_of_wherever_the_voxels_meet_them(offset_mm):
    with warnings.catch_warnings(action="error"):
        blunt = miss(block(3.0, 3.6, offset_mm))
    with pytest.warns(sm.SenrWarning, match="too sharp for the warp.*use method 'wc'"):
        assert miss(block(3.0, 1.3, offset_mm)) > 1.5 * blunt


def test_the_cures_work():
    coarse = block(3.0, 1.3)
    with pytest.warns(sm.SenrWarning, match="too sharp"):
        before = miss(coarse)
    with warnings.catch_warnings(action="error"):
        assert miss(block(1.0, 1.3)) < before / 5
        goals = [sm.Goal("CTV", "D98%[%] >= 85", "voxelwise")]
        plan = sm.optimize(coarse, "wc", goals=goals, errors=[(0, 0, 0, -3), (0, 0, 0, 3)])
    voxels = coarse.structures[0].voxels
    lowest = np.min([(s.matrix @ plan.weights)[voxels] for s in coarse.scenarios], axis=0)
    assert np.mean(lowest >= 0.85 * 60) >= 0.98

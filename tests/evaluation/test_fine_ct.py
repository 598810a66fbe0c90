"""On a CT much finer than the dose grid, few voxels are read, and the figures are those of all."""

from dataclasses import replace

import numpy as np
import pytest
from water_phantom import ERRORS, matrix, water_case

import senr_matrad as sm
from senr_matrad.model.interpolation import corner_voxels
from senr_matrad.model.resample import to_ct_grid

# It reaches beyond the dose grid on both sides of z, and some of its planes lie on the grid's.
CT_GRID = sm.Grid((37, 90, 83), (1.0, 0.7, 0.75), (-17.5, -31.2, -31.5), "zxy")
SHEET = """structure,goal,under,prescription
CTV,Min[Gy] >= 54,voxelwise,60
CTV,Max[Gy] <= 66,worst,60
Cord,Max[Gy] <= 45,nominal,
"""


@pytest.fixture(scope="module")
def fine():
    case = water_case()
    x, y, z = CT_GRID.positions_mm(np.arange(CT_GRID.size)).T
    masks = {
        "CTV": x**2 + y**2 + 2 * z**2 < 100,
        "Cord": ((x - 19) ** 2 + y**2 < 20) & (np.abs(z) < 12),
        "Body": np.abs(z) < 16,
    }
    structures = [replace(s, voxels=np.flatnonzero(masks[s.name])) for s in case.structures]
    cubes = {"ct_hu": np.zeros(CT_GRID.shape), "density": np.ones(CT_GRID.shape)}
    return replace(case, ct_grid=CT_GRID, structures=structures, **cubes)


def test_the_corners_of_any_structure_hold_its_extremes(fine):
    rng = np.random.default_rng(0)
    for _ in range(60):
        mask, first = np.zeros(CT_GRID.shape, bool), rng.integers(-6, CT_GRID.shape).clip(0)
        mask[tuple(slice(at, at + rng.integers(1, 14)) for at in first)] = True
        voxels = rng.permutation(np.flatnonzero(mask))
        voxels = voxels[: 1 + int(voxels.size * rng.choice([0.9, 1]))]
        corners = corner_voxels(fine, voxels)
        dose = to_ct_grid(fine, rng.normal(size=fine.grid.size)).ravel()
        assert dose[corners].max() == pytest.approx(dose[voxels].max(), abs=1e-12)
        assert dose[corners].min() == pytest.approx(dose[voxels].min(), abs=1e-12)
    body = fine.structures[2].voxels
    assert corner_voxels(fine, body).size < body.size / 5


def test_a_plan_meets_its_extremes_in_all_voxels_as_the_verdict_says(fine, tmp_path):
    (tmp_path / "goals.csv").write_text(SHEET)
    plan = sm.optimize(fine, goals=tmp_path / "goals.csv", error_set="axes")
    on_grid = [33 * (matrix(e).astype(float) @ plan.weights) for e in [np.zeros(4), *ERRORS]]
    doses = np.array([to_ct_grid(fine, dose).ravel() for dose in on_grid])
    cord, target, body = (doses[:, structure.voxels] for structure in fine.structures)
    wanted = target.min(), target.max(), cord[0].max()
    assert [goal["value"] for goal in plan.goals] == pytest.approx(wanted, rel=1e-6)
    assert all(goal["met"] for goal in plan.goals)
    spots = {(spot.kind, spot.under): spot.dose_gy for spot in plan.verdict.extremes}
    outside = np.setdiff1d(fine.structures[2].voxels, fine.structures[1].voxels)
    assert spots["hottest", "voxelwise"] == pytest.approx(body.max(), rel=1e-6)
    highest_gy = doses[0, outside].max()
    assert spots["hottest outside the targets", "nominal"] == pytest.approx(highest_gy, rel=1e-6)

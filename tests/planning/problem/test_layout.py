import numpy as np
import pytest
from water_phantom import water_case

from senr_matrad.planning.goals.problem import pose_goals
from senr_matrad.planning.task import Task
from senr_matrad.sheets.settings import settings_from


def test_doses_under_errors_are_kept_only_where_a_goal_reads_them():
    case, goals = water_case(), [("CTV", "D98%[%] >= 95", "voxelwise"), ("Body", "Mean[Gy] min")]
    task = Task.of(case, settings_from(goals=goals, method="wc-warp", beam_error_mm=0))
    problem = pose_goals(task, {0: np.zeros(case.grid.size, bool)})
    moved, unmoved = problem.cst.layout.blocks
    assert (moved.lines, unmoved.lines) == (29, 1)
    assert moved.voxels.size < unmoved.voxels.size / 2
    size = 29 * moved.voxels.size + unmoved.voxels.size + len(problem.limits)
    weights = np.random.default_rng(0).random(case.n_spots + len(problem.limits))
    dose = problem.program.influence.forward(weights)
    assert dose.size == size
    body = problem.limits[1].readings[0]
    nominal = case.matrix.astype(float) @ weights[: case.n_spots]
    assert body.doses(dose)[0] == pytest.approx(nominal[body.sites])

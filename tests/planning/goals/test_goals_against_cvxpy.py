"""On convex sheets, each level is that of a lexicographic solve in CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from synthetic import FRACTIONS, RBE, cvxpy_objective, small_case

import senr_matrad as sm
from senr_matrad.model.resample import to_ct_grid
from senr_matrad.planning.goals import constants

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

SHEETS = {
    "two minima": [
        ("target", "Min[Gy] >= 50", "nominal", 1),
        ("target", "Max[Gy] <= 75", "nominal", 1),
        ("organ", "Mean[Gy] min", "nominal", 2),
        ("body", "Mean[Gy] min", "nominal", 3),
    ],
    "a limit that is missed": [
        ("target", "Min[%] >= 90", "nominal", 1),
        ("target", "Max[%] <= 120", "nominal", 2),
        ("organ", "Max[cGy] <= 500", "nominal", 3),
        ("body", "Mean[Gy] min", "nominal", 4),
    ],
    "the organ first": [
        ("organ", "Mean[Gy] <= 8", "nominal", 1),
        ("body", "Max[Gy] <= 80", "nominal", 2),
        ("target", "Min[Gy] >= 59", "nominal", 3),
    ],
    "under errors": [
        ("target", "Min[Gy] >= 45", "voxelwise", 1),
        ("body", "Max[Gy] <= 90", "worst", 1),
        ("organ", "Mean[Gy] min", "worst", 2),
    ],
    "a voxelwise mean": [
        ("target", "Min[Gy] >= 45", "worst", 1),
        ("target", "Mean[Gy] <= 65", "nominal", 2),
        ("organ", "Mean[Gy] min", "voxelwise", 3),
    ],
    "only limits": [
        ("target", "Min[Gy] >= 52", "nominal", 1),
        ("organ", "Mean[Gy] <= 22", "nominal", 2),
    ],
}


def in_gy(goal, value):
    return value * {"Gy": 1, "cGy": 0.01, "%": 0.6}[goal.criterion.unit]


def miss_of(case, goal, x):
    """By how many Gy the goal is missed, from the definitions alone."""
    voxels = next(s.voxels for s in case.structures if s.name == goal.structure)
    others = [] if goal.under == "nominal" else [s.matrix for s in case.scenarios]
    sign, doses = goal.criterion.sign, []
    for matrix in (case.matrix, *others):
        on_ct = np.array([to_ct_grid(case, column).ravel() for column in matrix.toarray().T]).T
        doses.append(sign * FRACTIONS * RBE * on_ct[voxels].astype(float) @ x)
    if goal.under == "voxelwise":
        doses = [cp.maximum(*doses)]
    values = [cp.mean(d) if goal.criterion.kind == "Mean" else cp.max(d) for d in doses]
    return cp.pos(cp.max(cp.hstack(values)) - sign * in_gy(goal, goal.criterion.limit or 0))


def planned(case, sheet, **settings):
    goals = [sm.Goal(*row) for row in sheet]
    if any(goal.under != "nominal" for goal in goals):
        settings["errors"] = [(*s.shift_mm, 0) for s in case.scenarios]
    return goals, sm.optimize(case, goals=goals, default_goals=False, tolerance=2e-4, **settings)


def assert_lexicographic(case, sheet):
    """Each level is held 3% from its best value, given the levels before it, held likewise."""
    goals, plan = planned(case, sheet)
    assert plan.converged and plan.convex
    x = cp.Variable(case.n_spots, nonneg=True)
    objective, held = cvxpy_objective(case, x) if case.grid == case.ct_grid else (0, [])
    for priority in sorted({goal.priority for goal in goals}):
        level = [goal for goal in goals if goal.priority == priority]
        misses = [miss_of(case, goal, x) for goal in level]
        best = cp.Problem(cp.Minimize(sum(misses)), held).solve(solver="CLARABEL")
        allowed = [0.0] * len(level)
        if best > 1e-6:
            (goal,) = level
            limit, sign = in_gy(goal, goal.criterion.limit or 0), goal.criterion.sign
            allowed = [best + 0.03 * (limit + sign * best)]
        x.value = plan.weights
        for miss, most in zip(misses, allowed, strict=True):
            ours = float(miss.value)
            assert ours <= most + (max(3e-3 * most, 0.03) if most else 1e-6)
            # The level is held there, not nearer to its best, so those after it had that room.
            held.append(miss <= most + 1e-6)
    return plan, cp.Problem(cp.Minimize(objective), held)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", SHEETS)
def test_each_level_is_cvxpys(name, seed):
    assert_lexicographic(small_case(seed), SHEETS[name])


def test_the_objectives_come_last(monkeypatch):
    monkeypatch.setattr(constants, "CONFORMAL", 0.0)
    monkeypatch.setattr(constants, "ANY_DOSE", 0.0)
    plan, last = assert_lexicographic(small_case(), SHEETS["only limits"])
    assert plan.objective > 1.01 * sm.optimize(small_case(), "conv").objective
    assert plan.objective == pytest.approx(last.solve(solver="CLARABEL"), rel=5e-3)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("row", "goal", "change"), [(0, "Min[%] >= {}", (85, -1)), (1, "Max[Gy] <= {}", (75, 1))]
)
def test_what_a_limit_costs_is_what_relaxing_it_gains(seed, row, goal, change):
    def spared(limit):
        sheet = [("target", "Min[%] >= 85"), ("target", "Max[Gy] <= 75")]
        sheet[row] = "target", goal.format(limit)
        return planned(small_case(seed), [*sheet, ("organ", "Mean[Gy] min", "", 2)])[1].goals[2]

    limit, way = change
    gain = spared(limit - way / 2)["value"] - spared(limit + way / 2)["value"]
    costs = {cost["limit"]: cost for cost in spared(limit)["costs"]}
    cost = costs[f"target {goal.format(limit)} (nominal)"]
    assert cost["rate"] == pytest.approx(gain, rel=1 / 3)
    assert cost["text"].startswith("each point of" if row == 0 else "each Gy of")


def test_hard_constraints_come_first():
    case = small_case(organ=[sm.SquaredOverdosing(40, 25), sm.MinMaxMeanDose(0, 8)])
    plan, _ = assert_lexicographic(case, SHEETS["the organ first"][1:])
    assert "MinMaxMeanDose on 'organ'" in plan.goals[1]["blocked_by"]


def test_goals_are_on_the_cts_voxels():
    case = small_case()
    ct_grid = sm.Grid((10, 12, 12), (2.2, 2.1, 2.2), (0.4, 0.3, 0.2))
    index = np.arange(ct_grid.size).reshape(ct_grid.shape)
    voxels = index[3:6, 4:8, 3:7], index[7:9, 2:9, 2:9], index
    drawn = [replace(s, voxels=v.ravel()) for s, v in zip(case.structures, voxels, strict=True)]
    assert_lexicographic(replace(case, structures=drawn, ct_grid=ct_grid), SHEETS["two minima"])

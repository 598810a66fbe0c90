"""Solve a worst-case problem: from a rough plan, on a growing set of voxels.

1. Unless there is a plan to start from, take a few steps towards a plan with a margin.
2. Take the voxels whose dose may come near a penalty, and minimise on those.
3. If the voxels that are left out add too much to the objective, take them too, and repeat.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import muted
from ...model.error_sets import ErrorSet
from ...model.settings import Settings
from ...runtime.arrays import Floats
from ...solvers import driver
from ...solvers.corrected_newton import CorrectedNewton
from ...solvers.newton import Newton, is_cold
from ..problem.formulate import Problem
from ..problem.regions import Region, Scope, regions
from ..runs import Runs
from ..task import Task, pose
from .warm_start import WarmStart
from .working_voxels import WorkingVoxels, sampled

_ROUGH_STEPS = 5
_FIRST_TOLERANCE = 3.0  # a step or two; by then the dose lies about where it will end
_LEFT_OUT = 0.1  # of the tolerance, for what the voxels that are not taken may cost


def plan_for_worst(
    task: Task, runs: Runs, earlier: object
) -> tuple[Problem, driver.Result, float, WarmStart]:
    """The last problem, its result, what the voxels that it leaves out add, and a warm start."""
    case, weights, made_for = task.case, runs.start, (task.method.name, task.errors, task.case.grid)
    own_regions = regions(case, task.settings.margin)
    if task.method.warps:
        own_regions = [sampled(case, region) for region in own_regions]
        if runs.solver is Newton:
            runs.solver = CorrectedNewton
    warm = earlier if isinstance(earlier, WarmStart) else None
    if weights is not None:  # bare weights, such as MATLAB's, may be those of the case's last plan
        warm = warm or case.derived.get("last plan", made_for, lambda: None)
    if warm and (warm.made_for != made_for or not np.array_equal(warm.weights, weights)):  # type: ignore[arg-type]
        warm = None
    if not runs.damping and (weights is None or is_cold(weights, 0.0)):
        weights = rough_plan(task, task.errors, weights, partial(regions, case))

    working = WorkingVoxels(case, own_regions, task.errors if task.method.warps else ErrorSet())
    working.take(working.near(weights) if warm is None else warm.taken)
    first = working.is_partial and warm is None and runs.tolerance < _FIRST_TOLERANCE
    while True:
        with muted() if runs.iterations else nullcontext():
            problem = pose(task, Scope(working.regions()))
        problem, weights = runs.prepared(problem, weights)
        if warm is not None:
            warm.apply(problem)
        result = runs.minimise(problem, weights, _FIRST_TOLERANCE if first else None)
        weights = result.point.weights
        warm = WarmStart.of(made_for, weights, problem, working.taken)
        near = working.near(weights)
        if not (first and result.converged):
            cost = working.cost_of(near, weights)
            share = cost / (result.point.exact + problem.program.negligible)
            if share <= _LEFT_OUT * runs.tolerance or not result.converged:
                break
        working.take(near)
        first = False
        del problem, result  # frees their warp as soon as the next one is made
    case.derived.update("last plan", made_for, lambda _: warm)
    return problem, result._replace(gap=result.gap + share), cost, warm


def rough_plan(
    task: Task, errors: ErrorSet, start: Floats | None, with_margin: Callable[[float], list[Region]]
) -> Floats:
    """A few steps towards a plan with a margin, which cost far less than steps under errors."""
    size = max(errors.largest_shift_mm, errors.largest_range_percent)
    with muted():
        grown = []
        for region in with_margin(task.settings.margin + 1.5 * size):
            functions = [replace(each, robustness="none") for each in region.functions]
            grown.append(region._replace(structure=replace(region.structure, objectives=functions)))
        problem = pose(Task.of(task.case, Settings(method="conv")), Scope(grown))
    program, weights = problem.program, problem.plain_weights if start is None else start
    solver = Newton(program, np.clip(weights, program.lower, program.upper))
    for _ in range(_ROUGH_STEPS):
        solver.step()
    return solver.point.weights

"""The way to a worst-case plan: a rough start, working voxels, and what was learnt before."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...errors import muted
from ...model.case import Case
from ...model.settings import Settings
from ...runtime.arrays import Floats
from ...runtime.memo import fingerprint
from ...solvers import driver
from ...solvers.newton import Newton, is_cold
from ..methods import errors_for, pose
from ..problem.formulate import Problem
from ..problem.regions import regions
from ..runs import Runs
from .warm_start import EarlierPlans, Learnt
from .working_voxels import WorkingVoxels

_ROUGH_STEPS = 5
_FIRST_TOLERANCE = 0.5  # by then the dose lies about where it will end
_LEFT_OUT = 0.1  # of the tolerance, for what the voxels that are not taken may cost


def plan_for_worst(case: Case, runs: Runs) -> tuple[Problem, driver.Result, float]:
    """The last problem and its result, and what the voxels that it leaves out add to that."""
    settings, weights = runs.settings, runs.start
    errors, parts = errors_for(case, settings), regions(case, settings.margin)
    earlier = EarlierPlans(case.matrix, (settings.method, fingerprint(errors)))
    learnt = None if weights is None else earlier.recall(weights)
    if not runs.damping and (weights is None or is_cold(weights, 0.0)):
        weights = _rough_plan(case, settings, errors, weights)

    working = WorkingVoxels(case, parts, errors if settings.method == "wc-warp" else None)
    if learnt is None:
        working.take(working.near(weights))
    else:
        working.take(learnt.taken)
    first = working.is_partial and learnt is None and runs.tolerance < _FIRST_TOLERANCE
    while True:
        with muted() if runs.iterations else nullcontext():
            problem = pose(case, settings, working.regions())
        problem, weights = runs.prepared(problem, weights)
        if learnt is not None:
            learnt.apply(problem)
        result = runs.minimise(problem, weights, _FIRST_TOLERANCE if first else None)
        weights, learnt = result.point.weights, Learnt.of(problem, working.taken)
        near = working.near(weights)
        if not (first and result.converged):
            cost = working.cost_of(near, weights)
            share = cost / (result.point.exact + problem.program.negligible)
            if share <= _LEFT_OUT * runs.tolerance or not result.converged:
                earlier.keep(weights, learnt)
                return problem, result._replace(gap=result.gap + share), cost
        working.take(near)
        first = False
        del problem, result  # frees their warp as soon as the next one is made


def _rough_plan(case: Case, settings: Settings, errors: Floats, start: Floats | None) -> Floats:
    """A few steps towards a plan with a margin, which cost far less than steps under errors."""
    size = max(
        np.linalg.norm(errors[:, :3], axis=1).max(initial=0), abs(errors[:, 3]).max(initial=0)
    )
    with muted():
        parts = []
        for region in regions(case, settings.margin + 1.5 * size):
            functions = [replace(each, robustness="none") for each in region.functions]
            parts.append(region._replace(structure=replace(region.structure, objectives=functions)))
        problem = pose(case, Settings(method="conv"), parts)
    program, weights = problem.program, problem.plain_weights if start is None else start
    solver = Newton(program, np.clip(weights, program.lower, program.upper))
    for _ in range(_ROUGH_STEPS):
        solver.step()
    return solver.point.weights

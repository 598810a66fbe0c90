"""Plan to goals within the time that is given."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...model.error_sets import ErrorSet
from ...runtime.arrays import Floats
from ...runtime.progress import bar
from ...solvers.driver import Result
from ...solvers.minimum_weight import with_minimum_weight
from ...solvers.program import Program
from ..feasibility import require_feasible
from ..problem.formulate import Problem
from ..runs import Runs
from ..task import Task
from ..worst_case.plan import rough_plan
from . import constants
from .conformal import cst_regions
from .convex import Ask, State
from .outcome import records_of
from .priorities import Level, Priorities, levels_of
from .problem import pose_goals
from .solver import GoalSolver
from .warm_start import LAST, Ending, GoalStart, Rank


class GoalPlan(NamedTuple):
    """The cst's problem, the result, the goals' records; whether it was cut short, and by whom."""

    problem: Problem
    result: Result
    goals: list[dict[str, Any]]
    default_goals: list[dict[str, Any]]
    is_convex: bool
    stopped: bool
    interrupted: bool
    warm_start: GoalStart


class _Stop(Exception):
    """The time or the iterations have run out. The message says which."""


def plan_to_goals(task: Task, runs: Runs, progress: bool, warm_start: object) -> GoalPlan:
    settings = task.settings
    deadline = time.perf_counter() + (settings.time_limit or math.inf)
    with bar("Meeting goals", len(settings.goals or ()), progress, unit=" goal") as shown:
        shown.set_postfix_str("setting up")
        problem = pose_goals(task)
        cst, weights = runs.prepared(problem.cst, runs.start)
        problem = replace(problem, cst=cst)
        earlier: dict[Rank, Ending] = {}
        if isinstance(warm_start, GoalStart) and not (runs.damping or cst.builder.limits):
            earlier = warm_start.endings_for(task, problem)
        if not (runs.damping or earlier):  # so that the plan does not depend on the start
            robust = any(own.goal.under != "nominal" for own in problem.limits)
            errors = task.errors if robust or task.method.worst_case else ErrorSet()
            weights = rough_plan(
                task._replace(errors=errors),
                None,
                partial(cst_regions, task.case, problem.prescribed),
            )
        if cst.builder.limits:  # hard constraints come before every goal
            alone = runs.minimise(cst, weights, runs.tolerance)
            require_feasible(cst, alone.point, alone)
            weights = alone.point.weights

        def observe() -> None:
            if solver.steps and time.perf_counter() > deadline:
                raise _Stop(f"Stopped at the time limit of {settings.time_limit:g} s.")
            if solver.steps >= (settings.max_iterations or math.inf):
                raise _Stop(f"Stopped at the limit of {settings.max_iterations} iterations.")
            runs.observe(passes[-1].best.weights[: task.case.n_spots])

        def show(level: Level, done: int) -> None:
            shown.total, shown.n = len(problem.limits), done
            shown.set_postfix_str("; ".join(str(own.goal) for own in level) or "the objectives")

        def run(levels: list[Level], state: State, lower: Floats, upper: Floats) -> Priorities:
            known = {} if passes else earlier
            passes.append(
                Priorities(solver, levels, state, lower, upper, runs.tolerance, show, known)
            )
            passes[-1].run()
            return passes[-1]

        solver, passes = GoalSolver(problem, observe), list[Priorities]()
        stopped, interrupted = "", False
        try:
            bounds = cst.program.lower, cst.program.upper
            first = earlier[LAST].state if earlier else solver.start(weights)
            found = run(levels_of(problem.limits), first, *bounds)
            if settings.min_weight:
                found = _deliverable(found, settings.min_weight, run)
        except (_Stop, KeyboardInterrupt) as stop:
            if not passes:
                raise
            interrupted, found = isinstance(stop, KeyboardInterrupt), passes[-1]
            stopped = str(stop) if isinstance(stop, _Stop) else "Interrupted."
            solver.observe = lambda: None
            found.stop()
    weights, least = found.best.weights[: task.case.n_spots], settings.min_weight
    if stopped:  # there is no time left to do better than rounding
        light = (weights > 0) & (weights < least)
        weights = np.where(light, least * (weights >= least / 2), weights)
    state = solver.start(weights)
    records = records_of(task, found, solver.seen(state), stopped)
    message = "The optimality test passed." if found.converged else "The solver stalled."
    point = cst.program.point(weights)
    result = Result(
        point, found.converged and not stopped, stopped or message, found.gap, solver.steps
    )
    count, convex = len(settings.goals or ()), all(own.is_convex for own in problem.limits)
    warm = GoalStart.of(task, problem, passes[0].endings)
    return GoalPlan(
        cst, result, records[:count], records[count:], convex, bool(stopped), interrupted, warm
    )


def _deliverable(
    free: Priorities,
    minimum: float,
    run: Callable[[list[Level], State, Floats, Floats], Priorities],
) -> Priorities:
    """Choose which spots are on, and go through the levels again with those.

    The choice is made for the plan that serves all levels. If that loses a goal which was met, it
    is made again for fewer levels, so that no goal is lost for the sake of a later one.
    """
    levels, source, tried = list(free.levels), free, list[Priorities]()

    def lost(found: Priorities) -> list[bool]:
        return [
            any(own in found.rates and own not in free.rates for own in each) for each in levels
        ]

    while True:
        tried.append(run(levels, *_rounded(source, minimum)))
        first = next((k for k, is_lost in enumerate(lost(tried[-1])) if is_lost), len(levels))
        count = next(
            (k for k in range(first + 1, len(levels)) if not levels[k][0].has_limit), first + 1
        )
        if count >= len(source.levels):
            return min(tried, key=lost)
        source = run(levels[:count], free.best._replace(forces={}), free.lower, free.upper)


def _rounded(found: Priorities, minimum: float) -> tuple[State, Floats, Floats]:
    """The plan with each spot off or at least at `minimum`, and bounds that keep it so."""
    solver, state, aims = found.solver, found.best, dict(found.held)
    for limit, aim in aims.items():  # limits that are met give way last
        force = sum(own.values.sum() for own in state.forces.get(limit, ()))
        price = max(force, limit.first_price) * (1 if limit in found.rates else constants.RISE**2)
        aims[limit] = aim._replace(price=price)
    program = solver.problem.cst.program

    def minimise(bounded: Program, start: Floats) -> Result:
        nonlocal state
        ask = Ask(aims, bounded.lower, bounded.upper)
        for each in solver.rounds(ask, state, 10 * found.tolerance, choices=0):
            state = each.state
            if each.converged:
                break
        return Result(program.point(state.weights[: start.size]), True, "", 0.0, 0)

    on = (
        with_minimum_weight(
            program, state.weights[: program.lower.size], minimum, minimise
        ).point.weights
        > 0
    )
    return state, np.maximum(found.lower, minimum) * on, np.where(on, found.upper, 0)

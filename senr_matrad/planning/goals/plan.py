"""Plan to goals within the time that is given."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...model.error_sets import ErrorSet
from ...model.goals.goal import Goal
from ...model.goals.results import Explanation
from ...model.goals.targets import prescriptions_for
from ...runtime.arrays import Floats
from ...runtime.progress import bar
from ...solvers.driver import Result
from ..delivery import require_dose
from ..feasibility import require_feasible
from ..problem.formulate import Problem
from ..runs import Runs
from ..task import Task
from ..worst_case.plan import rough_plan
from . import constants
from .conformal import cst_regions
from .convex import State
from .deliverable import Delivery, without_negligible_spots
from .hot_spots import high_dose, overlooked
from .outcome import Before, explanations_of
from .priorities import Level, Priorities, levels_of
from .problem import GoalProblem, pose_goals
from .reached import Reached
from .solver import GoalSolver
from .warm_start import LAST, Ending, GoalStart, Rank


class GoalPlan(NamedTuple):
    """The cst's problem, the result, what held each goal back, and what cut it short."""

    problem: Problem
    result: Result
    explanations: Mapping[Goal, Explanation]
    is_convex: bool
    stopped: bool
    interrupted: bool
    warm_start: GoalStart


class _Stop(Exception):
    """The time or the iterations have run out. The message says which."""


class _TimeForLayers(Exception):
    """The time or the iterations that are left are needed to plan with fewer layers."""


def plan_to_goals(task: Task, runs: Runs, progress: bool, warm_start: object) -> GoalPlan:
    """The work goes on if it has a hot spot where the solver did not watch."""
    case, began = task.case, time.perf_counter()
    prescribed = prescriptions_for(case, task.settings.goals or ())
    weights = runs.start
    hot = warm_start.watched_for(task) if isinstance(warm_start, GoalStart) else None
    if not runs.damping or weights is None:  # so that the plan does not depend on the start
        robust = any(goal.under != "nominal" for goal in task.settings.goals or ())
        errors = task.errors if robust or task.method.worst_case else ErrorSet()
        regions = partial(cst_regions, case, task.settings.goals or ())
        weights = rough_plan(task, errors, None, regions)
    top_gy = max(prescribed.values(), default=0)
    hot = hot or {k: high_dose(phase, weights, top_gy) for k, phase in case.optimized.items()}
    reached = None
    while True:
        problem = pose_goals(task, hot)
        plan, reached = _planned(task, problem, runs, weights, progress, warm_start, began, reached)
        weights = plan.result.point.weights
        limits, watched = problem.watched_in_part, problem.watched
        if plan.stopped or not (more := overlooked(case, weights, task.errors, limits, watched)):
            return plan
        hot, warm_start = {**watched, **more}, None
        del plan, problem  # frees their warp before the next is made


def _planned(
    task: Task,
    problem: GoalProblem,
    runs: Runs,
    weights: Floats,
    progress: bool,
    warm_start: object,
    began: float,
    reached: Reached | None,
) -> tuple[GoalPlan, Reached]:
    settings, rules, spots = task.settings, runs.rules, task.case.n_spots
    with bar("Meeting goals", len(settings.goals or ()), progress, unit=" goal") as shown:
        cst, weights = runs.prepared(problem.cst, weights)
        problem = replace(problem, cst=cst)
        earlier: dict[Rank, Ending] = {}
        if isinstance(warm_start, GoalStart) and not (runs.damping or cst.builder.limits):
            earlier = warm_start.endings_for(task, problem)
        if cst.builder.limits:  # hard constraints come before every goal
            alone = runs.minimise(cst, weights, runs.tolerance)
            require_feasible(cst, alone.point, alone)
            weights = alone.point.weights

        def spent() -> tuple[float, float]:
            """The shares of the time and of the iterations."""
            limit = settings.time_limit if solver.steps else None
            seconds = (time.perf_counter() - began) / limit if limit else 0.0
            return seconds, solver.steps / (settings.max_iterations or math.inf)

        def observe() -> None:
            (seconds, steps), weights = spent(), passes[-1].best.weights[:spots]
            if seconds > 1:
                raise _Stop(f"Stopped at the time limit of {settings.time_limit:g} s.")
            if steps >= 1:
                raise _Stop(f"Stopped at the limit of {settings.max_iterations} iterations.")
            is_time = may_yield and max(seconds, steps) > constants.LAYERS_FROM
            if is_time and rules.has_too_many_layers(weights):
                raise _TimeForLayers
            runs.observe(weights)

        def show(level: Level, done: int) -> None:
            shown.total, shown.n = len(problem.limits), done
            shown.set_postfix_str("; ".join(str(limit.goal) for limit in level) or "the objectives")

        def run(levels: Sequence[Level], state: State, lower: Floats, upper: Floats) -> Priorities:
            known = {} if passes else earlier
            passes.append(
                Priorities(solver, levels, state, lower, upper, runs.tolerance, show, known)
            )
            if reached and len(passes) == 1:
                reached.resume(passes[0])
            passes[-1].run()
            return passes[-1]

        solver, passes = GoalSolver(problem, observe), list[Priorities]()
        solver.steps = reached.steps if reached else 0
        delivery = Delivery(rules, run, lambda: max(spent()) > constants.LATE_FROM)
        stopped, interrupted, may_yield = "", False, True
        try:
            bounds = cst.program.lower, cst.program.upper
            first = solver.corrected(earlier[LAST].state if earlier else solver.start(weights))
            try:
                run(levels_of(problem.limits), first, *bounds)
            except _TimeForLayers:
                may_yield, delivery.is_short = False, True
                passes[0].stop()
                if not rules.has_too_many_layers(passes[0].best.weights[:spots]):
                    run(passes[0].levels, passes[0].best, *bounds)
            may_yield = False
            found = delivery.of(passes[-1])
        except (_Stop, KeyboardInterrupt) as stop:
            if not passes:
                raise
            interrupted, found = isinstance(stop, KeyboardInterrupt), delivery.latest or passes[-1]
            stopped = str(stop) if isinstance(stop, _Stop) else "Interrupted."
            solver.observe = lambda: None
            found.stop()
            found = delivery.in_haste(found)
        solver.observe = lambda: None
        is_changed = found is not passes[0]
        found = without_negligible_spots(found, rules)
    weights = found.best.weights[:spots]
    if is_changed:
        require_dose(weights, runs.rule_names)
    before = Before(runs.rule_names, passes[0]) if is_changed else None
    last = found.best if found.best.is_exact else solver.corrected(solver.start(weights))
    explanations = explanations_of(task, found, solver.seen(last), stopped, before)
    message = "The optimality test passed." if found.converged else "The solver stalled."
    point = cst.program.point(weights)
    result = Result(
        point, found.converged and not stopped, stopped or message, found.gap, solver.steps
    )
    convex = all(limit.is_convex for limit in problem.limits)
    warm = GoalStart.of(task, problem, passes[0].endings)
    plan = GoalPlan(cst, result, explanations, convex, bool(stopped), interrupted, warm)
    return plan, Reached.of(passes[0])

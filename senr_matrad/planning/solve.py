"""From a case and settings to optimised weights."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..doses.prior import prior_for
from ..errors import Interrupted, SenrError, recording, warn
from ..model.case import Case
from ..model.delivery import layers_of
from ..model.fields import named_field, spots_outside, within_field
from ..model.goals.matching import metrics_of, resolution_of
from ..model.goals.sums import warn_before_planning, with_prior
from ..model.goals.targets import prescriptions_for
from ..model.settings import Settings
from ..model.solution import Solution
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.progress import bar
from ..solvers.deliverable import Choice
from ..solvers.driver import Result
from .delivery import named, require_dose, rules_of
from .feasibility import require_feasible, warn_of_cold_targets, warn_of_hot_spot
from .problem.formulate import Problem
from .problem.start import checked_weights
from .runs import Runs
from .task import Task, pose
from .worst_case.plan import plan_for_worst

if TYPE_CHECKING:
    from .goals.plan import GoalPlan

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def solve(
    case: Case,
    settings: Settings,
    start: Floats | None = None,
    progress: bool = False,
    observe: Callable[[Floats], None] = lambda weights: None,
    damping: float = 0.0,
    warm_start: Any = None,
) -> Solution:
    """Optimise; `observe` sees the weights of every iteration.

    With `damping`, moving a spot from `start` costs that share of its curvature. Constraints and
    goals come before that cost, and it is no part of the objective that is reported.
    """
    began = time.perf_counter()
    with threads.using(settings.threads) as count, recording() as notes:
        prior = prior_for(case, settings)
        settings = replace(settings, prior_dose=prior)
        sheet = with_prior(resolution_of(case, settings), prior)
        if prior:
            prescribed = prescriptions_for(sheet.case, sheet.goals)
            metrics = metrics_of(sheet.case, sheet.goals, prescribed)
            warn_before_planning(sheet.case, metrics, prescribed)
        _require_spots_in_field(case, settings)
        case, as_given = within_field(sheet.case, settings.field_mm), settings.goals
        task = Task.of(case, replace(settings, threads=count).with_goals(sheet.goals))
        settings = replace(task.settings, goals=as_given)
        given = None if start is None else checked_weights(start, case.n_spots)
        rules, rule_names = rules_of(case, task.settings), " and ".join(named(case, task.settings))
        planned, left_out = None, 0.0
        warm: object = None
        title, own_bar = f"Optimising ({settings.method})", progress and not settings.goals
        with bar(title, 1, own_bar, bar_format=_BAR, miniters=0) as shown:
            runs = Runs(task.settings, given, shown, observe, damping, rules, rule_names)
            if sheet.goals:
                from .goals.plan import plan_to_goals

                planned = plan_to_goals(task, runs, progress, warm_start)
                problem, result, warm = planned.problem, planned.result, planned.warm_start
            elif task.method.worst_case:
                problem, result, left_out, warm = plan_for_worst(task, runs, warm_start)
            else:
                problem, weights = runs.prepared(pose(task), given)
                result = runs.minimise(problem, weights)
        if rule_names:
            result = _obeying(problem, result, runs)
        if task.method.worst_case or settings.setup_mm is not None:
            from .spot_reach import warn_of_narrow_spots

            warn_of_narrow_spots(case, task.errors, sheet.goals)
        # Solvers carry the dose along from step to step; what is reported is computed afresh.
        point = replace(problem.program, anchor=None).point(result.point.weights)
        require_feasible(problem, point, result, rule_names)
        warn_of_cold_targets(problem, point)
        if not planned:  # goals have limits of their own on hot spots
            warn_of_hot_spot(problem, point.weights)
        if planned and _stopped_after_goals(planned):
            warn(
                f"{result.message} The work on every goal had ended. What was left is to improve "
                "the cst's objectives and the dose's fall-off, with the goals held."
            )
        elif not result.converged:
            gap = f"may be {result.gap:.2%} or more above the optimum; raise max_iterations"
            rest = "is the best that it had found" if planned else gap
            warn(f"The solver did not converge. {result.message} The plan {rest}.")
        objective = problem.builder.total().at(point.dose).exact
    posed = runs.began or began
    solution = Solution(
        case=sheet.case,  # without the field's bounds, since the next plan may have another field
        weights=point.weights,
        settings=settings,
        objective=objective + left_out,
        sensitivity_term=point.exact - objective,
        converged=result.converged,
        message=result.message,
        gap=result.gap,
        iterations=result.iterations,
        convex=not (problem.builder.not_convex or rule_names)
        and (planned is None or planned.is_convex),
        explanations=planned.explanations if planned else {},
        active_spots=int(np.count_nonzero(point.weights)),
        energy_layers=_energy_layers(case, point.weights),
        seconds={"setup": posed - began, "solve": time.perf_counter() - posed},
        notes=tuple(dict.fromkeys(notes)),
        warm_start=warm,
    )
    if planned and planned.interrupted:
        raise Interrupted(solution)
    return solution


def _require_spots_in_field(case: Case, settings: Settings) -> None:
    outside = spots_outside(case.beams, case.n_spots, settings.field_mm)
    if outside.any() and outside.all():
        raise SenrError(
            f"No spot lies in {named_field(settings.field_mm)}. Move the isocentres to the "
            "targets, or give a larger field_mm.",
            "badSetting",
        )


def _obeying(problem: Problem, result: Result, runs: Runs) -> Result:
    """The rules of delivery hold whatever has stopped the solver. The message says their cost."""
    program, weights, names = problem.program, result.point.weights, runs.rule_names
    if not runs.rules.allow(weights):
        weights = Choice(runs.rules, program.lower, program.upper).rounded(weights)
        warn(
            f"No iterations were left to plan for {names}. The weights were only rounded and cut "
            "to fit, which can leave holes in the dose. Raise max_iterations."
        )
        result = runs.cut_short(result, program.point(weights))
    elif runs.rules_cost > runs.tolerance:
        cost = f"With {names}, the objective is {runs.rules_cost:.1%} higher."
        result = result._replace(message=f"{result.message} {cost}")
    require_dose(weights, names)
    return result


def _stopped_after_goals(planned: "GoalPlan") -> bool:
    """Whether a limit on time or iterations, or an interrupt, came when no goal was at stake."""
    return planned.stopped and all(each.reached for each in planned.explanations.values())


def _energy_layers(case: Case, weights: Floats) -> int | None:
    layers = layers_of(case.beams, case.n_spots)
    return None if layers is None else np.unique(layers[weights > 0]).size

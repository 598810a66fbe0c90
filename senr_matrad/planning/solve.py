"""From a case and settings to optimised weights."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import recording, warn
from ..model.case import Case
from ..model.settings import Settings
from ..model.solution import Solution
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.progress import bar
from ..solvers import driver
from ..solvers.chambolle_pock import ChambollePock
from ..solvers.fista import Fista
from ..solvers.minimum_weight import with_minimum_weight
from ..solvers.newton import Newton
from ..solvers.program import Anchor, Point, Program, Solver
from .feasibility import require_feasible, warn_of_cold_targets
from .formulate import Problem, with_program
from .methods import errors_for, pose, with_defaults
from .start import checked_weights

_SOLVERS: dict[str, Callable[[Program, Floats], Solver]] = {
    "newton": Newton,
    "fista": Fista,
    "chambolle-pock": ChambollePock,
}


def solve(
    case: Case,
    settings: Settings,
    start: Floats | None = None,
    progress: bool = False,
    observe: Callable[[Floats], None] = lambda weights: None,
    damping: float = 0.0,
) -> Solution:
    """Optimise; `observe` sees the weights of every iteration.

    With `damping`, moving a spot from `start` costs that share of its curvature. Constraints and
    goals come before that cost, and it is no part of the objective that is reported.
    """
    began = time.perf_counter()
    with threads.using(settings.threads) as count, recording() as notes:
        settings = replace(with_defaults(case, settings), threads=count)
        given = None if start is None else checked_weights(start, case.n_spots)
        extended = None
        if settings.goals:
            from .goal_problem import pose_goals  # loads the warp

            extended = pose_goals(case, settings)
        problem = extended.last if extended else pose(case, settings)
        if settings.method.startswith("wc") or settings.setup_mm is not None:
            from .spot_reach import warn_of_narrow_spots

            warn_of_narrow_spots(case, errors_for(case, settings))
        weights = problem.plain_weights if given is None else given
        weights = np.clip(weights, problem.program.lower, problem.program.upper)
        if damping:
            anchor = Anchor(weights, damping * problem.program.diagonal)
            problem = with_program(problem, anchor=anchor)
            extended = extended and replace(extended, last=problem)
        if labels := problem.builder.not_convex:
            warn(
                f"The problem is not convex, because of {'; '.join(labels)}. The plan is a local "
                "optimum, and other start weights may lead to another."
            )
        posed = time.perf_counter()
        goals: list[dict[str, Any]] = []
        if extended:
            from .goal_plan import meet_goals

            if problem.builder.limits:  # hard constraints come before every goal
                alone = _run(problem, replace(settings, min_weight=0), weights, progress, observe)
                require_feasible(problem, alone.point, alone)
                weights = alone.point.weights
            result, goals = meet_goals(case, extended, settings, weights, progress)
        else:
            result = _run(problem, settings, weights, progress, observe)
        # Solvers carry the dose along from step to step; what is reported is computed afresh.
        point = replace(problem.program, anchor=None).point(result.point.weights[: case.n_spots])
        require_feasible(problem, point, result)
        warn_of_cold_targets(problem, point)
        if not result.converged:
            warn(
                f"The solver did not converge. {result.message} The plan may be "
                f"{result.gap:.2%} or more above the optimum; raise max_iterations."
            )
        objective = problem.builder.total().at(point.dose).exact
    return Solution(
        case=case,
        weights=point.weights,
        settings=settings,
        objective=objective,
        sensitivity_term=point.exact - objective,
        converged=result.converged,
        message=result.message,
        gap=result.gap,
        iterations=result.iterations,
        convex=not (labels or settings.min_weight)
        and (extended is None or all(goal.is_convex for goal in extended.goals)),
        goals=tuple(goals),
        active_spots=int(np.count_nonzero(point.weights)),
        energy_layers=_energy_layers(case, point.weights),
        seconds={"setup": posed - began, "solve": time.perf_counter() - posed},
        notes=tuple(dict.fromkeys(notes)),
    )


def objective_and_gradient(
    case: Case, weights: Floats, settings: Settings | None = None
) -> tuple[float, Floats]:
    """The objective on matRad's scale, by default without a sensitivity term, and its gradient."""
    with threads.using():
        program = pose(case, with_defaults(case, settings or Settings(method="conv"))).program
        point = program.point(np.asarray(weights, float))
        # Multipliers that have settled at one dose make the smooth gradient the true one there.
        for _ in range(30 if point.local.slack else 0):
            program.objective.tighten(point.dose)
        return point.exact, program.gradient(program.objective.at(point.dose), point.weights)


def _run(
    problem: Problem,
    settings: Settings,
    weights: Floats,
    progress: bool,
    observe: Callable[[Floats], None],
) -> driver.Result:
    tolerance = settings.tolerance or 1e-3
    limits = problem.builder.limits
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with bar(f"Optimising ({settings.method})", 1, progress, bar_format=style, miniters=0) as shown:

        def each_step(point: Point, gap: float) -> None:
            observe(point.weights)
            done = math.log(min(max(gap, tolerance), 1)) / math.log(tolerance)
            shown.set_postfix_str(f"objective {point.exact:.5g}", refresh=False)
            shown.update(max(done - shown.n, 0))
            if point.local.violation > 1 and any(loss.exhausted for _, _, loss in limits):
                require_feasible(problem, point)

        def minimise(program: Program, start: Floats) -> driver.Result:
            solver = _SOLVERS[settings.solver](program, start)
            return driver.minimise(program, solver, tolerance, settings.max_iterations, each_step)

        if settings.min_weight:
            return with_minimum_weight(problem.program, weights, settings.min_weight, minimise)
        return minimise(problem.program, weights)


def _energy_layers(case: Case, weights: Floats) -> int | None:
    count = 0
    for beam in case.beams:
        if beam.energies_mev is None:
            return None
        count += np.unique(np.asarray(beam.energies_mev)[weights[beam.spots] > 0]).size
    return count if case.beams else None

"""Plan to goals, and say which of them are missed."""

from collections.abc import Sequence
from typing import Any

from ...errors import warn
from ...model.case import Case
from ...model.goals.metrics import HOT_SPOT
from ...model.objectives import Constraint
from ...model.settings import Settings
from ...model.structures import prescription_gy
from ...runtime.arrays import Floats
from ...runtime.progress import bar
from ...solvers.driver import Result
from .priorities import Priorities
from .problem import GoalProblem
from .solver import GoalSolver
from .terms import GoalTerm


def meet_goals(
    case: Case, problem: GoalProblem, settings: Settings, start: Floats, progress: bool
) -> tuple[Result, list[dict[str, Any]]]:
    """The best plan, and a record for each goal. A goal that is missed raises a warning."""
    _warn_of_unguarded_targets(case, problem.goals)
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with bar("Meeting goals", 1, progress, bar_format=style, miniters=0) as shown:
        sizes = settings.tolerance or 0, settings.max_iterations
        solver = GoalSolver(problem, start, *sizes, observe=lambda: shown.update(0))
        run = Priorities(solver)
        for done in run.run():
            shown.update(done - shown.n)
        if settings.min_weight:
            run.results.append(solver.round_to(settings.min_weight))
    result = next((each for each in run.results if not each.converged), run.results[-1])

    dose, records = problem.quantities.seen(problem.program.point(solver.point.weights).dose), []
    count = len(case.optimized_phases)
    for first in range(0, len(problem.goals), count):
        in_phases = [(goal, goal.record(dose)) for goal in problem.goals[first : first + count]]
        goal, record = max(in_phases, key=lambda pair: pair[0].limit.sign * pair[1]["value"])
        if case.phases:
            record["scenario"] = f"phase {goal.phase + 1}, {record['scenario']}"
        record["blocked_by"] = [] if record["met"] else run.blocked_by.get(goal, [])
        records.append(record)
        if record["met"] is False:
            warn(_missed(goal, record, settings, result.converged))
    _warn_of_hot_spots(problem, dose)
    return result._replace(point=solver.point, iterations=solver.iterations), records


def _missed(goal: GoalTerm, record: dict[str, Any], settings: Settings, converged: bool) -> str:
    value = f"{record['value']:.4g} {record['unit']}"
    if record["share"] is not None:
        value += f", and it holds in {record['share']:.1%} of treatments"
    if record["blocked_by"]:
        cause = f"It is blocked by {'; '.join(record['blocked_by'])}. Relax one, or reorder them."
    elif not converged:
        cause = "The solver stopped early; raise max_iterations."
    else:
        bounds = " and their least weight" * bool(settings.min_weight)
        cause = f"It is blocked by what the spots{bounds} can deliver. Add spots or beams."
    return f"The goal {goal.metric.goal} is missed: its best value is {value}. {cause}"


def _warn_of_hot_spots(problem: GoalProblem, dose: Floats) -> None:
    units = problem.last.scales.dose_units
    hottest = dose[0, problem.weighted].max()
    if hottest > (HOT_SPOT + 0.01) * units.dose:
        warn(
            f"The goals leave a hot spot of {hottest / units.per_gy:.3g} Gy, "
            f"{hottest / units.dose:.0%} of the prescription. To limit it, give the body outline a "
            "goal such as Max[%] <= 110."
        )


def _warn_of_unguarded_targets(case: Case, goals: Sequence[GoalTerm]) -> None:
    """Objectives come last, so they do not keep a goal with min from taking a target's dose."""
    asked = [goal.metric.goal for goal in goals]
    first = min((goal.priority for goal in asked if goal.criterion.limit is None), default=None)
    if first is None:
        return
    lower = [goal.metric for goal in goals if goal.metric.criterion.sign < 0]
    lower = [metric for metric in lower if metric.criterion.quantity is None]
    guarded = {metric.place for metric in lower if metric.goal.priority <= first}
    for place, structure in enumerate(case.structures):
        hard = any(
            isinstance(f, Constraint) and getattr(f, "min_gy", 0) and not f.quantity
            for f in structure.objectives
        )
        wants_dose = prescription_gy(structure) or any(m.place == place for m in lower)
        if structure.kind == "target" and wants_dose and not hard and place not in guarded:
            warn(
                f"A goal with min comes before any lower limit on {structure.name!r}, so that "
                "target's dose gives way to it. Give the target a goal such as D98%[%] >= 95, with "
                "a lower priority number."
            )

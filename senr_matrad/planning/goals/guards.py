"""Limits that keep a goal with min from being bought with hot and cold spots.

A D2% says nothing of the hottest 2% of a target, nor a D98% of its coldest. Left alone, a level
with min would give those voxels any dose at all, for a gain of a fraction of a Gy.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...model.goals.metrics import HOT_SPOT
from ...runtime.arrays import Floats
from .limits import DoseVolumeLimit
from .problem import GoalProblem
from .terms import GoalTerm, stiffness_for

COLD_SPOT = 0.9  # of a lower limit's dose
_NEARLY_ALL = 0.9  # of a structure; a limit on less of it is meant to leave the rest free
_ABOVE = 1.05  # of an upper limit on part of a structure, if that is more than a hot spot
_LOOSE = 2  # times a goal's margin


def guards(
    problem: GoalProblem, held: Sequence[GoalTerm], dose: Floats | None
) -> dict[str, DoseVolumeLimit]:
    """By name. None is tighter than `dose`, the plan so far, and a convex sheet gets none."""
    if all(goal.is_convex for goal in problem.goals):
        return {}
    units, size = problem.last.scales.dose_units, problem.last.voxels.size
    tolerance, found = _LOOSE * problem.goals[0].margin, {}
    upper = [goal for goal in problem.goals if goal.limit.sign > 0 and _is_on_dose(goal)]
    maxima = [g.wanted * (1 if g.metric.criterion.kind == "Max" else _ABOVE) for g in upper]
    level = (
        max(
            HOT_SPOT * units.dose,
            0 if dose is None else dose[0, problem.weighted].max() + tolerance,
            *maxima,
        )
        - tolerance
    )
    found[f"the guard on hot spots, at {(level + tolerance) / units.per_gy:.3g} Gy"] = (
        DoseVolumeLimit(
            rows=problem.weighted,
            scenarios=1,
            sign=1,
            level=level,
            stiffness=stiffness_for(problem.miss_cost, units, size**0.5),
            tolerance=tolerance,
        )
    )
    for goal in filter(_is_on_dose, held):
        limit, count = goal.limit, goal.rows.stop - goal.rows.start
        if isinstance(limit, DoseVolumeLimit) and limit.sign < 0 < limit.exempt < count * (
            1 - _NEARLY_ALL
        ):
            guard = replace(
                limit,
                scenarios=1,
                mixtures=None,
                exempt=0,
                exempt_treatments=0,
                tolerance=tolerance,
                level=COLD_SPOT * goal.wanted,
            )
            guard.level -= 0 if dose is None else max(guard.excess(dose), 0)
            where = f", phase {goal.phase + 1}" if problem.last.case.phases else ""
            found[f"the guard on cold spots in {goal.metric.goal.structure}{where}"] = guard
    return found


def _is_on_dose(goal: GoalTerm) -> bool:
    return goal.metric.criterion.quantity is None

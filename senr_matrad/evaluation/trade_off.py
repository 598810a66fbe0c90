"""How each goal fares over plans that differ in one limit or setting."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..model.goals.goal import Goal
from ..model.goals.results import GoalResult
from .record import Record
from .verdict import Verdict


class Curve(NamedTuple):
    """One goal's result for each plan; None for a plan that lacks this default goal."""

    goal: Goal
    results: Sequence[GoalResult | None]
    is_default: bool


@dataclass(frozen=True, eq=False)
class Series:
    """`plans` and `verdicts` follow `values`."""

    name: str
    values: Sequence[float]
    plans: Sequence[str]
    verdicts: Sequence[Verdict]
    notes: Sequence[str]
    record: Record
    inputs: Sequence[Path]

    @property
    def curves(self) -> list[Curve]:
        """The sheet's goals in its order, and then the default ones."""
        by_row = zip(*(verdict.goals for verdict in self.verdicts), strict=True)
        curves = [Curve(results[0].goal, results, False) for results in by_row]
        defaults = [_by_metric(verdict.default_goals) for verdict in self.verdicts]
        goals = {key: result.goal for of_plan in defaults for key, result in of_plan.items()}
        for key, goal in goals.items():
            curves.append(Curve(goal, [of_plan.get(key) for of_plan in defaults], True))
        return curves


def _by_metric(results: Sequence[GoalResult]) -> dict[object, GoalResult]:
    """A default goal's limit may follow the varied one, so it is no part of the key."""
    found, repeats = dict[object, GoalResult](), Counter[object]()
    for result in results:
        goal = result.goal
        metric = goal.structure, goal.criterion.metric, goal.criterion.sign, goal.condition
        repeats[metric] += 1
        found[metric, repeats[metric]] = result
    return found

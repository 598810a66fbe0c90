"""How each goal fares over plans that differ in one limit or setting."""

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
    is_varied: bool
    is_default: bool


@dataclass(frozen=True, eq=False)
class Series:
    """`plans` and `verdicts` follow `values`. `row` is that of the varied goal, if it is one."""

    name: str
    values: Sequence[float]
    row: int | None
    plans: Sequence[str]
    verdicts: Sequence[Verdict]
    notes: Sequence[str]
    record: Record
    inputs: Sequence[Path]

    @property
    def curves(self) -> list[Curve]:
        """The sheet's goals in its order, and then the default ones."""
        by_row = zip(*(verdict.goals for verdict in self.verdicts), strict=True)
        curves = [
            Curve(results[0].goal, results, row == self.row, False)
            for row, results in enumerate(by_row)
        ]
        defaults = [{r.goal: r for r in verdict.default_goals} for verdict in self.verdicts]
        for goal in dict.fromkeys(goal for of_plan in defaults for goal in of_plan):
            curves.append(Curve(goal, [of_plan.get(goal) for of_plan in defaults], False, True))
        return curves

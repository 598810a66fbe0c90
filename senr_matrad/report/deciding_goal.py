"""The one check that says most about each plan's verdict, with its value and its limit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..evaluation.clinical import PASS_PERCENT
from ..evaluation.verdict import FAIL, INCOMPLETE, OUTCOMES, PASS, Verdict
from ..model.goals.results import GoalResult
from .tables import AS_SAVED, number, percent_beside
from .text import Cell, Table

_STATES = {FAIL: "missed", INCOMPLETE: "not checked", PASS: "met, with the least to spare"}


class _Check(NamedTuple):
    """A limit. `spare` is its margin as a share of the limit, and below zero if it is missed."""

    name: str
    value: str
    limit: str
    outcome: str
    decides: bool
    priority: float
    spare: float

    @property
    def rank(self) -> tuple[float, ...]:
        """The lowest comes first, in the order in which `Verdict.outcome` asks."""
        if self.outcome == PASS:
            return 1, not self.decides, self.spare
        return 0, not self.decides, OUTCOMES.index(self.outcome), self.priority, self.spare


def deciding_table(
    plans: Sequence[str], verdicts: Sequence[Verdict], targets: Sequence[str]
) -> Table:
    """A row for each plan. `targets` are the names of the prescribed ones."""
    rows = []
    for plan, verdict in zip(plans, verdicts, strict=True):
        cells: list[str | Cell] = ["no limit was checked", "", ""]
        if check := min(_checks(verdict, targets), key=lambda each: each.rank, default=None):
            cells = [Cell(check.name, detail=_STATES[check.outcome]), check.value, check.limit]
        rows.append([plan, Cell(verdict.outcome.upper(), verdict.outcome), *cells])
    return Table(["Plan", "Verdict", "Deciding goal", "Value", "Limit"], rows, 3, caption=AS_SAVED)


def _checks(verdict: Verdict, targets: Sequence[str]) -> Iterator[_Check]:
    has_mandatory = any(verdict.mandatory)
    has_limits = has_mandatory or any(verdict.other)
    for result in verdict.goals:
        if result.limit is not None:
            decides = result.goal.mandatory or not has_mandatory
            yield _of_goal(result, "", decides, result.goal.priority)
    # The user's own goals are named before the default goals and the clinical test.
    last = 1 + max((result.goal.priority for result in verdict.goals), default=0)
    for result in verdict.default_goals:
        if result.limit is not None:
            is_over_ceiling = result.met is False and result.goal in verdict.ceilings
            yield _of_goal(result, ", a default goal", is_over_ceiling or not has_limits, last + 1)
    if (test := verdict.clinical) is None:
        return
    for place, percent in enumerate(test.in_percent(test.min_d98_gy)):
        if not test.replaced[place]:
            outcome = PASS if verdict.uncertainty.is_clinical else INCOMPLETE
            yield _Check(
                f"{targets[place]} D98% (voxelwise), the clinical test",
                f"{percent_beside(percent, PASS_PERCENT, test.estimated)} %",
                f"≥ {PASS_PERCENT:g} %",
                outcome if test.covered[place] else FAIL,
                not has_limits,
                last,
                percent / PASS_PERCENT - 1,
            )


def _of_goal(result: GoalResult, remark: str, decides: bool, priority: float) -> _Check:
    goal, criterion = result.goal, result.goal.criterion
    value, outcome = "", INCOMPLETE
    if result.value is not None:
        value = f"{number(result.value, 2, result.estimated)} {criterion.unit}"
        outcome = PASS if result.met else FAIL
    return _Check(
        f"{goal.structure} {criterion.metric} ({goal.condition}){remark}",
        value,
        f"{'≤' if criterion.sign > 0 else '≥'} {result.limit:g} {criterion.unit}",
        outcome,
        decides,
        priority,
        (result.margin or 0) / (result.limit or 1),
    )

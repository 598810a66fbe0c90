"""The user's goals and the default ones side by side, and what planning has to say about them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..evaluation.scores import Scores
from ..evaluation.verdict import FAIL, INCOMPLETE, PASS
from ..model.goals.goal import EACH, SUM
from ..model.goals.results import Explanation, GoalResult
from ..model.solution import Solution
from .tables import AS_SAVED, number, place_of
from .text import Cell, Link, Table, plain

_SECTIONS = {
    (FAIL, "mandatory"): "Mandatory limits that are missed",
    (INCOMPLETE, "mandatory"): "Mandatory limits that were not checked",
    (FAIL, "other"): "Goals that are missed",
    (FAIL, "default"): "Default goals that are missed",
    (INCOMPLETE, "other"): "Goals that were not checked",
    (INCOMPLETE, "default"): "Default goals that were not checked",
    (PASS, "mandatory"): "Mandatory limits that are met",
    (PASS, "other"): "Goals that are met",
    ("", "mandatory"): "Goals with no limit",
    ("", "other"): "Goals with no limit",
    (PASS, "default"): "Default goals that are met",
}


class Row(NamedTuple):
    """How one plan fares on one goal."""

    plan: str
    result: GoalResult
    kind: str  # "mandatory", "other" or "default"

    @property
    def outcome(self) -> str:
        """Empty for a goal that has a value and no limit."""
        if self.result.value is None:
            return INCOMPLETE
        return {True: PASS, False: FAIL, None: ""}[self.result.met]

    @property
    def section(self) -> int:
        return list(_SECTIONS).index((self.outcome, self.kind))

    @property
    def goal(self) -> str:
        return f"{self.result.goal.structure} {self.result.goal.goal}"

    @property
    def priority(self) -> str:
        if self.kind == "default":
            return self.kind
        priority = f"{self.result.goal.priority:g}"
        return f"mandatory {priority}" if self.kind == "mandatory" else priority

    @property
    def new_dose(self) -> str:
        """Beside the value of a sum with a prior dose; else empty."""
        value = self.result.new_value
        return "" if value is None else f"new dose alone {number(value, 2, self.result.estimated)}"

    @property
    def cells(self) -> list[str]:
        """The result, the worst scenario, the value and the margin."""
        result, where = self.result, self.result.scenario
        if result.value is None:
            return ["not scored" if result.checked else "not checked", "", "", ""]
        if result.share is not None:
            where = f"holds in {result.share:.1%} of {where}"
        if result.goal.under == "nominal" and result.phase is None and result.goal.beam != EACH:
            where = ""
        where = "; ".join(filter(None, [where, self.new_dose]))
        margin = ""
        if result.margin is not None:
            margin = format(result.margin, "+.2f" if abs(result.margin) >= 0.005 else "+.1g")
        outcome = {PASS: "pass", FAIL: "FAIL", "": ""}[self.outcome]
        return [outcome, where, number(result.value, 2, result.estimated), margin]


# Each plan's name, its results on the user's goals, and those on the default goals.
Results = Sequence[tuple[str, Sequence[GoalResult], Sequence[GoalResult]]]


def results_of(scores: Scores) -> Results:
    pairs = zip(scores.plans, scores.verdicts, strict=True)
    return [(plan, verdict.goals, verdict.default_goals) for plan, verdict in pairs]


def _by_goal(results: Results) -> list[list[Row]]:
    """The rows of each goal. Plans with other sheets or other beams need not have all goals."""
    theirs, ours = dict[Any, list[Row]](), dict[Any, list[Row]]()
    for plan, goals, defaults in results:
        repeats = Counter[Any]()
        for result in goals:
            repeats[result.goal] += 1
            row = Row(plan, result, "mandatory" if result.goal.mandatory else "other")
            theirs.setdefault((result.goal, repeats[result.goal]), []).append(row)
        for result in defaults:
            ours.setdefault(str(result.goal), []).append(Row(plan, result, "default"))
    return [*theirs.values(), *ours.values()]


def rows_of(results: Results) -> list[Row]:
    """A row for each goal and plan: those not met first, and mandatory limits before others."""
    rows = [row for same in _by_goal(results) for row in same]
    return sorted(rows, key=lambda row: row.section)


def table_of(rows: Sequence[Row]) -> Table | None:
    """The rows as text. Default goals have the priority "default"."""
    head = ["Plan", "Goal", "Under", "Result", "Worst scenario", "Value", "Margin", "Priority"]
    lines = [
        [row.plan, row.goal, row.result.goal.condition, *row.cells, row.priority] for row in rows
    ]
    return Table(head, lines, labels=5) if rows else None


def table_by_plan(result: Scores) -> Table | None:
    """For the page: a column for each plan. A goal stands where its worst result puts it."""
    by_goal = _by_goal(results_of(result))
    by_goal.sort(key=lambda same: min(row.section for row in same))
    lines, starts = [], dict[str, int]()
    for place, same in enumerate(by_goal):
        worst = min(same, key=lambda row: row.section)
        starts.setdefault(list(_SECTIONS.values())[worst.section], place)
        cells: dict[str, str | Cell] = {row.plan: _cell(row, result.phase) for row in same}
        start = [worst.goal, worst.result.goal.condition, worst.priority]
        lines.append([*start, *(cells.get(plan, "") for plan in result.plans)])
    head = ["Goal", "Under", "Priority", *result.plans]
    sections = {place: title for title, place in starts.items()}
    return Table(head, lines, len(head), AS_SAVED, sections) if lines else None


def _cell(row: Row, shown_phase: int | None) -> Cell:
    (outcome, where, value, margin), result, goal = row.cells, row.result, row.result.goal
    text = " ".join(filter(None, [outcome, value, margin and f"({margin})"]))
    if row.outcome != FAIL or result.position_mm is None:
        return Cell(text, row.outcome, where if result.share is not None else row.new_dose)
    detail = "; ".join(filter(None, [where, f"worst at {place_of(result.position_mm)} mm"]))
    view = "nominal"
    if goal.criterion.quantity:
        view = "let"
    elif goal.dose == SUM:
        view = "sum"
    elif goal.is_under_errors:
        view = "max" if goal.criterion.dose_sign > 0 else "min"
    link = Link(result.position_mm, row.plan, view, goal.structure)
    return Cell(text, FAIL, detail, link if result.phase == shown_phase else None)


def notes_on(results: Results) -> list[str]:
    """What the default goals are, and which voxels they leave out."""
    if not (defaults := [result for _, _, of_plan in results for result in of_plan]):
        return []
    counts = {r.goal.structure: r.unreached_voxels for r in defaults if r.unreached_voxels}
    return [
        'Goals with the priority "default" are added by us. --no-default-goals drops them.',
        *(
            f"The default Min of {name} leaves out {count} voxel{'s' * (count > 1)} that no spot "
            "can reach."
            for name, count in counts.items()
        ),
    ]


def goals_as_text(name: str, plan: Solution) -> str:
    """The table of goals, those that planning did not finish, and what the limits cost."""
    results = [(name, plan.results, plan.default_results)]
    if (table := table_of(rows_of(results))) is None:
        return ""
    missed, left, costs = [], [], []
    for result in (*plan.results, *plan.default_results):
        explanation = result.explanation or Explanation()
        if result.goal.mandatory and result.met is False:
            blockers = "; ".join(explanation.blocked_by)
            missed.append(f"{result.goal}, blocked by {blockers}" if blockers else str(result.goal))
        if result.checked and not explanation.reached:
            left.append(str(result.goal))
        costs += [cost.text for cost in explanation.costs]
    lists = {
        "These mandatory limits are missed:": missed,
        "Planning stopped before these goals were reached:": left,
        "What the limits cost:": list(dict.fromkeys(costs)),  # the goals of one level share theirs
    }
    blocks = ["\n".join([str(table), *map(plain, notes_on(results))])]
    blocks += ["\n  ".join([head, *map(plain, lines)]) for head, lines in lists.items() if lines]
    return "\n\n".join(blocks)

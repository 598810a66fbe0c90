"""A trade-off as tables."""

from typing import Any

from ..evaluation.trade_off import Curve, Series
from ..evaluation.verdict import FAIL
from ..model.goals.results import GoalResult
from .tables import ESTIMATE_NOTE, number
from .text import Cell, Table, plain

CSV_HEAD = ("varied", "varied_value", "structure", "goal", "under", "default", "value", "met")


def goal_name(curve: Curve) -> str:
    """A limit that varies is given as its range."""
    goal, text = curve.goal, curve.goal.goal
    limits = {result.limit for result in curve.results if result and result.limit is not None}
    if len(limits) > 1:
        text = f"{goal.criterion._replace(limit=min(limits))} to {max(limits):g}"
    return f"{goal.structure} {text} ({goal.condition}){', default' if curve.is_default else ''}"


def table(series: Series) -> Table:
    """A column for each value, and a row for the verdict and for each goal."""
    verdicts = [Cell(verdict.outcome.upper(), verdict.outcome) for verdict in series.verdicts]
    rows: list[list[str | Cell]] = [["Verdict", *verdicts]]
    rows += [[goal_name(curve), *map(_cell, curve.results)] for curve in series.curves]
    head = [series.name, *(f"{value:g}" for value in series.values)]
    return Table(head, rows, len(head))


def _cell(result: GoalResult | None) -> Cell:
    if result is None:
        return Cell("")
    if result.value is None:
        return Cell("not checked")
    value = number(result.value, 2, result.estimated)
    return Cell(f"{value} FAIL", FAIL) if result.met is False else Cell(value)


def notes(series: Series) -> list[str]:
    """What casts doubt on the values."""
    premises = (premise for verdict in series.verdicts for premise in verdict.premises)
    lines = [*series.notes, *dict.fromkeys(each.text for each in premises if not each.settled)]
    if any(verdict.estimated for verdict in series.verdicts):
        lines.append(ESTIMATE_NOTE)
    return lines


def as_text(series: Series) -> str:
    return "\n\n".join([str(table(series)), *map(plain, notes(series))])


def csv_rows(series: Series) -> list[list[Any]]:
    rows = []
    for curve in series.curves:
        for value, result in zip(series.values, curve.results, strict=True):
            if result is not None:
                goal = [result.goal.structure, result.goal.goal, result.goal.condition]
                rows.append([series.name, value, *goal, curve.is_default, result.value, result.met])
    return rows

"""Whether a goals sheet needs LET, which an export then calculates in every scenario."""

from typing import Any

from ...errors import SenrError, muted
from ...sheets.sheet import goals_of


def sheet_asks_let(goals: Any) -> bool:
    """False for what is not the path of a sound sheet. Planning reports a sheet's faults."""
    if not isinstance(goals, str):
        return False
    try:
        with muted():
            return any(goal.criterion.quantity for goal in goals_of(goals))
    except SenrError:
        return False

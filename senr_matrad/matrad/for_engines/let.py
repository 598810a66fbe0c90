"""Whether a goals sheet needs LET, which an export then calculates in every scenario."""

from pathlib import Path
from typing import Any

from ...errors import SenrError, muted
from ...sheets.sheet import mentions_let


def sheet_asks_let(goals: Any) -> bool:
    """False for what is not the path of a sheet. Planning reports a sheet's faults."""
    if not isinstance(goals, str):
        return False
    try:
        with muted():
            return mentions_let(Path(goals).expanduser())
    except SenrError:
        return False

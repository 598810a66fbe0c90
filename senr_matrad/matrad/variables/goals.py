"""Goals that pln.propOpt.senr holds as values."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import cells, is_cell, is_empty, records, text
from ...model.goals.criterion import tidy
from ...sheets.cells import Row
from ...sheets.headings import is_header

_NAME = "pln.propOpt.senr.goals"


def goal_rows(value: Any) -> list[Any]:
    """A struct array, or a cell array with or without a header row, as `goals_of` takes it."""
    if is_cell(value) and all(records(each) for each in cells(value)):
        named = [row for each in cells(value) for row in records(each)]
    else:
        named = records(value)
    if named:
        return [_named(row, map(_entry, row.values())) for row in named]
    if not is_cell(value) or value.ndim != 2 or value.shape[1] < 2:
        raise SenrError(
            f"{_NAME} is neither a sheet's path nor rows of goals. Give rows such as "
            "{'CTV', 'D98%[Gy] >= 57', 'voxelwise', 1}.",
            "badGoal",
        )
    rows = [[_entry(each) for each in row] for row in value]
    rows = [row for row in rows if any(each is not None for each in row)]
    heads = [str(each or "") for each in rows[0]] if rows else []
    if is_header(Row(1, dict(enumerate(heads)))):
        return [_named(heads, row) for row in rows[1:]]
    return [row if row[0] is not None else ["", *row[1:]] for row in rows]


def _named(heads: Iterable[str], row: Iterable[Any]) -> dict[str, Any]:
    filled = [(tidy(head), each) for head, each in zip(heads, row, strict=True) if each is not None]
    named = dict(filled)
    if len(named) < len(filled) or "" in named:
        raise SenrError(f"Give each column of {_NAME} a heading of its own.", "badGoal")
    return named


def _entry(value: Any) -> str | float | None:
    """None for an empty cell, which a table holds as NaN."""
    if is_empty(value):
        return None
    if (word := text(value)) is not None:
        return word or None
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiub":
        raise SenrError(f"A cell of {_NAME} is neither text nor one number. Correct it.", "badGoal")
    return None if math.isnan(found := float(np.ravel(value)[0])) else found

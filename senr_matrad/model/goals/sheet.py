"""Goals as users give them: a CSV or xlsx sheet, or rows of values."""

import codecs
import csv
import difflib
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import SenrError, warn
from .criterion import tidy
from .goal import Goal

COLUMNS = ("structure", "goal", "under", "priority", "prescription")
_OTHER_HEADS = {"roi": "structure", "voi": "structure", "structurename": "structure"}
_OTHER_HEADS |= {"clinicalgoal": "goal", "prescriptiongy": "prescription", "prio": "priority"}
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_HEADER = "Give it the header structure,goal,under,priority."
_MOST_BYTES, _MOST_ROWS = 2**22, 10_000

Row = tuple[int, list[str]]  # the number that a spreadsheet shows, and the cells


def goals_of(given: Any) -> tuple[Goal, ...]:
    """From a sheet's path, or a list of `Goal`s, dicts, or rows in the order of `COLUMNS`."""
    if isinstance(given, str | PathLike):
        return read_sheet(Path(given).expanduser())
    if isinstance(given, Goal | Mapping):
        given = [given]
    rows = list(given) if isinstance(given, Iterable) else []
    if not rows:
        raise SenrError(f"goals is {given!r}. Give a sheet's path, or a list of goals.", "badGoal")
    if isinstance(rows[0], str):
        rows = [rows]
    return tuple(
        row if isinstance(row, Goal) else _goal(row, f"Goal {count}")
        for count, row in enumerate(rows, start=1)
    )


def _goal(row: Any, place: str) -> Goal:
    if not isinstance(row, Mapping) and isinstance(row, Iterable) and not isinstance(row, str):
        row = dict(zip((*COLUMNS, "more"), row, strict=False))
    elif isinstance(row, Mapping):
        row = {
            _head(str(key)): cell for key, cell in row.items() if _head(str(key)) not in _REMARKS
        }
    if not isinstance(row, Mapping) or not {"structure", "goal"} <= set(row) <= set(COLUMNS):
        raise SenrError(
            f"{place} is {row!r}. Give structure and goal, and if needed {', '.join(COLUMNS[2:])}.",
            "badGoal",
        )
    try:
        goal = Goal(**row)
    except SenrError as error:
        raise SenrError(f"{place}: {error}", error.code) from None
    object.__setattr__(goal, "place", place)
    return goal


def read_sheet(path: Path) -> tuple[Goal, ...]:
    """The goals below the header of a CSV or xlsx file."""
    if not path.is_file():
        raise SenrError(f"The goals sheet {path} does not exist. Check its name.", "noFile")
    if path.stat().st_size > _MOST_BYTES:
        raise SenrError(f"{path} is too large for a goals sheet. Check its name.", "badGoal")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SenrError(
            f"{path} is an old or a protected Excel file. Save it as xlsx or CSV.", "badFormat"
        )
    is_workbook = data.startswith(b"PK\3\4")
    tables = _worksheets(data, path) if is_workbook else _separated(_decoded(data, path), path)
    headed = [(name, rows) for name, table in tables if (rows := _from_header(table))]
    if not headed:
        raise SenrError(f"{path} has no row that names structure and goal. {_HEADER}", "badGoal")
    if is_workbook and len(headed) > 1:
        names = ", ".join(repr(name) for name, _ in headed)
        raise SenrError(f"{path} has goals in the worksheets {names}. Keep one.", "badGoal")
    if not (goals := tuple(_goals_in(headed[0][1], path))):
        raise SenrError(f"{path} has no goal below its header. Add one.", "badGoal")
    return goals


def _decoded(data: bytes, path: Path) -> str:
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    codec = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if codec == "utf-8-sig" and data.count(0) > len(data) / 4:
        codec = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(codec)
    except UnicodeDecodeError:
        # A wrong guess cannot pass in silence: the name or sign that it garbles is refused.
        return data.decode("cp1252", "replace")


def _separated(text: str, path: Path) -> Iterator[tuple[str, list[Row]]]:
    """The text as a table, once for each separator that it might have."""
    for separator in ",;\t|":
        lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline="")
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise SenrError(f"{path} is not a CSV file: {error}. {_HEADER}", "badGoal") from None
        yield separator, list(enumerate(rows, start=1))


def _worksheets(data: bytes, path: Path) -> list[tuple[str, list[Row]]]:
    import openpyxl

    def rows(sheet: Any, written: Any) -> Iterator[Row]:
        span = {"min_row": 1, "max_row": _MOST_ROWS, "max_col": 64, "values_only": True}
        pairs = zip(sheet.iter_rows(**span), written.iter_rows(**span), strict=False)
        for count, (values, formulas) in enumerate(pairs, start=1):
            # A formula that was never calculated stays as its text, and so is refused.
            cells = [f if v is None else v for v, f in zip(values, formulas, strict=True)]
            yield count, ["" if cell is None else str(cell) for cell in cells]

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            books = [openpyxl.load_workbook(io.BytesIO(data), True, data_only=d) for d in (1, 0)]
            pairs = zip(*(book.worksheets for book in books), strict=True)
            return [(sheet.title, list(rows(sheet, written))) for sheet, written in pairs]
    except Exception as error:  # openpyxl raises all kinds on a file that is not its own
        raise SenrError(
            f"{path} cannot be read as a workbook: {error}. Save it as xlsx or CSV.", "badFormat"
        ) from None


def _head(cell: str) -> str:
    word = re.sub(r"\W|_", "", tidy(cell))
    word = _OTHER_HEADS.get(word, word)
    return word[:-1] if word[:-1] in COLUMNS and word.endswith("s") else word


def _from_header(rows: Sequence[Row]) -> Sequence[Row]:
    heads = (i for i, (_, row) in enumerate(rows) if {"structure", "goal"} <= {*map(_head, row)})
    return rows[next(heads, len(rows)) :]


def _goals_in(rows: Sequence[Row], path: Path) -> Iterator[Goal]:
    heads = [_head(cell) for cell in rows[0][1]]
    for head, cell in zip(heads, rows[0][1], strict=True):
        if head in COLUMNS and heads.count(head) > 1:
            raise SenrError(f"{path} has the column {head} twice. Remove one.", "badGoal")
        if head and head not in (*COLUMNS, *_REMARKS):
            if near := difflib.get_close_matches(head, set(COLUMNS) - set(heads), 1, 0.75):
                raise SenrError(
                    f"Row {rows[0][0]} of {path} has the unknown column {cell!r}. The nearest "
                    f"right spelling is {near[0]!r}.",
                    "badGoal",
                )
            warn(f"The column {cell!r} of {path} is not used. Goals have {', '.join(COLUMNS)}.")
    last = max(i for i, head in enumerate(heads) if head)
    for count, row in rows[1:]:
        place, filled = f"Row {count} of {path}", [cell.strip() for cell in row if tidy(cell)]
        if not filled or filled[0].startswith("#") or [*map(_head, row)] == heads:
            continue
        if any(map(tidy, row[last + 1 :])):
            raise SenrError(
                f"{place} has more cells than the header. If a number has a decimal comma, put "
                "its cell in quotes, or separate the cells by semicolons.",
                "badGoal",
            )
        named = {h: c for h, c in zip(heads, row, strict=False) if h in COLUMNS}
        if any(map(tidy, named.values())):
            yield _goal({"structure": "", "goal": ""} | named, place)

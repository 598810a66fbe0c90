"""Goals as users give them: a CSV or xlsx sheet, or rows of values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import SenrError, warn
from ..model.goals.criterion import tidy
from ..model.goals.goal import Goal
from ..model.sheet_path import file_and_worksheet
from .cells import Row, Table, tables_in
from .headings import Layout, column_of, header_in, layout_of
from .layouts import goals_in
from .stated_limits import looks_like_goal

COLUMNS = ("structure", "goal", "under", "priority", "prescription", "mandatory")
_HEADER = "Give it the header structure,goal,under,priority."
_SECTION = r"(targets?( volumes?)?|oars?|organs?( at risk)?( \(oars?\))?|normal tissues?):?"
_HIGHEST_PRESCRIPTION_GY = 200
_DEFAULTS = {"under": ("", "nominal"), "priority": ("", "1"), "prescription": ("",)}


def goals_of(given: Any) -> tuple[Goal, ...]:
    """From a sheet's path, or a list of `Goal`s, dicts, or rows in the order of `COLUMNS`."""
    if isinstance(given, str | PathLike):
        return read_sheet(Path(given).expanduser())
    if isinstance(given, Goal | Mapping):
        given = [given]
    entries = list(given) if isinstance(given, Iterable) else []
    if not entries:
        raise SenrError(f"goals is {given!r}. Give a sheet's path, or a list of goals.", "badGoal")
    numbered = dict(enumerate([entries] if isinstance(entries[0], str) else entries, start=1))
    columns: dict[str, int] = {}
    rows = {n: _row(n, each, columns) for n, each in numbered.items() if not isinstance(each, Goal)}
    header = {index: heading for heading, index in columns.items()}
    layout = _layout(header, list(rows.values()), "The list of goals")
    goals: list[Goal] = []
    problems: list[SenrError] = []
    for number, entry in numbered.items():
        row = entry if isinstance(entry, Goal) else rows[number]
        goals += _placed(row, layout, f"Goal {number}", problems)
    _raise(problems)
    return tuple(goals)


def _row(number: int, entry: Any, columns: dict[str, int]) -> Row:
    """A dict or a sequence as a row of a sheet. `columns` gains the headings that are new."""
    if not isinstance(entry, Mapping | str) and isinstance(entry, Iterable):
        entry = dict(zip((*COLUMNS, "more"), entry, strict=False))
    cells = {}
    roles = [column_of(0, str(key)).role for key in entry] if isinstance(entry, Mapping) else [""]
    if "" in roles or "structure" not in roles or len(roles) < 2:
        raise SenrError(
            f"Goal {number} is {entry!r}. Give structure and goal, and if needed "
            f"{', '.join(COLUMNS[2:])}.",
            "badGoal",
        )
    for (key, cell), role in zip(entry.items(), roles, strict=True):
        heading = role if role in COLUMNS[:1] else tidy(str(key))
        index = columns.setdefault(heading, len(columns))
        if cell is not None and tidy(str(cell)):
            cells[index] = str(cell).strip()
    return Row(number, cells)


def read_sheet(path: Path) -> tuple[Goal, ...]:
    """The goals of a CSV or xlsx file. "goals.xlsx#Lung" names one worksheet."""
    rows, start = _table(path)
    header, problems = rows[start], list[SenrError]()
    for row in rows[:start]:
        _check_title(row, f"Row {row.number} of {path}", problems)
    body = [row for row in rows[start + 1 :] if _words(row) != _words(header)]
    first = min(header.cells)
    body = [row for row in body if not _is_remark(row, first, f"Row {row.number} of {path}")]
    if header.fault:
        raise SenrError(f"Row {header.number} of {path}: {header.fault}", "badGoal")
    layout = _layout(header.cells, body, f"Row {header.number} of {path}")
    filled = [c for c in layout.ignored if c.role != "remark" and any(map(c.cell, body))]
    for column in filled:
        warn(f"The column {column.heading!r} of {path} is not used.")
    if hidden := [str(row.number) for row in body if row.is_hidden]:
        warn(f"{path} has hidden rows, whose goals count: {', '.join(hidden)}.")
    goals: list[Goal] = []
    for row in _with_structures(_goal_rows(body, header, layout), layout, path):
        goals += _placed(row, layout, f"Row {row.number} of {path}", problems)
    _raise(problems)
    if not goals:
        raise SenrError(f"{path} has no goal below its header. Add one.", "badGoal")
    return tuple(goals)


def _table(path: Path) -> tuple[list[Row], int]:
    """The rows of the one table that has goals, and the place of its header among them."""
    file, worksheet = file_and_worksheet(path)
    tables = tables_in(file)
    if worksheet:
        names = ", ".join(repr(table.worksheet) for table in tables if table.worksheet)
        cure = f"Choose one of {names}." if names else f"Leave out '#{worksheet}'."
        if not (tables := [table for table in tables if table.worksheet == worksheet]):
            raise SenrError(f"{path} names no worksheet. {cure}", "badGoal")
    headed = [(t, start) for t in tables if (start := header_in(t.rows)) is not None]
    if not headed:
        faults = [
            f" Row {row.number}: {row.fault}" for t in tables[:1] for row in t.rows if row.fault
        ]
        raise SenrError(
            f"{path} has no row that names structure and goal. {_HEADER}{''.join(faults)}",
            "badGoal",
        )
    table, start = min(headed, key=lambda found: found[0].is_hidden)
    with_header = {each.worksheet for each, _ in headed}
    for other in (t for t in tables if t.worksheet != table.worksheet):
        has_goals = other.worksheet in with_header
        if has_goals and not other.is_hidden:
            names = ", ".join(repr(each.worksheet) for each, _ in headed)
            raise SenrError(
                f"{path} has goals in the worksheets {names}. Keep one, or name it, as in "
                f"'{path.name}#{table.worksheet}'.",
                "badGoal",
            )
        if has_goals or _seems_to_have_goals(other):
            cause = "is hidden" if other.is_hidden else "has no header"
            warn(f"The worksheet {other.worksheet!r} of {path} {cause}, so its goals do not count.")
    return table.rows, start


def _seems_to_have_goals(table: Table) -> bool:
    return any(looks_like_goal(" ".join(row.cells.values())) for row in table.rows)


def _words(row: Row) -> dict[int, str]:
    return {column: tidy(cell) for column, cell in row.cells.items()}


def _check_title(row: Row, place: str, problems: list[SenrError]) -> None:
    """Rows above the header are titles, unless they hold what would change the plan."""
    cells = list(dict.fromkeys(row.cells.values()))
    text = " ".join(cells)
    if looks_like_goal(text) and len(cells) > 1 and not text.startswith("#"):
        cause = "It has a goal, but stands above the header. Move it below, or remove it."
        problems.append(SenrError(f"{place}: {cause}", "badGoal"))
    elif looks_like_goal(text) or re.search(r"\b(prescri\w+|rx)\b.*\d", tidy(text)):
        warn(f"{place} stands above the header, so it is not used: {text!r}.")


def _is_remark(row: Row, first: int, place: str) -> bool:
    """A row that starts with "#". With a goal, "#2 node" is a name, and "# Cord" a remark."""
    column, start = next(iter(row.cells.items()))
    if not start.startswith("#") or column in row.doubts or row.fault:
        return False
    text = " ".join(row.cells.values())
    is_spaced = column <= first and re.match(r"#+(\s|$)", start)
    if len(row.cells) > 1 and not is_spaced and re.search(r"\d", text[len(start) :]):
        return False
    if looks_like_goal(text):
        if len(row.cells) > 1 and not is_spaced:
            return False
        warn(f"{place} starts with #, so it is a remark and its goal does not count: {text!r}.")
    elif len(row.cells) > 1:
        warn(f"{place} starts with #, so it is a remark: {text!r}.")
    return True


def _layout(header: Mapping[int, str], rows: Sequence[Row], place: str) -> Layout:
    try:
        return layout_of(header, rows)
    except SenrError as error:
        lines = (f"{place}: {line}" for line in str(error).splitlines())
        raise SenrError("\n".join(lines), error.code) from None


def _goal_rows(rows: Sequence[Row], header: Row, layout: Layout) -> Iterator[Row]:
    """The rows with a cell in a column that is used, or in one that has no heading."""
    for row in rows:
        if not row.fault and (loose := [c for i, c in row.cells.items() if i not in header.cells]):
            fault = (
                f"It has more cells than the header: {loose[0]!r} has no heading. Give its column "
                "one, such as comment. If a number has a decimal comma, put its cell in quotes, "
                "or separate the cells by semicolons."
            )
            yield replace(row, fault=fault)
        elif row.fault or any(column.cell(row) for column in layout.used):
            yield row


def _with_structures(rows: Iterable[Row], layout: Layout, path: Path) -> Iterator[Row]:
    """A row with no structure takes that of the row just above it."""
    index, listed = layout.single["structure"].index, list(rows)
    named: Row | None = None
    taken = []
    for row, above, below in zip(listed, [None, *listed], [*listed[1:], None], strict=False):
        texts = {text for column in layout.used if (text := column.cell(row))}
        if not row.fault and len(texts) == 1 and re.fullmatch(_SECTION, tidy(min(texts))):
            named = None
        elif index in row.cells:
            named = row
            is_group = below and below.number == row.number + 1 and index not in below.cells
            if row.fault or not is_group or any(column.cell(row) for column in layout.limits):
                yield row
        elif named and above and above.number == row.number - 1:
            taken.append(f"{row.number} ({named.cells[index]})")
            doubt = {index: named.doubts[index]} if index in named.doubts else {}
            yield replace(
                row,
                cells={**row.cells, index: named.cells[index]},
                doubts={**row.doubts, **doubt},
                fault=row.fault or _unclear_blank(row, named, layout),
            )
        else:
            named = None
            yield row
    if taken:
        warn(f"In {path}, these rows take the structure above them: {', '.join(taken)}.")


def _unclear_blank(row: Row, named: Row, layout: Layout) -> str:
    """Saving as CSV empties all but the first of merged cells, so a blank may mean "as above"."""
    for role, defaults in (_DEFAULTS | {"level": ("",)}).items():
        if not layout.cell(role, row) and tidy(above := layout.cell(role, named)) not in defaults:
            return (
                f"It takes its structure from row {named.number}, and it is unclear whether "
                f"{above!r} under {layout.single[role].heading!r} holds for it too. Fill its cell."
            )
    return ""


def _placed(row: Row | Goal, layout: Layout, place: str, problems: list[SenrError]) -> list[Goal]:
    """A row's goals, which know where they were written; or none, and one more problem."""
    try:
        if isinstance(row, Row) and row.fault:
            raise SenrError(row.fault, "badGoal")
        goals = [row] if isinstance(row, Goal) else goals_in(row, layout)
        for goal in goals:
            _require_plausible(goal)
    except SenrError as error:
        problems.append(SenrError(f"{place}: {error}", error.code))
        return []
    for goal in goals if isinstance(row, Row) else ():
        object.__setattr__(goal, "place", place)
    return goals


def _require_plausible(goal: Goal) -> None:
    """Refuse numbers that were meant in another unit. `criterion_of` checks the highest limits."""
    criterion, dose_gy = goal.criterion, goal.prescription or 0
    if dose_gy > _HIGHEST_PRESCRIPTION_GY:
        raise SenrError(
            f"A prescription of {dose_gy:g} Gy cannot be meant. Give it in Gy, or write "
            f"'{dose_gy:g} cGy' if that is its unit.",
            "badGoal",
        )
    if criterion.unit == "%" and criterion.sign < 0 and 0 < (criterion.limit or 0) <= 1:
        raise SenrError(
            f"{goal.goal!r} asks for 1% or less, which seems to be a fraction. Give it in %.",
            "badGoal",
        )


def _raise(problems: Sequence[SenrError]) -> None:
    if problems:
        count = [f"{len(problems)} rows of goals cannot be read."] * (len(problems) > 1)
        raise SenrError("\n".join([*count, *map(str, problems)]), problems[0].code)

"""Goals as users give them: a CSV or xlsx sheet, or rows of values."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import SenrError, warn
from ..model.goals.criterion import tidy
from ..model.goals.goal import COLUMNS, ROW_DEFAULTS, Goal
from ..model.sheet_path import file_and_worksheet
from .cells import Row, Table, doubts_in, tables_in
from .headings import Layout, column_of, is_header, is_named, layout_of
from .layouts import goals_in
from .sizes import require_at_most
from .stated_limits import is_metric
from .tables import Section, sections_of, without_remarks
from .titles import doses_in_title, require_kept

_HEADER = "Give it the header structure,goal,under,priority."
_SECTION = r"(targets?( volumes?)?|oars?|organs?( at risk)?( \(oars?\))?|normal tissues?):?"
_HIGHEST_PRESCRIPTION_GY = 200


def goals_of(given: Any, ignore: Collection[str] = ()) -> tuple[Goal, ...]:
    """From a sheet's path, or a list of `Goal`s, dicts, or rows in the order of `COLUMNS`.

    `ignore` has the headings of the columns to leave out.
    """
    if isinstance(given, str | PathLike):
        return read_sheet(Path(given).expanduser(), ignore)
    if isinstance(given, Goal | Mapping):
        given = [given]
    entries = list(given) if isinstance(given, Iterable) else []
    if not entries:
        raise SenrError(f"goals is {given!r}. Give a sheet's path, or a list of goals.", "badGoal")
    numbered = dict(enumerate([entries] if isinstance(entries[0], str) else entries, start=1))
    columns = {"structure": 0}
    rows = {n: _row(n, each, columns) for n, each in numbered.items() if not isinstance(each, Goal)}
    header = {index: heading for heading, index in columns.items()}
    if not rows:
        header[1] = "goal"
    layout = _layout(header, list(rows.values()), ignore, "The list of goals")
    goals: list[Goal] = []
    problems: list[SenrError] = []
    for number, entry in numbered.items():
        row = entry if isinstance(entry, Goal) else rows[number]
        found = _placed(row, layout, f"Goal {number}", problems)
        if isinstance(entry, Mapping) and "title_doses" in entry:
            _give_title_doses(found, map(tuple, entry["title_doses"]))
        goals += found
    _raise(problems)
    return tuple(goals)


def _row(number: int, entry: Any, columns: dict[str, int]) -> Row:
    """A dict or a sequence as a row of a sheet. `columns` gains the headings that are new."""
    if not isinstance(entry, Mapping | str) and isinstance(entry, Iterable):
        entry = list(entry)
        entry = dict(zip(COLUMNS, entry, strict=False)) if len(entry) <= len(COLUMNS) else entry
    named = dict(entry) if isinstance(entry, Mapping) else {}
    named.pop("title_doses", None)
    roles = [column_of(0, str(key)).role for key in named]
    if roles.count("structure") != 1 or not 2 <= len({tidy(str(key)) for key in named}) == len(
        named
    ):
        raise SenrError(
            f"Goal {number} is {entry!r}. Give structure and goal, and if needed "
            f"{', '.join(COLUMNS[2:])}, each once.",
            "badGoal",
        )
    cells = {}
    for (key, cell), role in zip(named.items(), roles, strict=True):
        index = columns.setdefault(role if role == "structure" else tidy(str(key)), len(columns))
        if key == "prescription" and isinstance(cell, float):  # its point cannot part thousands
            cells[index] = f"{cell} Gy"
        elif cell is not None and tidy(str(cell)):
            cells[index] = str(cell).strip()
    return Row(number, cells, doubts_in(cells))


def read_sheet(path: Path, ignore: Collection[str] = ()) -> tuple[Goal, ...]:
    """The goals of a CSV or xlsx file. "goals.xlsx#Lung" names one worksheet."""
    table, others = _table(path)
    sections = sections_of(without_remarks(table.rows, str(path)))
    headings = [heading for section in sections for heading in section.header.cells.values()]
    if absent := [name for name in ignore if not any(is_named(h, [name]) for h in headings)]:
        warn(f"{path} has no column {', '.join(map(repr, absent))} to ignore.")
    goals: list[Goal] = []
    problems: list[SenrError] = []
    titles: list[tuple[str, Row, list[Goal]]] = []  # each with its place, and the goals below it
    layouts = _layouts(sections, ignore, path)
    for section in sections:
        found: list[Goal] = []
        if section.body:
            layout = layouts[section.headings]
            rows = _goal_rows(section.body, section.header, layout)
            for row in _with_structures(rows, layout, path):
                found += _placed(row, layout, f"Row {row.number} of {path}", problems)
        goals += found
        titles += [(f"Row {row.number} of {path}", row, found) for row in section.titles]
    for other in others:
        where = f"the worksheet {other.worksheet!r} of {path}"
        titles += [
            (f"Row {r.number} of {where}", r, []) for r in without_remarks(other.rows, where)
        ]
    doses = _title_doses(titles, problems)
    _raise(problems)
    if not goals:
        raise SenrError(f"{path} has no goal below its header. Add one.", "badGoal")
    _give_title_doses(goals, doses)
    return tuple(goals)


def _give_title_doses(goals: Sequence[Goal], doses: Iterable[Any]) -> None:
    listed = tuple(doses)
    for goal in goals:
        object.__setattr__(goal, "title_doses", listed)


def mentions_let(path: Path) -> bool:
    """Whether a cell has a metric of LET. That can be told whichever columns are to be ignored."""
    cells = (cell for row in _table(path)[0].rows for cell in row.cells.values())
    return any(tidy(cell).startswith("let") and is_metric(cell) for cell in cells)


def _table(path: Path) -> tuple[Table, list[Table]]:
    """The worksheet that has the goals, and the other visible ones."""
    file, worksheet = file_and_worksheet(path)
    tables = tables_in(file)
    if worksheet:
        names = ", ".join(repr(table.worksheet) for table in tables if table.worksheet)
        cure = f"Choose one of {names}." if names else f"Leave out '#{worksheet}'."
        if not (tables := [table for table in tables if table.worksheet == worksheet]):
            raise SenrError(f"{path} names no worksheet. {cure}", "badGoal")
    lengths = [
        len(c) for t in tables for row in t.rows if not row.fault for c in row.cells.values()
    ]
    require_at_most("characters in a cell", max(lengths, default=0), path)
    headed = [t for t in tables if any(map(is_header, t.rows, [*t.rows[1:], None]))]
    if not headed:
        faults = [
            f" Row {row.number}: {row.fault}" for t in tables[:1] for row in t.rows if row.fault
        ]
        raise SenrError(
            f"{path} has no row that names structure and goal. {_HEADER}{''.join(faults)}",
            "badGoal",
        )
    table = min(headed, key=lambda each: each.is_hidden)
    others = [each for each in tables if each.worksheet != table.worksheet and each.rows]
    if any(other in headed and not other.is_hidden for other in others):
        names = ", ".join(repr(each.worksheet) for each in headed)
        raise SenrError(
            f"{path} has goals in the worksheets {names}. Keep one, or name it, as in "
            f"'{path.name}#{table.worksheet}'.",
            "badGoal",
        )
    for other in others:
        if other.is_hidden:
            warn(f"The worksheet {other.worksheet!r} of {path} is hidden, so it does not count.")
    return table, [other for other in others if not other.is_hidden]


def _layouts(sections: Sequence[Section], ignore: Collection[str], path: Path) -> dict[Any, Layout]:
    """By a section's headings. The rows under a repeated header are one table."""
    alike: dict[Any, list[Section]] = {}
    for section in sections:
        alike.setdefault(section.headings, []).append(section)
    layouts = {}
    for headings, same in alike.items():
        header, body = same[0].header, [row for section in same for row in section.body]
        place = f"Row {header.number} of {path}"
        if header.fault:
            raise SenrError(f"{place}: {header.fault}", "badGoal")
        if body:
            layouts[headings] = _layout(header.cells, body, ignore, place)
        elif layouts:
            raise SenrError(f"{place} has no goal below its header. Add one.", "badGoal")
        if hidden := [str(row.number) for row in body if row.is_hidden]:
            warn(f"{path} has hidden rows, whose goals count: {', '.join(hidden)}.")
    return layouts


def _title_doses(
    titles: Sequence[tuple[str, Row, list[Goal]]], problems: list[SenrError]
) -> tuple[tuple[str, float], ...]:
    """Only the case can tell whether these are its prescriptions. All else is checked here."""
    doses = []
    for place, row, goals in titles:
        with _noting(place, problems):
            doses += [(place, dose_gy) for dose_gy in doses_in_title(row)]
            if goals:
                require_kept(row, goals)
    return tuple(doses)


@contextmanager
def _noting(place: str, problems: list[SenrError]) -> Iterator[None]:
    try:
        yield
    except SenrError as error:
        problems.append(SenrError(f"{place}: {error}", error.code))


def _layout(
    header: Mapping[int, str], rows: Sequence[Row], ignore: Collection[str], place: str
) -> Layout:
    try:
        layout = layout_of(header, rows, ignore)
    except SenrError as error:
        lines = (f"{place}: {line}" for line in str(error).splitlines())
        raise SenrError("\n".join(lines), error.code) from None
    for column in layout.ignored:
        if any(map(column.cell, rows)):
            warn(f"{place}: the column {column.heading!r} is not used.")
    return layout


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
    for role, default in (ROW_DEFAULTS | {"level": ""}).items():
        above = layout.cell(role, named)
        if not layout.cell(role, row) and tidy(above) not in ("", default):
            return (
                f"It takes its structure from row {named.number}, and it is unclear whether "
                f"{above!r} under {layout.single[role].heading!r} holds for it too. Fill its cell."
            )
    return ""


def _placed(row: Row | Goal, layout: Layout, place: str, problems: list[SenrError]) -> list[Goal]:
    """A row's goals, which know where they were written; or none, and one more problem."""
    with _noting(place, problems):
        if isinstance(row, Row) and row.fault:
            raise SenrError(row.fault, "badGoal")
        goals = [row] if isinstance(row, Goal) else goals_in(row, layout)
        for goal in goals:
            _require_plausible(goal)
            if isinstance(row, Row):
                object.__setattr__(goal, "place", place)
        return goals
    return []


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

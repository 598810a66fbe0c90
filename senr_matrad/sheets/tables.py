"""Each row of a worksheet is a remark, a title, a header, or a row of the table above it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..errors import warn
from ..model.goals.criterion import tidy
from ..model.goals.quantities import UNIT
from .cells import Row
from .headings import columns_of, is_header
from .stated_limits import looks_like_goal

_UNITS = re.compile(rf"[\[(]?(?:in )?({UNIT}(?: ?(?:/|,|or) ?{UNIT})*)[])]?")


@dataclass
class Section:
    """A header, with the titles above it and the rows below it."""

    titles: list[Row]
    header: Row
    body: list[Row] = field(default_factory=list)

    @property
    def headings(self) -> tuple[tuple[int, str], ...]:
        """Equal for a header that is only repeated."""
        return tuple((column, tidy(cell)) for column, cell in self.header.cells.items())


def without_remarks(rows: Sequence[Row], where: str) -> list[Row]:
    return [row for row in rows if not _is_remark(row, f"Row {row.number} of {where}")]


def sections_of(rows: Sequence[Row]) -> list[Section]:
    """The tables that stand one below another. There must be a header among the rows."""
    sections: list[Section] = []
    above: list[Row] = []
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        if is_header(row, below):
            sections.append(Section(_take_titles(sections[-1]) if sections else above, row))
        elif not sections:
            above.append(row)
        elif not sections[-1].body and (header := _with_units(sections[-1].header, row)):
            sections[-1].header = header
        else:
            sections[-1].body.append(row)
    return sections


def _take_titles(section: Section) -> list[Row]:
    """The last rows of a table are the next one's titles, if they have one text and no goal."""
    columns = columns_of(section.header.cells)
    names = {column.index for column in columns if column.role == "structure"}
    known = {column.index for column in columns if column.role not in ("", "label")}
    titles: list[Row] = []
    while section.body:
        row = section.body[-1]
        is_in_place = names & row.cells.keys() or not known & row.cells.keys()
        if row.fault or len(set(row.cells.values())) > 1 or not is_in_place:
            break
        titles.append(section.body.pop())
    if not section.body:  # the upper row of a header that has two
        titles += section.titles
    return titles[::-1]


def _with_units(header: Row, row: Row) -> Row | None:
    """The header with the units of the row below it, if that holds nothing else."""
    cells = dict(header.cells)
    for column, cell in row.cells.items():
        if cell == cells.get(column) or not cell.strip("-\u2013[]()"):
            continue
        if column not in cells or not (units := _UNITS.fullmatch(tidy(cell))):
            return None
        cells[column] += f" [{units[1]}]"
    return replace(header, cells=cells)


def _is_remark(row: Row, place: str) -> bool:
    """A row that starts with "#". "#2 node" with a goal is a name, and "#" may head row numbers."""
    column, start = next(iter(row.cells.items()))
    if not start.startswith("#") or row.fault or (start == "#" and is_header(row)):
        return False
    is_spaced = re.match(r"#+(\s|$)", start)
    if column in row.doubts and not re.match(r"#+\s", start):
        return False
    has_goal = looks_like_goal(row.text)
    if (
        len(row.cells) > 1
        and not is_spaced
        and (has_goal or re.search(r"\d", row.text[len(start) :]))
    ):
        return False
    if has_goal:
        warn(f"{place} starts with #, so it is a remark and its goal does not count: {row.text!r}.")
    elif len(row.cells) > 1:
        warn(f"{place} starts with #, so it is a remark: {row.text!r}.")
    return True

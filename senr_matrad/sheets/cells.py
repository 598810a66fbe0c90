"""The cells of a CSV or xlsx file, as the text that a spreadsheet shows."""

import csv
import datetime
import io
import json
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import SenrError
from ..model.goals.criterion import tidy
from ..model.goals.quantities import is_mark, plain
from .sizes import check_text, check_workbook, require_at_most
from .stated_limits import looks_like_goal

_END = "end of the sheet"  # a quote that is never closed takes this line into its cell
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_ERROR_VALUE = re.compile(r"#(n/?a|nv|[a-z/0]+[!?])|err:\d+|#{3,}")


@dataclass(frozen=True)
class Row:
    """`number` is the one that a spreadsheet shows; `cells` has the filled ones, by column.

    `doubts` says why a cell must not be used, and `fault` why the whole row must not.
    """

    number: int
    cells: Mapping[int, str]
    doubts: Mapping[int, str] = field(default_factory=dict)
    fault: str = ""
    is_hidden: bool = False

    @property
    def text(self) -> str:
        """Its cells in one line, with a merged one only once."""
        return " ".join(dict.fromkeys(self.cells.values()))


@dataclass(frozen=True)
class Table:
    """The filled rows of a worksheet, or of a text that is split at one separator."""

    rows: list[Row]
    worksheet: str | None = None
    is_hidden: bool = False


def tables_in(path: Path) -> list[Table]:
    """Each worksheet of a workbook; or a text, once for each separator that it might have."""
    if not path.is_file():
        raise SenrError(f"The goals sheet {path} does not exist. Check its name.", "noFile")
    require_at_most("MB", path.stat().st_size / 2**20, path)
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SenrError(
            f"{path} is an old or a protected Excel file. Save it as xlsx or CSV.", "badFormat"
        )
    if data.startswith(b"PK\3\4"):
        return _worksheets(data, path)
    text = _decoded(data).rstrip("\0\x1a")
    check_text(text, path)
    separators = [each for each in ",;\t|" if each in text] or [","]
    return [Table(list(_separated(text, separator))) for separator in separators]


def _decoded(data: bytes) -> str:
    from bs4 import UnicodeDammit

    # The first of these that fits is taken. A guess by statistics misreads short sheets in UTF-8.
    encodings = [json.detect_encoding(data), "cp1252", "latin-1"]
    return UnicodeDammit(data, user_encodings=encodings).unicode_markup or ""


def _separated(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    stray = 'A quote (") opens a cell that takes in the rows below it. Close or remove the quote.'
    try:
        rows: list[list[str]] = []
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            rows.append(row)
    except csv.Error:  # a cell of over 128 kB
        rows.append([f'"\n"\n{_END}'])
    is_open = rows[-1] != [_END]
    rows[-1][-1] = rows[-1][-1].removesuffix(_END)
    for number, row in enumerate(rows, start=1):
        below = [line for cell in row for line in cell.rstrip().splitlines()[1:]]
        takes_rows = any(separator in line and looks_like_goal(line) for line in below)
        is_stray = takes_rows or (is_open and number == len(rows) and below)
        if cells := {i: cell.strip() for i, cell in enumerate(row) if tidy(cell)}:
            yield Row(number, cells, doubts_in(cells), stray if is_stray else "")


def doubts_in(cells: Mapping[int, str]) -> dict[int, str]:
    """Why some of these texts must not be used."""
    doubts = {}
    for column, cell in cells.items():
        if _ERROR_VALUE.fullmatch(tidy(cell)):
            doubts[column] = (
                f"{cell} is a spreadsheet's error value. Correct the formula, or type the value."
            )
        elif any(map(is_mark, plain(cell))):
            # A Macintosh's bytes for ≤ and ≥ are ² and ³ in Windows' code page.
            doubts[column] = (
                f"{cell!r} has a footnote's mark, or a Macintosh's ≤ or ≥. Remove the mark, or "
                "save the sheet as CSV UTF-8."
            )
    return doubts


def _worksheets(data: bytes, path: Path) -> list[Table]:
    import openpyxl

    try:
        check_workbook(zipfile.ZipFile(io.BytesIO(data)), path)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True, rich_text=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
    except SenrError:
        raise
    except Exception as error:  # openpyxl raises all kinds on a file that is not its own
        raise SenrError(
            f"{path} cannot be read as a workbook: {error}. Save it as xlsx or CSV.", "badFormat"
        ) from None
    return [
        Table(list(_rows(sheet, written)), sheet.title, sheet.sheet_state != "visible")
        for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True)
    ]


def _rows(sheet: Any, written: Any) -> Iterator[Row]:
    # `iter_rows` would make every empty cell up to the last formatted one, which can be billions.
    stored = {at: cell for at, cell in written._cells.items() if cell.value is not None}
    shown = {at: _shown(sheet.cell(*at), cell.value) for at, cell in stored.items()}
    for merged in sheet.merged_cells.ranges:
        if first := shown.get((merged.min_row, merged.min_col)):
            shown |= dict.fromkeys(merged.cells, first)
    cells: dict[int, dict[int, str]] = defaultdict(dict)
    doubts: dict[int, dict[int, str]] = defaultdict(dict)
    for (number, column), (text, doubt) in sorted(shown.items()):
        if tidy(text):
            cells[number][column - 1] = text.strip()
            doubts[number] |= {column - 1: doubt} if doubt else {}
    for number, row in cells.items():
        is_hidden = sheet.row_dimensions[number].hidden
        yield Row(number, row, doubts_in(row) | doubts[number], is_hidden=is_hidden)


def _shown(cell: Any, written: Any) -> tuple[str, str]:
    """A cell's text, and the reason if it must not be used."""
    value = cell.value
    if value is None:
        # A formula whose result is empty text has a type of text. One that was never calculated
        # has none; it stays as it was written, and so is refused.
        return "" if cell.data_type in ("s", "str", "inlineStr") else str(written), ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value), (
            f"{cell.coordinate} holds a date or a time, which a spreadsheet makes of entries such "
            "as 5-10 or 1.5. Format the cell as text, and type it again."
        )
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    text = _formatted(value, cell.number_format) if is_number else str(value)
    parts = value if isinstance(value, list) else ()
    if parts:
        text = _with_marks(parts)
    if cell.font.strike or any(hasattr(part, "font") and part.font.strike for part in parts):
        return text, f"{text!r} is struck through. Delete what does not count, or remove the line."
    return text, ""


def _with_marks(parts: Any) -> str:
    """Rich text, in which what is raised, or lowered after a digit, cannot join a number."""
    text = ""
    for part in parts:
        position = part.font.vertAlign if hasattr(part, "font") else None
        if position == "superscript" or (position == "subscript" and text[-1:].isdigit()):
            text += str(part).translate(_RAISED)
        else:
            text += str(part)
    return text


def _formatted(value: float, form: str) -> str:
    """All digits of a number, with the percent sign, unit or sign that its format adds."""
    form = re.sub(r"\[[^]]*]|[_*].", "", form.split(";")[0])
    pieces = re.findall(r'"[^"]*"|\\.|General|.', form)
    digits = [i for i, piece in enumerate(pieces) if piece in ("0", "#", "?", "General")]
    if not digits:
        return f"{value:.12g}"
    before, after = (
        "".join(piece.strip('"\\') for piece in side if piece not in ".,")
        for side in (pieces[: digits[0]], pieces[digits[-1] + 1 :])
    )
    return f"{before}{value * (100 if '%' in pieces else 1):.12g}{after}"

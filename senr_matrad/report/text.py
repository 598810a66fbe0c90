"""Users' names stay text: in a terminal, a figure and a spreadsheet."""

import csv
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..runtime.safe_writes import replacing


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `labels` columns are names; the rest are numbers."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def __str__(self) -> str:
        lines = [[plain(cell) for cell in row] for row in (self.head, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

        def padded(place: int, cell: str) -> str:
            gap = " " * (widths[place] - _width(cell))
            return cell + gap if place < self.labels else gap + cell

        return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in lines)


def plain(text: str) -> str:
    """`text` without the characters that steer a terminal or that XML forbids."""
    if text.isprintable():  # as the megabytes of a page's images are
        return text
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c
        for c in text
    )


def _width(text: str) -> int:
    wide = (unicodedata.east_asian_width(c) in "WF" for c in text if not unicodedata.combining(c))
    return sum(1 + each for each in wide)


def write_csv(
    path: Path, head: Sequence[str], rows: Iterable[Sequence[Any]], inputs: Sequence[Path] = ()
) -> None:
    """Write a table, with a last column for the format version."""
    # The byte-order mark makes Excel read the file as UTF-8.
    with (
        replacing(path, inputs=inputs) as temporary,
        open(temporary, "w", newline="", encoding="utf-8-sig") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*head, "format_version"])
        writer.writerows([*map(_cell, row), 1] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts with one of these as a formula.
        formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return "'" * formula + plain(value)
    return round(float(value), 6) if isinstance(value, float) else value

"""Users' names stay text: in a terminal, a figure and a spreadsheet."""

import csv
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..runtime.safe_writes import replacing
from ..runtime.writable import Kind, start_of

VERSION_COLUMN = "format_version"
_WIDTH = 100


class Link(NamedTuple):
    """A place that the page's viewer can show. `view` is "nominal", "min", "max" or "let"."""

    position_mm: Sequence[float]
    plan: str
    view: str
    structure: str


@dataclass(frozen=True)
class Cell:
    """Text that a page shows with more: the sign of an outcome, a `detail`, and a link."""

    text: str
    outcome: str = ""
    detail: str = ""
    link: Link | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `labels` columns are names; the rest are numbers.

    `sections` has a heading for some rows, by their place. Only pages show those.
    """

    head: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    labels: int = 1
    caption: str = ""
    sections: Mapping[int, str] = field(default_factory=dict)

    def __str__(self) -> str:
        from tabulate import tabulate

        lines = [[plain(str(cell)) for cell in row] for row in (self.head, *self.rows)]
        sides = ["left" if place < self.labels else "right" for place in range(len(self.head))]
        shown = tabulate(
            lines, tablefmt="plain", colalign=sides, disable_numparse=True, preserve_whitespace=True
        )
        return f"{plain(self.caption)}\n{shown}" if self.caption else shown


def listed(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def plain(text: str) -> str:
    """`text` without the characters that steer a terminal or that XML forbids."""
    if text.isprintable():  # as the megabytes of a page's images are
        return text
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c
        for c in text
    )


def wrapped(paragraphs: Sequence[str], indent: str = "") -> list[str]:
    """Lines for a terminal. Those that continue a paragraph are indented further."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, f"{indent}  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for paragraph in paragraphs for line in wrapper.wrap(plain(paragraph))]


def closing(seconds: Mapping[str, float], files: Sequence[Path]) -> list[str]:
    """A command's last lines. A path is never broken, so that it can be copied."""
    times = ", ".join(f"{stage} {value:.1f} s" for stage, value in seconds.items())
    return [f"Time: {times}", *(plain(f"Wrote {file}") for file in files)]


def csv_kind(head: Sequence[str]) -> Kind:
    """Our tables that begin with the same two columns. Later columns differ between releases."""

    def is_ours(path: Path) -> bool:
        # A spreadsheet that saves the table again drops these quotes.
        line = start_of(path, 4096).partition(b"\n")[0]
        start = f'"{head[0]}","{head[1]}",'.encode("utf-8-sig")
        return line.startswith(start) and f'"{VERSION_COLUMN}"'.encode() in line

    return Kind("a report's table", is_ours)


def write_csv(
    path: Path, head: Sequence[str], rows: Iterable[Sequence[Any]], inputs: Sequence[Path] = ()
) -> None:
    """Write a table. The format version fills the column of that name, or else a last one."""
    at = head.index(VERSION_COLUMN) if VERSION_COLUMN in head else len(head)
    # The byte-order mark makes Excel read the file as UTF-8.
    with (
        replacing(path, inputs, csv_kind(head)) as temporary,
        open(temporary, "w", newline="", encoding="utf-8-sig") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*head[:at], VERSION_COLUMN, *head[at + 1 :]])
        writer.writerows([*map(_cell, row[:at]), 1, *map(_cell, row[at:])] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts with one of these as a formula.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{plain(value)}" if is_formula else plain(value)
    return round(float(value), 6) if isinstance(value, float) else value

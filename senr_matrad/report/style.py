"""What all figures share: one look for each plan, and a safe way into a page."""

import base64
import io
import math
import textwrap
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .text import plain

# Okabe and Ito's colour-blind-safe set, with Tol's wine in place of its faint yellow.
_COLOURS = ("#555555", "#56b4e9", "#0072b2", "#d55e00", "#e69f00", "#009e73", "#cc79a7", "#882255")
_MARKERS = "osD^vPX*"
_DASHES = ("-", "--", ":", "-.")
_USUAL = ("Conv", "SenR-CTV", "SenR-PTV", "WC", "wc-warp", "SenMat", "Control", "Control-matched")
_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # spares the search for a place clear of ticks
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
    "svg.fonttype": "none",  # the browser sets the text, so it has glyphs for every script
    "svg.hashsalt": "senr",
    "text.parse_math": False,
}
_drawing = threading.Lock()  # matplotlib's settings are global
WIDTH_INCHES = 11.0
_MOST_LINES = 3
_INCHES_PER_LETTER, _KEY_INCHES = 0.08, 0.6


@dataclass(frozen=True)
class Look:
    """How one plan is drawn, everywhere."""

    name: str
    label: str  # the name in figures
    colour: str
    marker: str
    dashes: str

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes}


def looks_of(plans: Sequence[str]) -> list[Look]:
    """The usual plans keep their colours from report to report; others take those left."""
    free = (
        i for i in range(len(plans) + len(_USUAL)) if i >= len(_USUAL) or _USUAL[i] not in plans
    )
    slots = [_USUAL.index(plan) if plan in _USUAL else next(free) for plan in plans]
    return [
        Look(plan, label, _COLOURS[slot % 8], _MARKERS[slot % 8], _DASHES[slot // 8 % 4])
        for plan, label, slot in zip(plans, _labels(plans), slots, strict=True)
    ]


def short(name: str, width: int = 26) -> str:
    """A user's name on a few lines. Names mostly differ at an end, so only the middle is cut."""
    half = _MOST_LINES * width // 2
    if len(name) > 2 * half:
        name = f"{name[: half - 1]}…{name[-half:]}"
    return "\n".join(textwrap.wrap(plain(name), width))


def _labels(plans: Sequence[str]) -> list[str]:
    """Plans whose names are cut alike get their number in the report's order."""
    labels = [short(plan) for plan in plans]
    return [
        label if labels.count(label) == 1 else f"{label}\n(plan {number})"
        for number, label in enumerate(labels, start=1)
    ]


def panels(count: int, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`count` panels in even rows of at most `columns`, each `height` inches high."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure, axes = grid_of(rows, columns, height, **shared)
    for unused in axes.flat[count:]:
        unused.remove()
    return figure, list(axes.flat[:count])


def grid_of(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, np.ndarray]:
    width = min(WIDTH_INCHES, 5.5 * columns + 0.5)
    figure = Figure((width, rows * height + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """A key above the panels, from (label, line style) pairs."""
    handles = [Line2D([], [], **style) for _, style in entries]
    letters = max(len(line) for label, _ in entries for line in label.split("\n"))
    fitting = int(figure.get_figwidth() / (_KEY_INCHES + _INCHES_PER_LETTER * letters))
    columns = min(len(entries), max(2, fitting))
    key = figure.legend(handles, ["x"] * len(handles), loc="outside upper center", ncols=columns)
    # Set afterwards, since matplotlib hides a label that starts with an underscore.
    for text, (label, _) in zip(key.get_texts(), entries, strict=True):
        text.set_text(label)


def plan_legend(figure: Figure, looks: Sequence[Look], markers: bool = False) -> None:
    legend(figure, [(k.label, k.line | {"marker": k.marker} if markers else k.line) for k in looks])


def drawn(draw: Callable[..., Figure], *arguments: Any) -> str:
    """`draw(*arguments)` as the address of an SVG image, in which no script can run."""
    buffer = io.BytesIO()
    with _drawing, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw(*arguments)
        for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
            if not axis.get_label_text():  # or its place is sought anew in each pass of the layout
                axis.set_label_coords(0.5, 0.5)
        # The layout is done here, once; left to savefig, everything would be drawn twice.
        if (layout := figure.get_layout_engine()) is not None:
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", dpi=110, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()

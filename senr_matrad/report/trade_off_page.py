"""The page and the CSV file for a trade-off."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..evaluation.scores import Scores
from ..evaluation.trade_off import Series
from . import trade_off_tables
from .deciding_goal import deciding_table
from .outputs import require_trade_off_writable
from .page import csv_beside, write_page
from .record import moment, record_table
from .style import drawn, legend, panels, short
from .text import write_csv
from .viewer import script_source, viewer_html

_VALUE: dict[str, Any] = {"color": "#0072b2", "marker": "o"}
_LIMIT: dict[str, Any] = {"color": "#555555", "linestyle": ":"}
_MISSED: dict[str, Any] = {"color": "#d55e00", "marker": "X", "markersize": 9, "linestyle": ""}
_LEAST_SPAN = 0.02  # of a goal's value, so that the solver's last digits do not look like a trend
_PANELS = 12  # in one figure, which then fits on a sheet of paper


def write_trade_off(series: Series, nominal: Scores, path: Path) -> None:
    """Write `path`, and the CSV file beside it. `nominal` has the plans' doses for the viewer."""
    csv_path = csv_beside(path)
    require_trade_off_writable(path, series.inputs)
    figures = [drawn(_goals, series, first) for first in range(0, len(series.curves), _PANELS)]
    targets = [target.name for target in nominal.targets]
    write_page(
        path,
        "trade_off.html",
        series.inputs,
        title=nominal.title,
        series=series,
        tables=trade_off_tables,
        deciding=deciding_table(series.plans, series.verdicts, targets),
        record=record_table(series.record, series.plans, series.verdicts),
        judged=moment(series.record.judged),
        figures=figures,
        viewer=viewer_html(nominal, figures),
        script_source=script_source(),
        csv_name=csv_path.name,
    )
    rows = trade_off_tables.csv_rows(series)
    write_csv(csv_path, trade_off_tables.CSV_HEAD, rows, series.inputs)


def _goals(series: Series, first: int) -> Figure:
    """A panel for each goal, against the varied value."""
    curves, order = series.curves[first : first + _PANELS], np.argsort(series.values)
    figure, axes = panels(len(curves), 3, 2.4)
    along = np.array(series.values)[order]
    for panel, curve in zip(axes, curves, strict=True):
        results = [curve.results[place] for place in order]
        values = np.array([result and result.value for result in results], float)
        limits = np.array([result and result.limit for result in results], float)
        missed = np.array([result is not None and result.met is False for result in results])
        panel.plot(along, limits, **_LIMIT)
        panel.plot(along, values, **_VALUE)
        panel.plot(along[missed], values[missed], **_MISSED)
        low, high = panel.get_ylim()
        lacking = max(_LEAST_SPAN * abs(high) - (high - low), 0)
        panel.set_ylim(low - lacking / 2, high + lacking / 2)
        title, unit = short(trade_off_tables.goal_name(curve), 38), curve.goal.criterion.unit
        if any(result is not None and result.estimated for result in results):
            unit += " (estimate)"
        panel.set(title=title, ylabel=unit)
        panel.ticklabel_format(useOffset=False)
    figure.supxlabel(short(series.name, 80), fontsize=9)
    legend(figure, [("Value", _VALUE), ("Limit", _LIMIT), ("Missed", _MISSED)])
    return figure

"""The page and the CSV file for a sweep of lambda."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..evaluation.sweep import HOMOGENEITY_BUDGET, Sweep
from . import sweep_tables
from .outputs import require_sweep_writable
from .page import csv_beside, write_page
from .style import drawn, panels
from .text import write_csv


def write_sweep(sweep: Sweep, path: Path) -> None:
    """Write `path`, and the CSV file beside it."""
    csv_path, inputs, points = csv_beside(path), sweep.result.inputs, sweep.points()
    require_sweep_writable(path, inputs)
    figures = {"maps": drawn(_maps, sweep), "trade": drawn(_trade, sweep)}
    content = {"title": sweep.result.title, "sweep": sweep, "tables": sweep_tables}
    write_page(path, "sweep.html", inputs, figures=figures, csv_name=csv_path.name, **content)
    write_csv(csv_path, list(points[0]), [list(point.values()) for point in points], inputs)


def _titles(sweep: Sweep) -> dict[str, str]:
    titles = {
        f"d95_{kind}": f"Lowest D95 in %, {kind} errors"
        + (" (estimate)" if sweep.result.estimated(kind) else "")
        for kind in ("range", "setup")
    }
    organs = f"Organs' mean dose in {sweep.result.unit}"
    return titles | {"homogeneity": "Homogeneity, D95/D5", "organ_mean_gy": organs}


def _maps(sweep: Sweep) -> Figure:
    count = sweep.lambdas.size
    figure, axes = panels(len(sweep.columns), 2, 3.0)
    ticks = range(count), [f"{value:g}" for value in sweep.lambdas]
    for panel, (name, column) in zip(axes, sweep.columns.items(), strict=True):
        values = column.reshape(count, count)
        lower_is_better = name == "organ_mean_gy"
        colours = "viridis_r" if lower_is_better else "viridis"
        image = panel.imshow(values, origin="lower", aspect="auto", cmap=colours)
        for (row, place), value in np.ndenumerate(values):
            ink = "black" if (value > np.mean(image.get_clim())) != lower_is_better else "white"
            text = f"{value:.3f}" if name == "homogeneity" else f"{value:.1f}"
            panel.text(place, row, text, color=ink, ha="center", va="center")
        row, place = divmod(sweep.chosen, count)
        panel.add_patch(Rectangle((place - 0.5, row - 0.5), 1, 1, fill=False, ec="#d55e00", lw=3))
        panel.set(title=_titles(sweep)[name], xlabel="lambda_u", ylabel="lambda_b")
        panel.set_xticks(*ticks)
        panel.set_yticks(*ticks)
        panel.grid(False)
    return figure


def _trade(sweep: Sweep) -> Figure:
    costs = [name for name in sweep.columns if not name.startswith("d95")]
    figure, axes = panels(len(costs), 2, 3.0, sharey=True)
    diagonal = np.arange(sweep.lambdas.size) * (sweep.lambdas.size + 1)
    for panel, name in zip(axes, costs, strict=True):
        x, y = sweep.columns[name], sweep.gains
        panel.plot(x, y, "o", color="#aaaaaa")
        panel.plot(x[diagonal], y[diagonal], "o-", color="#0072b2")
        panel.plot(x[sweep.chosen], y[sweep.chosen], "s", mfc="none", mec="#d55e00", ms=11, mew=2)
        for i, value in zip(diagonal, sweep.lambdas, strict=True):
            panel.annotate(f"{value:g}", (x[i], y[i]), (5, 5), textcoords="offset points")
        panel.set_xlabel(_titles(sweep)[name])
    limit = sweep.columns["homogeneity"][0] - HOMOGENEITY_BUDGET
    axes[0].axvline(limit, color="#999999", linestyle=":")
    axes[0].set_ylabel("Gain in lowest D95, points")
    return figure

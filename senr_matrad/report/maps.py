"""The report's figures on the CT: dose, LET, spot sensitivity, and the losses under errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..evaluation.beams import TRACED_FROM
from ..evaluation.clinical import PASS_PERCENT
from ..evaluation.scores import Scores
from ..evaluation.views import Plane, Views
from ..runtime.arrays import Floats
from .style import grid_of, legend, looks_of, panels

_HALO = [withStroke(linewidth=2.2, foreground="black")]
_TARGET = {"color": "white", "linestyle": "-", "linewidth": 1.1, "path_effects": _HALO}
_ORGAN = {"color": "white", "linestyle": ":", "linewidth": 1.0, "path_effects": _HALO}
_OUTLINES = [("Target", _TARGET), ("Organ", _ORGAN)]
_MOST_BEAMS = 6
_CROSS_MM = 2.5


def dose_on_ct(result: Scores) -> Figure:
    """Each plan's nominal dose in the central plane, as saved."""
    planes, top_gy = [views.centre for views in result.views], 1.1 * result.targets[0].prescribed_gy
    doses = [views.nominal_gy for views in result.views]
    window = _shared_window(planes, [dose > 0.1 * top_gy for dose in doses], 15)
    figure, axes = _plan_panels(result, planes, window, _heights(planes))
    colours = colormaps["viridis"].with_extremes(over="#d7191c")
    for panel, plane, dose in zip(axes, planes, doses, strict=True):
        alpha = 0.75 * np.clip(dose / (0.12 * top_gy), 0, 1)
        image = _image(panel, plane, dose, cmap=colours, vmin=0, vmax=top_gy, alpha=alpha)
    figure.colorbar(image, ax=axes, label=f"Dose in {result.unit}", shrink=0.9, extend="max")
    legend(figure, _OUTLINES)
    return figure


def beams_on_ct(result: Scores, plan: int) -> Figure:
    """One plan's beams, each projected along z, with a mark where it ends."""
    views, records = result.views[plan].beams, result.beams[plan]
    faint_gy = TRACED_FROM * result.targets[0].prescribed_gy
    doses = np.array([view.dose_gy for view in views])
    window = _window(views[0].plane, doses.max(axis=0) > faint_gy / 2, 25)
    figure, axes = panels(len(views), 3, _height(window, len(views), 3) + 0.2)
    end: dict[str, Any] = {"marker": "x", "color": "#d7191c", "linestyle": "", "mew": 2, "ms": 8}
    for number, (panel, view, record) in enumerate(zip(axes, views, records, strict=True), start=1):
        _anatomy(panel, result, view.plane, window)
        alpha = 0.75 * np.clip(view.dose_gy / faint_gy, 0, 1)
        limits_gy = 0, max(doses.max(), faint_gy)
        image = _image(panel, view.plane, view.dose_gy, cmap="viridis", clim=limits_gy, alpha=alpha)
        if record["end_mm"]:
            panel.plot(*record["end_mm"][:2], **end)
        past = f"{record['overshoot_mm']:.0f} mm past the targets"
        panel.set_title(f"Beam {number}: {past}\n{view.plane.label}")
    figure.colorbar(image, ax=axes, label=f"Highest dose along z in {result.unit}", shrink=0.9)
    legend(figure, [*_OUTLINES, ("The beam's end", end)])
    return figure


def let_on_ct(result: Scores) -> Figure:
    """Each plan's dose-averaged LET in the central plane, where its dose is high enough."""
    planes = [views.centre for views in result.views]
    images = [np.asarray(views.letd) for views in result.views]
    counted = np.concatenate([letd[np.isfinite(letd)] for letd in images])
    top = np.percentile(counted, 99.5) if counted.size else 1
    window = _shared_window(planes, [np.isfinite(letd) for letd in images], 15)
    figure, axes = _plan_panels(result, planes, window, _heights(planes))
    for panel, plane, letd in zip(axes, planes, images, strict=True):
        image = _image(panel, plane, letd, "nearest", cmap="plasma", vmin=0, vmax=top, alpha=0.85)
    figure.colorbar(image, ax=axes, label="LETd in keV/µm", shrink=0.9, extend="max")
    legend(figure, _OUTLINES)
    return figure


def shortfall(result: Scores) -> Figure:
    """Each plan's voxel-wise minimum dose in the targets, in the plane where it is coldest."""
    shortfalls = [views.shortfall for views in result.views if views.shortfall]
    planes = [plane for plane, _ in shortfalls]
    labels = [plane.label for plane in planes]
    figure, axes = _plan_panels(result, planes, _around_targets(result, planes), labels)
    colours = ListedColormap(["#d55e00", "#e69f00", "#f0e442", "#56b4e9"]).with_extremes(
        under="#882255"
    )
    scale = BoundaryNorm([80, 85, 90, PASS_PERCENT, 100], colours.N)
    for panel, (plane, percent) in zip(axes, shortfalls, strict=True):
        image = _image(panel, plane, percent, "nearest", cmap=colours, norm=scale, alpha=0.85)
    label = "Lowest dose in %"
    if any(test.estimated for test in result.tests):
        label += " (estimate)"
    figure.colorbar(image, ax=axes, label=label, shrink=0.9, extend="both")
    legend(figure, _OUTLINES)
    return figure


def worst_scenario(result: Scores) -> Figure:
    """Each plan's change of dose under its worst error (after the paper's figure 11)."""
    losses = [views.loss for views in result.views if views.loss]
    planes, limit_gy = [loss.plane for loss in losses], 0.2 * result.targets[0].prescribed_gy
    labels = [
        f"{loss.error.label}{' (estimate)' * loss.error.estimated}\n{loss.plane.label}"
        for loss in losses
    ]
    figure, axes = _plan_panels(result, planes, _around_targets(result, planes), labels)
    cold: dict[str, Any] = {"marker": "x", "color": "black", "linestyle": "", "markersize": 3.5}
    for panel, plane, loss in zip(axes, planes, losses, strict=True):
        targets = zip(plane.masks, result.targets, strict=False)
        wanted_gy = np.max([mask * target.prescribed_gy for mask, target in targets], axis=0)
        change = loss.change_gy
        alpha = 0.9 * np.clip(np.abs(change) / (0.25 * limit_gy), 0, 1)
        image = _image(panel, plane, change, alpha=alpha, cmap="RdBu_r", clim=(-limit_gy, limit_gy))
        panel.plot(*_thinned(plane, (wanted_gy > 0) & (loss.dose_gy < 0.95 * wanted_gy)), **cold)
    figure.colorbar(image, ax=axes, label=f"Change in {result.unit}", shrink=0.9, extend="both")
    legend(figure, [*_OUTLINES, ("Target below 95%", cold)])
    return figure


def _around_targets(result: Scores, planes: Sequence[Plane]) -> list[float]:
    inside = [np.any(plane.masks[: len(result.targets)], axis=0) for plane in planes]
    return _shared_window(planes, inside, 20)


def _heights(planes: Sequence[Plane]) -> list[str]:
    """Their labels, if these differ, as they can on a repeat CT."""
    labels = [plane.label for plane in planes]
    return labels if len(set(labels)) > 1 else []


def spot_sensitivity(result: Scores, views: Views) -> Figure:
    """Spots at their Bragg peaks, coloured by sensitivity (the paper's figure 2)."""
    plane, beams = views.centre, views.spots[:_MOST_BEAMS]
    window = _window(plane, np.any(plane.masks[: len(result.targets)], axis=0), 30)
    figure, axes = grid_of(2, len(beams), _height(window, len(beams), _MOST_BEAMS))
    everything = np.concatenate([beam.sensitivity for beam in beams], axis=1)
    for row, name in enumerate(("Along the beam", "Across the beam")):
        scale = Normalize(*np.percentile(everything[row], [2, 98])) if everything.size else None
        for number, (panel, beam) in enumerate(zip(axes[row], beams, strict=True), start=1):
            _anatomy(panel, result, plane, window)
            dots = panel.scatter(
                *beam.peaks_mm.T, 16, beam.sensitivity[row], cmap="plasma", norm=scale, zorder=3
            )
            if row == 0:
                panel.set_title(f"Beam {number}")
            heading = beam.direction[:2] * (1, -1)
            arrow = {"arrowstyle": "-|>", "color": "white", "path_effects": _HALO}
            ends = {"xy": 0.5 - 0.34 * heading, "xytext": 0.5 - 0.5 * heading}
            panel.annotate("", xycoords="axes fraction", arrowprops=arrow, **ends)
        figure.colorbar(dots, ax=axes[row], label=f"{name} / median", shrink=0.9, extend="both")
    return figure


def _thinned(plane: Plane, marked: np.ndarray) -> Floats:
    """The x and y of marked pixels; on a fine CT, of one in each square that a cross covers."""
    rows, columns = np.nonzero(marked)
    places = np.array([plane.x_mm[columns], plane.y_mm[rows]])
    return places[:, np.unique(places // _CROSS_MM, axis=1, return_index=True)[1]]


def _window(plane: Plane, wanted: np.ndarray, margin_mm: float) -> list[float]:
    """Left, right, back and front of what is wanted, with a margin, within the CT."""
    wanted = wanted if wanted.any() else ~wanted
    edges = []
    for centres, used in ((plane.x_mm, wanted.any(axis=0)), (plane.y_mm, wanted.any(axis=1))):
        low, high = _edges(centres)
        edges += [max(centres[used][0] - margin_mm, low), min(centres[used][-1] + margin_mm, high)]
    return [edges[0], edges[1], edges[3], edges[2]]


def _shared_window(
    planes: Sequence[Plane], wanted: Sequence[np.ndarray], margin_mm: float
) -> list[float]:
    """The window that holds what is wanted of each plane, whichever CT that is of."""
    pairs = list(zip(planes, wanted, strict=True))
    used = [(plane, mask) for plane, mask in pairs if mask.any()] or pairs
    left, right, back, front = zip(*(_window(*each, margin_mm) for each in used), strict=True)
    return [min(left), max(right), max(back), min(front)]


def _edges(centres_mm: Floats) -> tuple[float, float]:
    half_mm = (centres_mm[1] - centres_mm[0]) / 2 if centres_mm.size > 1 else 0.5
    return centres_mm[0] - half_mm, centres_mm[-1] + half_mm


def _height(window: Sequence[float], count: int, most: int = 4) -> float:
    columns = -(-count // -(-count // most))
    shape = (window[2] - window[3]) / (window[1] - window[0])
    return float(np.clip(min(9.6 / columns, 4.5) * shape, 1.5, 3.8)) + 0.1


def _image(
    panel: Axes, plane: Plane, values: np.ndarray, smoothing: str = "bilinear", **style: Any
) -> Any:
    extent = (*_edges(plane.x_mm), *_edges(plane.y_mm)[::-1])
    return panel.imshow(values, extent=extent, interpolation=smoothing, **style)


def _anatomy(panel: Axes, result: Scores, plane: Plane, window: Sequence[float]) -> None:
    panel.set(xlim=window[:2], ylim=window[2:], xticks=[], yticks=[], facecolor="#444444")
    panel.set_aspect("equal")
    panel.spines[:].set_visible(False)
    if plane.ct_hu is not None:
        _image(panel, plane, plane.ct_hu, cmap="gray", vmin=-600, vmax=900)
    for volume, mask in zip(result.volumes, plane.masks, strict=True):
        if mask.any() and not mask.all() and min(mask.shape) > 1 and not volume.is_body:
            style = _TARGET if volume.is_target else _ORGAN
            lines = panel.contour(plane.x_mm, plane.y_mm, mask, [0.5], colors="white")
            lines.set(**{key: value for key, value in style.items() if key != "color"})


def _plan_panels(
    result: Scores, planes: Sequence[Plane], window: Sequence[float], notes: Sequence[str] = ()
) -> tuple[Figure, list[Axes]]:
    """For each plan, the anatomy of its plane, under its name, its colour and any note."""
    figure, axes = panels(len(planes), 4, _height(window, len(planes)) + 0.2 * bool(notes))
    for i, (panel, look) in enumerate(zip(axes, looks_of(result.plans), strict=True)):
        _anatomy(panel, result, planes[i], window)
        panel.set_title(look.label + (f"\n{notes[i]}" if notes else ""))
        panel.spines["top"].set(visible=True, color=look.colour, linewidth=4)
    return figure, axes

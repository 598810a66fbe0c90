"""The report's line figures: DVHs, DVH bands, the stress test and the sampled errors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..evaluation.let import LetScores
from ..evaluation.scores import COVERED_PERCENT, Samples, Scores, Stress
from ..runtime.arrays import Floats
from .style import Look, grid_of, looks_of, panels, plan_legend, short


def kind_title(kind: str, estimated: bool) -> str:
    if kind == "phase":
        return "CT phases"
    return f"{kind.capitalize()} errors" + " (estimate)" * estimated


def nominal_dvhs(result: Scores) -> Figure:
    """A panel for each structure, a line for each plan (the paper's figure 3)."""
    figure, axes = panels(len(result.volumes), 4, 2.1, sharey=True)
    looks = looks_of(result.plans)
    for place, (panel, volume) in enumerate(zip(axes, result.volumes, strict=True)):
        curves = result.dvh_percent[:, 0, place]
        for look, curve in zip(looks, curves, strict=True):
            panel.plot(result.dvh_axis_gy, curve, **look.line)
        panel.set(title=short(volume.name), ylim=(0, 102))
        panel.set_xlim(span_gy(result.dvh_axis_gy, curves, volume.prescription_gy is not None))
        if volume.prescription_gy is not None:
            panel.axvline(volume.prescription_gy, color="#999999", linewidth=0.8, linestyle=":")
    return labelled(figure, f"Dose in {result.unit}", looks)


def let_histograms(result: Scores, let: LetScores) -> Figure:
    """A panel for each structure that gets enough dose, a line for each plan."""
    places = np.flatnonzero(let.volume_percent.any(axis=(0, 2))).tolist() or [0]
    figure, axes = panels(len(places), 4, 2.1, sharex=True)
    looks = looks_of(result.plans)
    for panel, place in zip(axes, places, strict=True):
        for look, axis, curve in zip(looks, let.axes, let.volume_percent[:, place], strict=True):
            panel.plot(axis, curve, **look.line)
        panel.set(title=short(result.volumes[place].name), xlim=(0, let.axes.max()), ylim=(0, None))
        panel.tick_params(labelbottom=True)
    return labelled(figure, "Dose-averaged LET in keV/µm", looks)


def target_bands(result: Scores) -> Figure:
    """A column for each plan, a row for each kind of error (the paper's figures 5 and 6)."""
    looks, count = looks_of(result.plans), len(result.targets)
    columns = -(-len(looks) // -(-len(looks) // 4))
    blocks = -(-len(looks) // columns)
    kinds = result.kinds
    figure, axes = grid_of(blocks * len(kinds), columns, 2.0, sharex=True, sharey=True)
    for plan in range(blocks * columns):
        for row, kind in enumerate(kinds):
            panel = axes[plan // columns * len(kinds) + row, plan % columns]
            if plan >= len(looks):
                panel.remove()
                continue
            for place, target in enumerate(result.targets):
                curves = result.dvh_percent[plan, result.scenarios(kind), place]
                band(panel, result.dvh_axis_gy, curves, looks[plan], 0.35)
                level_gy = (target.prescription_gy or 0) * COVERED_PERCENT / 100
                panel.plot(level_gy, 95, "k+", markersize=8)
                if count > 1 and plan % columns == 0:
                    name = short(target.name, 14)
                    panel.text(level_gy, 88, name, rotation=90, ha="right", va="top", fontsize=8)
            if row == 0:
                panel.set_title(looks[plan].label)
            if plan % columns == 0:
                panel.set_ylabel(kind_title(kind, result.estimated(kind)))
    span = span_gy(result.dvh_axis_gy, result.dvh_percent[:, :, :count], True)
    axes[0, 0].set(xlim=span, ylim=(0, 102))
    return labelled(figure, f"Dose in {result.unit}")


def organ_bands(result: Scores, places: Sequence[int], kind: str) -> Figure:
    """A panel for each organ, with every plan's band under one kind of error."""
    figure, axes = panels(len(places), 4, 2.1, sharey=True)
    looks = looks_of(result.plans)
    for panel, place in zip(axes, places, strict=True):
        curves = result.dvh_percent[:, result.scenarios(kind), place]
        for look, own in zip(looks, curves, strict=True):
            band(panel, result.dvh_axis_gy, own, look, 0.15)
        panel.set(title=short(result.volumes[place].name), ylim=(0, 102))
        panel.set_xlim(span_gy(result.dvh_axis_gy, curves, False))
    return labelled(figure, f"Dose in {result.unit}", looks)


def band(panel: Axes, axis_gy: Floats, curves: Floats, look: Look, alpha: float) -> None:
    """The nominal DVH, `curves[0]`, within the envelope of all."""
    panel.fill_between(axis_gy, curves.min(0), curves.max(0), color=look.colour, alpha=alpha, lw=0)
    panel.plot(axis_gy, curves[0], **look.line)


def span_gy(axis_gy: Floats, curves: Floats, is_target: bool) -> tuple[float, float]:
    """The doses over which the curves change."""
    flat = curves.reshape(-1, axis_gy.size)
    high = axis_gy[min(int((flat.max(axis=0) > 0.2).sum()) + 4, axis_gy.size - 1)]
    low = axis_gy[max(int((flat.min(axis=0) > 99).sum()) - 8, 0)] if is_target else 0.0
    return float(low), float(high)


def labelled(figure: Figure, quantity: str, looks: Sequence[Look] = ()) -> Figure:
    """A figure of volume histograms, with its axes named and a key to any `looks`."""
    figure.supxlabel(quantity, fontsize=9)
    figure.supylabel("Volume in %", fontsize=9)
    if looks:
        plan_legend(figure, looks)
    return figure


def stress_test(stress: Stress, plans: Sequence[str]) -> Figure:
    """Coverage against the size of the range error (the paper's figure 8)."""
    figure, axes = panels(2, 2, 3.0)
    looks, sizes = looks_of(plans), stress.sizes_percent
    measures = {"Lowest V100 in %": stress.v100_percent, "Lowest D95 in %": stress.d95_percent}
    for panel, (label, values) in zip(axes, measures.items(), strict=True):
        for look, curve, marks in zip(looks, values.mean(axis=2), stress.estimated, strict=True):
            panel.plot(sizes, curve, **look.line)
            for at, face in ((marks, "white"), (~marks, look.colour)):
                panel.plot(sizes[at], curve[at], look.marker, color=look.colour, mfc=face)
        note = " (hollow: estimate)" * bool(stress.estimated.any())
        panel.set(xlabel=f"Range error in ±%{note}", ylabel=label)
    plan_legend(figure, looks, markers=True)
    return figure


def sampled_coverage(result: Scores, samples: Samples) -> Figure:
    """For each target, the share of random errors under which D95 reaches a level."""
    figure, axes = panels(len(result.targets), 3, 2.7, sharey=True)
    looks = looks_of(result.plans)
    shares = np.linspace(100, 0, 201)
    for place, (panel, target) in enumerate(zip(axes, result.targets, strict=True)):
        levels = np.percentile(samples.d95_percent[..., place], 100 - shares, axis=1).T
        for look, curve in zip(looks, levels, strict=True):
            panel.plot(curve, shares, **look.line)
        panel.axvline(COVERED_PERCENT, color="#999999", linewidth=0.8, linestyle=":")
        panel.set(title=short(target.name), xlabel="D95 in % of prescription (estimate)")
        panel.set_xlim(left=min(levels[:, 2].min(), COVERED_PERCENT) - 0.5)
    figure.supylabel("Errors that leave at least this D95, in %", fontsize=9)
    plan_legend(figure, looks)
    return figure

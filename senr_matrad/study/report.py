"""The cohort's page, with the paper's figures 4, 7, 8 and 10."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..evaluation.scores import Stress
from ..report.curves import band, span_gy, stress_test
from ..report.page import csv_beside, write_page
from ..report.style import drawn, grid_of, looks_of, plan_legend, short
from ..report.tables import ESTIMATE_NOTE
from ..report.text import write_csv
from .cohort import CSV_HEAD, KINDS, Cohort
from .patient import BAND_PLANS

_MOST_BAND_PATIENTS = 12
_TARGETS_A_FIGURE = 12


def write_cohort(cohort: Cohort, path: Path, title: str) -> None:
    """Write `path`, and the CSV file beside it."""
    figures: dict[str, list[str]] = {}
    if cohort.results:
        targets = [
            (patient, place)
            for patient in cohort.results
            for place in range(len(cohort.targets(patient, cohort.plans[0])))
        ]
        count = _TARGETS_A_FIGURE
        pages = [targets[i : i + count] for i in range(0, len(targets), count)]
        figures["nominal"] = [drawn(_nominal, cohort, page) for page in pages]
        if all(set(KINDS) <= r["evaluation"]["estimated"].keys() for r in cohort.results.values()):
            figures["worst"] = [drawn(_worst, cohort, page) for page in pages]
            if set(BAND_PLANS) <= set(cohort.plans):
                figures["matrix"] = [drawn(_vector_and_matrix, cohort)]
        if stress := _mean_stress(cohort):
            figures["stress"] = [drawn(stress_test, stress, cohort.plans)]
    write_page(
        path,
        "cohort.html",
        title=title,
        cohort=cohort,
        figures=figures,
        colours={look.name: look.colour for look in looks_of(cohort.plans)},
        links={
            name: f"./{quote(name, errors='surrogateescape')}/report.html"
            for name in cohort.results
        },
        estimate_note=ESTIMATE_NOTE if any(map(cohort.estimated, (*KINDS, "clinical"))) else "",
        csv_name=csv_beside(path).name,
    )
    write_csv(csv_beside(path), CSV_HEAD, cohort.csv_rows())


def _dots(
    panel: Axes,
    cohort: Cohort,
    targets: list[tuple[str, int]],
    value: Callable[[dict[str, Any]], float],
) -> None:
    looks, places = looks_of(cohort.plans), np.arange(len(targets))
    for i, look in enumerate(looks):
        values = [value(cohort.targets(patient, look.name)[j]) for patient, j in targets]
        offset = 0.8 * ((i + 0.5) / len(looks) - 0.5)
        panel.plot(places + offset, values, look.marker, color=look.colour, markersize=4)
    for place in places[::2]:
        panel.axvspan(place - 0.5, place + 0.5, color="#f4f4f4", zorder=0)
    names = [
        f"{short(patient, 16)} {short(cohort.targets(patient, looks[0].name)[j]['name'], 12)}"
        for patient, j in targets
    ]
    panel.set_xticks(places, names, rotation=40, ha="right")
    panel.set_xlim(-0.5, len(targets) - 0.5)
    panel.grid(False, axis="x")


def _reading(kind: str, metric: str) -> Callable[[dict[str, Any]], float]:
    """A target's metric, with doses in % of its prescription."""
    return lambda t: t[kind][metric] * (100 / t["prescription_gy"] if metric.endswith("gy") else 1)


def _nominal(cohort: Cohort, targets: list[tuple[str, int]]) -> Figure:
    figure, axes = grid_of(2, 2, 2.6, sharex=True)
    titles = {
        "homogeneity": "D95/D5",
        "d98_gy": "D98 in %",
        "d95_gy": "D95 in %",
        "d2_gy": "D2 in %",
    }
    for panel, (metric, title) in zip(axes.flat, titles.items(), strict=True):
        _dots(panel, cohort, targets, _reading("nominal", metric))
        panel.set_ylabel(title)
    plan_legend(figure, looks_of(cohort.plans), markers=True)
    return figure


def _worst(cohort: Cohort, targets: list[tuple[str, int]]) -> Figure:
    figure, axes = grid_of(3, 2, 2.4, sharex=True, sharey="row")
    for row, metric in zip(axes, ("d95_gy", "v95_percent", "v100_percent"), strict=True):
        for panel, kind in zip(row, KINDS, strict=True):
            _dots(panel, cohort, targets, _reading(kind, metric))
        row[0].set_ylabel(f"Lowest {metric.partition('_')[0].upper()} in %")
    for panel, kind in zip(axes[0], KINDS, strict=True):
        panel.set_title(_kind_title(cohort, kind))
    plan_legend(figure, looks_of(cohort.plans), markers=True)
    return figure


def _kind_title(cohort: Cohort, kind: str) -> str:
    return f"{kind.capitalize()} errors" + " (estimate)" * cohort.estimated(kind)


def _mean_stress(cohort: Cohort) -> Stress | None:
    """The stress test at the sizes that every patient has, with patients in place of targets."""
    curves = [
        [
            {p["range_percent"]: p for p in cohort.entry(name, plan)["stress_test"]}
            for name in cohort.results
        ]
        for plan in cohort.plans
    ]
    sizes = sorted(set.intersection(*map(set, curves[0])))
    if not sizes:
        return None

    def gathered(key: str) -> np.ndarray:
        return np.array([[[own[size][key] for own in plan] for size in sizes] for plan in curves])

    estimated = np.asarray(gathered("estimated").any(axis=(0, 2)))
    return Stress(np.array(sizes), estimated, gathered("v100_percent"), gathered("d95_percent"))


def _vector_and_matrix(cohort: Cohort) -> Figure:
    patients = list(cohort.results)[:_MOST_BAND_PATIENTS]
    figure, axes = grid_of(len(patients), 3, 1.8, sharey=True)
    looks = looks_of(BAND_PLANS)
    for row, patient in zip(axes, patients, strict=True):
        bands = cohort.results[patient]["bands"]
        axis_gy = np.array(bands["axis_gy"])
        for look in looks:
            row[0].plot(axis_gy, np.transpose(bands[look.name]["nominal"]), **look.line, lw=1)
        for panel, kind in zip(row[1:], KINDS, strict=True):
            for look in looks:
                for curves in bands[look.name][kind]:
                    band(panel, axis_gy, np.array(curves), look, 0.25)
            panel.set_xlim(span_gy(axis_gy, np.array([bands[p][kind] for p in BAND_PLANS]), True))
        row[0].set(ylabel=short(patient, 18), ylim=(0, 102), xlim=(0, axis_gy[-1]))
    titles = [
        "Nominal: targets and organs",
        *(f"Targets: {_kind_title(cohort, k).lower()}" for k in KINDS),
    ]
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title)
    figure.supxlabel("Dose in Gy, with RBE", fontsize=9)
    figure.supylabel("Volume in %", fontsize=9)
    plan_legend(figure, looks)
    return figure

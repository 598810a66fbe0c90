"""An evaluation's tables, for the terminal, the page and the CSV file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..evaluation.clinical import PASS_PERCENT, ClinicalTest
from ..evaluation.metrics import METRICS
from ..evaluation.rbe_models import NAMES, OF_THE_CASE
from ..evaluation.scores import COVERED_PERCENT, Scores
from .text import Table

ESTIMATE = "~"
ESTIMATE_NOTE = (
    f"{ESTIMATE} marks an estimate from the warped nominal dose, not a dose calculation. Estimates "
    "flatter wc-warp plans, which were optimised on that model. senr-matrad verify checks them."
)
_HEADS = ("D95", "D98", "D2", "Dmean", "V95 %", "V100 %", "D95/D5")
_DIGITS = (2, 2, 2, 2, 1, 1, 3)


def number(value: float, digits: int, estimated: bool = False) -> str:
    return "" if np.isnan(value) else f"{ESTIMATE * estimated}{value:.{digits}f}"


def has_estimates(result: Scores) -> bool:
    stressed = result.stress is not None and result.stress.estimated.any()
    goals = any(record["estimated"] for records in result.goals for record in records)
    tested = result.clinical is not None and result.clinical.estimated
    scored = any(error.estimated for error in result.errors)
    return bool(goals or tested or stressed or scored or result.samples)


def normalisation(result: Scores) -> str:
    target = result.targets[0]
    if not result.normalized:
        return "Plans are shown as saved, with no normalisation."
    return (
        f"Each plan is scaled so that the nominal D95 of {target.name}"
        f"{f' in phase {result.phase}' * bool(result.phase)} is its prescription, "
        f"{target.prescription_gy:g} {result.unit}"
        f"{', at the RBE that the case plans with' * bool(result.rbe_model)}."
    )


def basis(result: Scores) -> list[str]:
    """What the figures are of, unless that is one CT and a constant RBE."""
    lines = []
    if result.variable_rbe:
        lines.append(
            f"Doses are weighted by {NAMES[result.rbe_model or OF_THE_CASE]} variable RBE."
        )
    if result.phases:
        lines.append(
            f"Each of the {len(result.phases)} CT phases is scored as if it got the whole "
            f"treatment. Nominal figures are those of phase {result.phase}. The clinical test, the "
            "goals and the figures under errors are the worst over all phases."
        )
    return lines


def percent_beside(value: float, level: float, estimated: bool) -> str:
    """One decimal, but never so that a value below `level` seems to reach it."""
    return number(min(value, level - 0.1) if value < level - 1e-9 else value, 1, estimated)


def clinical_table(result: Scores) -> Table | None:
    """Each target's voxel-wise minimum D98 and maximum D2."""
    if (test := result.clinical) is None:
        return None
    doses_gy = np.stack([test.min_d98_gy, test.max_d2_gy], axis=-1)
    rows = [
        [plan, target.name, *_test_cells(test, i, j)]
        + [number(dose_gy, 2, test.estimated) for dose_gy in doses_gy[i, j]]
        for j, target in enumerate(result.targets)
        for i, plan in enumerate(result.plans)
    ]
    heads = [f"{name} {unit}" for unit in ("%", result.unit) for name in ("Min D98", "Max D2")]
    return Table(["Plan", "Target", *heads], rows, labels=2)


def _test_cells(test: ClinicalTest, plan: int, place: int) -> list[str]:
    low, high = (test.in_percent(gy)[plan, place] for gy in (test.min_d98_gy, test.max_d2_gy))
    return [percent_beside(low, PASS_PERCENT, test.estimated), number(high, 1, test.estimated)]


def goal_table(plans: Sequence[str], goals: Sequence[Sequence[Mapping[str, Any]]]) -> Table | None:
    """A row for each goal and plan. `goals` holds each plan's records."""
    rows = [
        [plan, f"{record['structure']} {record['goal']}", *_goal_cells(record)]
        for same_goal in zip(*goals, strict=True)
        for plan, record in zip(plans, same_goal, strict=True)
    ]
    head = ["Plan", "Goal", "Under", "Result", "Worst scenario", "Value", "Margin", "Priority"]
    return Table(head, rows, labels=5) if rows else None


def _goal_cells(record: Mapping[str, Any]) -> list[str]:
    value, margin, share = (record[key] for key in ("value", "margin", "share"))
    outcome = {True: "pass", False: "FAIL", None: ""}[record["met"]]
    unknown = "not scored" if record.get("checked", True) else "not checked"
    where = record["scenario"] if share is None else f"holds in {share:.1%} of {record['scenario']}"
    plain = record["under"] == "nominal" and not str(where).startswith("phase")
    return [
        record["under"],
        unknown if value is None else outcome,
        "" if value is None or plain else where,
        "" if value is None else number(value, 2, record.get("estimated", False)),
        "" if margin is None else f"{margin:+.2f}" if abs(margin) >= 0.005 else f"{margin:+.1g}",
        f"{'mandatory ' * bool(record.get('mandatory'))}{record['priority']:g}",
    ]


def headline(result: Scores) -> Table:
    """A row for each plan; D95 is in % of prescription, as a mean over the targets."""
    summary = result.summary()
    columns = [("D95 % nominal", "d95_nominal", 1, False)]
    columns += [(f"D95 % {k}", f"d95_{k}", 1, result.estimated(k)) for k in result.kinds]
    columns.append(("D95/D5", "homogeneity", 3, False))
    if "organ_mean_gy" in summary[result.plans[0]]:
        columns.append((f"Organs {result.unit}", "organ_mean_gy", 2, False))
    rows = [
        [plan, *(number(summary[plan][key], *form) for _, key, *form in columns), f"{scale:.3f}"]  # type: ignore[arg-type]
        for plan, scale in zip(result.plans, result.scales, strict=True)
    ]
    return Table(["Plan", *(column[0] for column in columns), "Scale"], rows)


def target_table(result: Scores, place: int) -> Table:
    """One target's metrics: nominal, and the worst under each kind of error."""
    rows = []
    for kind in ("nominal", *result.kinds):
        condition = kind if kind == "nominal" else f"worst {kind}"
        estimated = result.estimated(kind)
        for plan, values in zip(result.plans, result.worst(kind)[:, place], strict=True):
            cells = (number(v, d, estimated) for v, d in zip(values, _DIGITS, strict=True))
            rows.append([plan, condition, *cells])
    return Table(["Plan", "Dose", *_HEADS], rows, labels=2)


def organ_table(result: Scores) -> Table:
    """Mean and near-maximum dose of the other structures: nominal, and the highest by kind."""
    columns = [
        (f"{head} {kind}", result.worst(kind)[..., METRICS.index(name)], result.estimated(kind))
        for head, name in (("Dmean", "mean_gy"), ("D2", "d2_gy"))
        for kind in ("nominal", *result.kinds)
    ]
    rows = [
        [plan, volume.name, *(number(values[i, j], 2, mark) for _, values, mark in columns)]
        for j, volume in enumerate(result.volumes)
        if volume.prescription_gy is None
        for i, plan in enumerate(result.plans)
    ]
    return Table(["Plan", "Structure", *(column[0] for column in columns)], rows, labels=2)


def coverage_table(result: Scores) -> Table | None:
    """Under random errors: how often each target stays covered, and the D95 that 90% reach."""
    if (samples := result.samples) is None:
        return None
    likely = np.percentile(samples.d95_percent, 10, axis=1)
    percents = np.stack([100 * samples.coverage_probability, likely], axis=-1)
    rows = [
        [plan, target.name, *(number(percent, 1, True) for percent in percents[i, j])]
        for j, target in enumerate(result.targets)
        for i, plan in enumerate(result.plans)
    ]
    return Table(["Plan", "Target", "Covered %", "D95 % in 9 of 10"], rows, labels=2)


def sampling(result: Scores) -> str:
    if (samples := result.samples) is None:
        return ""
    return (
        f"{samples.d95_percent.shape[1]} random errors, with a standard deviation of "
        f"{samples.setup_sd_mm:.3g} mm along each axis and {samples.range_sd_percent:.3g}% in "
        f"range. A target is covered while its D95 is {COVERED_PERCENT:g}% or more."
    )


def phase_table(result: Scores) -> Table | None:
    """Each target in each CT phase: with no error, and in the clinical test."""
    rows = []
    for j, target in enumerate(result.targets):
        for own in result.phases:
            for i, plan in enumerate(result.plans):
                d95 = 100 * own.values[i, 0, j, METRICS.index("d95_gy")] / target.prescribed_gy
                cells = [percent_beside(d95, COVERED_PERCENT, False)]
                cells += _test_cells(own.clinical, i, j) if own.clinical else ["", ""]
                rows.append([plan, f"{target.name}, phase {own.phase}", *cells])
    head = ["Plan", "Target", "D95 % with no error", "Min D98 %", "Max D2 %"]
    return Table(head, rows, labels=2) if rows else None


def let_table(result: Scores) -> Table | None:
    """Each structure's dose-averaged LET, and its LET x dose."""
    if (let := result.let) is None:
        return None
    rows = [
        [plan, volume.name, *map(number, let.values[i, j], (2, 2, 1, 1))]
        for j, volume in enumerate(result.volumes)
        for i, plan in enumerate(result.plans)
    ]
    heads = ["LETd mean", "LETd D2", "LETxDose mean", "LETxDose D2"]
    return Table(["Plan", "Structure", *heads], rows, labels=2)


def let_in_words(result: Scores) -> str:
    if (let := result.let) is None:
        return ""
    return (
        f"LET with no error{', highest over the phases' * bool(result.phases)}. LETd is in keV/um: "
        f"its mean is weighted by dose, and its D2 takes it as 0 below a physical dose of "
        f"{let.above_gy:.3g} Gy. LETxDose is in Gy keV/um."
    )

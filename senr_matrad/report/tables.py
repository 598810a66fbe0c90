"""The tables of the scaled plans, and the marks that all tables share."""

from collections.abc import Sequence

import numpy as np

from ..evaluation.clinical import PASS_PERCENT, ClinicalTest
from ..evaluation.metrics import METRICS
from ..evaluation.rbe_models import NAMES, OF_THE_CASE
from ..evaluation.scores import COVERED_PERCENT, Scores
from .text import Table

AS_SAVED = "As saved, not scaled"
ESTIMATE = "~"
ESTIMATE_NOTE = (
    f"{ESTIMATE} marks an estimate from the warped nominal dose, not a dose calculation. Estimates "
    "flatter wc-warp plans, which were optimised on that model. senr-matrad verify checks all but "
    "those for random errors."
)
_HEADS = ("D95", "D98", "D2", "Dmean", "V95 %", "V100 %", "D95/D5", "Dmin", "Dmax")
_DIGITS = (2, 2, 2, 2, 1, 1, 3, 2, 2)


def number(value: float, digits: int, estimated: bool = False) -> str:
    return "" if np.isnan(value) else f"{ESTIMATE * estimated}{value:.{digits}f}"


def place_of(position_mm: Sequence[float]) -> str:
    """The x, y and z of a voxel."""
    return ", ".join(f"{round(mm, 1) + 0.0:.1f}" for mm in position_mm)


def has_estimates(result: Scores) -> bool:
    stressed = result.stress is not None and result.stress.estimated.any()
    judged = any(verdict.estimated for verdict in result.verdicts)
    scored = any(error.estimated for error in result.errors)
    return bool(judged or stressed or scored or result.samples)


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


def scaling(result: Scores) -> str:
    """What stands beside each table and figure of the plans times their `scales`."""
    if not result.normalized:
        return AS_SAVED
    factors = zip(result.plans, result.scales, strict=True)
    return f"Scaled: {', '.join(f'{plan} by {scale:.3f}' for plan, scale in factors)}"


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
            "goals, the hot and cold spots and the figures under errors are the worst phase's."
        )
    return lines


def percent_beside(value: float, level: float, estimated: bool) -> str:
    """One decimal, but never so that a value below `level` seems to reach it."""
    return number(min(value, level - 0.1) if value < level - 1e-9 else value, 1, estimated)


def clinical_cells(test: ClinicalTest, place: int) -> list[str]:
    """One target's voxel-wise minimum D98 and maximum D2, in % of its prescription."""
    low, high = (test.in_percent(gy)[place] for gy in (test.min_d98_gy, test.max_d2_gy))
    return [percent_beside(low, PASS_PERCENT, test.estimated), number(high, 1, test.estimated)]


def headline(result: Scores) -> Table:
    """A row for each plan; D95 is in % of prescription, as a mean over the targets."""
    summary = result.summary()
    columns = [(f"D95 % {kind}", f"d95_{kind}", 1, kind) for kind in ("nominal", *result.kinds)]
    columns.append(("D95/D5", "homogeneity", 3, "nominal"))
    if "organ_mean_gy" in summary[result.plans[0]]:
        columns.append((f"Organs {result.unit}", "organ_mean_gy", 2, "nominal"))
    rows = [
        [plan]
        + [number(summary[plan][key], n, result.estimated(kind, i)) for _, key, n, kind in columns]
        + [f"{result.scales[i]:.3f}"]
        for i, plan in enumerate(result.plans)
    ]
    return Table(["Plan", *(column[0] for column in columns), "Scale"], rows, 1, scaling(result))


def target_table(result: Scores, place: int) -> Table:
    """One target's metrics: nominal, and the worst under each kind of error."""
    rows = []
    for kind in ("nominal", *result.kinds):
        condition = kind if kind == "nominal" else f"worst {kind}"
        for i, values in enumerate(result.worst(kind)[:, place]):
            estimated = result.estimated(kind, i)
            cells = (number(v, d, estimated) for v, d in zip(values, _DIGITS, strict=True))
            rows.append([result.plans[i], condition, *cells])
    return Table(["Plan", "Dose", *_HEADS], rows, 2, scaling(result))


def organ_table(result: Scores) -> Table:
    """Mean, near-maximum and maximum dose of the other structures: nominal, and the highest."""
    columns = [
        (f"{head} {kind}", result.worst(kind)[..., METRICS.index(name)], kind)
        for head, name in (("Dmean", "mean_gy"), ("D2", "d2_gy"), ("Dmax", "max_gy"))
        for kind in ("nominal", *result.kinds)
    ]
    rows = [
        [plan, volume.name]
        + [number(values[i, j], 2, result.estimated(kind, i)) for _, values, kind in columns]
        for j, volume in enumerate(result.volumes)
        if volume.prescription_gy is None
        for i, plan in enumerate(result.plans)
    ]
    head = ["Plan", "Structure", *(column[0] for column in columns)]
    return Table(head, rows, 2, scaling(result))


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
    return Table(["Plan", "Target", "Covered %", "D95 % in 9 of 10"], rows, 2, scaling(result))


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
                cells += clinical_cells(own.tests[i], j) if own.tests else ["", ""]
                rows.append([plan, f"{target.name}, phase {own.phase}", *cells])
    d95_head = f"D95 % with no error, {'scaled' if result.normalized else 'as saved'}"
    head = ["Plan", "Target", d95_head, "Min D98 % as saved", "Max D2 % as saved"]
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
    return Table(["Plan", "Structure", *heads], rows, 2, scaling(result))


def let_in_words(result: Scores) -> str:
    if (let := result.let) is None:
        return ""
    return (
        f"LET with no error{', highest over the phases' * bool(result.phases)}. LETd is in keV/um: "
        f"its mean is weighted by dose, and its D2 takes it as 0 below a physical dose of "
        f"{let.above_gy:.3g} Gy. LETxDose is in Gy keV/um."
    )

"""The paper's comparison of coverage, in words. It is no part of the verdict."""

from typing import Any

import numpy as np

from ..evaluation.metrics import METRICS
from ..evaluation.scores import COVERED_PERCENT, Scores
from ..evaluation.verdict import FAIL, ranks_of
from ..runtime.arrays import Floats
from .tables import percent_beside
from .text import listed


def under(kind: str) -> str:
    return "over the CT phases" if kind == "phase" else f"under {kind} errors"


def in_words(result: Scores) -> list[str]:
    """Which plans keep their D95 under one error at a time, and which has the best coverage."""
    return [*_coverage(result), *_best(result)]


def _coverage(result: Scores) -> list[str]:
    if not result.errors:
        return []
    prescribed = np.array([target.prescription_gy for target in result.targets])
    d95 = 100 * result.values[:, :, : prescribed.size, METRICS.index("d95_gy")] / prescribed
    covered, lines = (d95 >= COVERED_PERCENT).all(axis=(1, 2)), []
    form = "When scaled" if result.normalized else "As saved"
    for plan in map(int, np.flatnonzero(~covered)):
        scenario, place = np.unravel_index(d95[plan].argmin(), d95[plan].shape)
        error = result.errors[scenario - 1] if scenario else None
        estimated = bool(error and error.estimated_for(plan))
        lines.append(
            f"{form}, {result.plans[plan]} lets the D95 of {result.targets[place].name} fall to "
            f"{percent_beside(d95[plan].min(), COVERED_PERCENT, estimated)}% "
            f"({error.label if error else 'no error'})."
        )
    named = np.flatnonzero(covered if covered.any() else ~covered).tolist()
    estimated = any(error.estimated_for(plan) for error in result.errors for plan in named)
    return [
        *lines,
        f"{form}, {_keeps(result, covered)} every target's D95 at {COVERED_PERCENT:g}% of its "
        f"prescription or more in each of {len(result.errors)} scenarios"
        f"{', by estimate' * estimated}. That is not the clinical test, and is no "
        "part of the verdict.",
    ]


def _keeps(result: Scores, chosen: Any) -> str:
    names = [plan for plan, good in zip(result.plans, chosen, strict=True) if good]
    return f"{listed(names)} keep{'s' * (len(names) == 1)}" if names else "no plan keeps"


def _best(result: Scores) -> list[str]:
    """A plan is called the most robust only if no table and no verdict speaks against it."""
    if len(result.plans) < 2 or not result.tests:
        return []
    lowest = np.array([test.in_percent(test.min_d98_gy) for test in result.tests]).round(1)
    best = int(lowest.min(axis=1).argmax())
    if np.sum(lowest.min(axis=1) == lowest[best].min()) > 1:
        return ["As saved, no one plan has the highest voxel-wise minimum D98."]
    name, verdicts = result.plans[best], result.verdicts
    against = []
    if verdicts[best].outcome == FAIL:
        against.append("its verdict is FAIL")
    elif (rank := ranks_of(verdicts)[best]) > 1:
        against.append(f"the verdict ranks it {rank} of {len(verdicts)}")
    ahead: dict[str, list[str]] = {}
    for words, values in _figures(result, lowest).items():
        if (gains := (values - values[best]).max(axis=1)).max() > 0:
            ahead.setdefault(result.plans[gains.argmax()], []).append(words)
    against += [f"{plan} has a higher {listed(own)}" for plan, own in ahead.items()]
    if against:
        highest = "the highest voxel-wise minimum D98"
        if any(test.estimated for test in result.tests):
            highest += ", by estimate"
        return [f"As saved, {name} has {highest}, but {'; '.join(against)}."]
    sentence = f"{name} is the most robust, by every figure of coverage."
    if best:
        summary, first = result.summary(), result.plans[0]
        change = {key: summary[name][key] - value for key, value in summary[first].items()}
        costs = [f"its homogeneity changes by {change['homogeneity']:+.3f}"]
        if "organ_mean_gy" in change:
            costs.append(f"the organs' mean dose by {change['organ_mean_gy']:+.1f} {result.unit}")
        sentence += f" Against {first}{', with both scaled' * result.normalized}, {listed(costs)}."
    return [sentence]


def _figures(result: Scores, lowest: Floats) -> dict[str, Floats]:
    """Each figure of coverage, for each plan and target, rounded as the tables show it."""
    figures, scaled = (
        {"voxel-wise minimum D98 of some target": lowest},
        " (scaled)" * result.normalized,
    )
    for kind in result.kinds:
        worst = result.worst(kind)[:, : len(result.targets), METRICS.index("d95_gy")]
        figures[f"lowest D95 {under(kind)}{scaled}"] = worst.round(2)
    if (samples := result.samples) is not None:
        figures[f"share of random errors covered{scaled}"] = samples.coverage_probability.round(3)
        likely = np.percentile(samples.d95_percent, 10, axis=1)
        figures[f"D95 in 9 of 10 random errors{scaled}"] = likely.round(1)
    return figures

"""An evaluation in words. Every claim is read off the figures that the tables show."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..evaluation.clinical import PASS_PERCENT, ClinicalTest
from ..evaluation.metrics import METRICS
from ..evaluation.scores import COVERED_PERCENT, Scores
from ..runtime.arrays import Floats
from .goals import Records, notes_on, table_of_all
from .tables import (
    ESTIMATE,
    ESTIMATE_NOTE,
    basis,
    clinical_table,
    coverage_table,
    has_estimates,
    headline,
    let_in_words,
    let_table,
    normalisation,
    number,
    organ_table,
    percent_beside,
    phase_table,
    sampling,
    target_table,
)
from .text import plain


def verdict(result: Scores) -> list[str]:
    """Which plans pass the clinical test and meet the goals, and which is the most robust."""
    if (test := result.clinical) is None:
        cause = (
            "its errors could not be estimated"
            if result.errors
            else "there is only the nominal dose"
        )
        return [
            f"Robustness could not be judged by the clinical test: {cause}.",
            *basis(result),
            *_goals(result),
        ]
    lines = [
        f"{_keeps(result, test.passed)} every target's voxel-wise minimum D98 at {PASS_PERCENT:g}% "
        f"of its prescription or more, over {errors_in_words(test)}"
        f"{', by estimate' * test.estimated}."
    ]
    lowest, highest = test.in_percent(test.min_d98_gy), test.in_percent(test.max_d2_gy)
    for plan, low, high in zip(result.plans, lowest, highest, strict=True):
        lines.append(
            f"In {plan}, the minimum D98 of {result.targets[low.argmin()].name} is "
            f"{percent_beside(low.min(), PASS_PERCENT, test.estimated)}%, and the maximum D2 of "
            f"{result.targets[0].name} is {number(high[0], 1, test.estimated)}%."
        )
    return [*lines, *_goals(result), *_ranking(result, test), *basis(result)]


def errors_in_words(test: ClinicalTest) -> str:
    kind = {"combined": "combined errors of", "axes": "single errors of"}.get(
        test.error_set, "listed errors of up to"
    )
    return (
        f"the {len(test.errors) // test.phases} {kind} {test.setup_mm:g} mm and "
        f"{test.range_percent:g}%{f' in each of {test.phases} CT phases' * (test.phases > 1)}"
    )


def under(kind: str) -> str:
    return "over the CT phases" if kind == "phase" else f"under {kind} errors"


def _goals(result: Scores) -> list[str]:
    return [
        *_counted("goals with a limit", result.plans, result.goals),
        *_counted(
            "mandatory limits",
            result.plans,
            [[r for r in records if r["mandatory"]] for records in result.goals],
        ),
        *_counted("default goals", result.plans, result.default_goals),
    ]


def _counted(kind: str, plans: Sequence[str], goals: Sequence[Records]) -> list[str]:
    clauses = []
    for plan, records in zip(plans, goals, strict=False):
        if limits := [record for record in records if record["limit"] is not None]:
            met, unknown = (sum(r["met"] is value for r in limits) for value in (True, None))
            skipped = sum(not record.get("checked", True) for record in limits)
            rest = f" ({unknown - skipped} could not be scored)" * (unknown > skipped)
            rest += f" ({skipped} not checked)" * bool(skipped)
            clauses.append(f"{plan} meets {met} of {len(limits)}{rest}")
    return [f"Of the {kind}, {_listed(clauses)}."] if clauses else []


def _ranking(result: Scores, test: ClinicalTest) -> list[str]:
    """A plan is called the most robust only if no table shows another ahead of it."""
    if len(result.plans) < 2:
        return []
    count, summary = len(result.targets), result.summary()
    lowest = test.in_percent(test.min_d98_gy).round(1)
    best = int(lowest.min(axis=1).argmax())
    figures: dict[str, Floats] = {"voxel-wise minimum D98 of some target": lowest}
    for kind in result.kinds:
        worst = result.worst(kind)[:, :count, METRICS.index("d95_gy")]
        figures[f"lowest D95 {under(kind)}"] = worst.round(2)
    if (samples := result.samples) is not None:
        figures["share of random errors covered"] = samples.coverage_probability.round(3)
        likely = np.percentile(samples.d95_percent, 10, axis=1)
        figures["D95 in 9 of 10 random errors"] = likely.round(1)
    name = result.plans[best]
    ahead: dict[str, list[str]] = {}
    for words, values in figures.items():
        if (gains := (values - values[best]).max(axis=1)).max() > 0:
            ahead.setdefault(result.plans[gains.argmax()], []).append(words)
    if np.sum(lowest.min(axis=1) == lowest[best].min()) > 1:
        return ["No one plan has the highest voxel-wise minimum D98."]
    if ahead:
        others = "; ".join(f"{plan} has a higher {_listed(own)}" for plan, own in ahead.items())
        return [f"{name} has the highest voxel-wise minimum D98, but {others}."]
    sentence = f"{name} is the most robust, by every figure of coverage."
    if best:
        change = {
            key: summary[name][key] - value for key, value in summary[result.plans[0]].items()
        }
        costs = [f"its homogeneity changes by {change['homogeneity']:+.3f}"]
        if "organ_mean_gy" in change:
            costs.append(f"the organs' mean dose by {change['organ_mean_gy']:+.1f} {result.unit}")
        sentence += f" Against {result.plans[0]}, {_listed(costs)}."
    return [sentence]


def paper_verdict(result: Scores) -> list[str]:
    """Which plans keep their D95 under one error at a time, once they are normalised."""
    if not result.errors:
        return []
    mark = ESTIMATE * any(error.estimated for error in result.errors)
    prescribed = np.array([target.prescription_gy for target in result.targets])
    d95 = 100 * result.values[:, :, : prescribed.size, METRICS.index("d95_gy")] / prescribed
    covered = (d95 >= COVERED_PERCENT).all(axis=(1, 2))
    goal = f"every target's D95 at {COVERED_PERCENT:g}% of its prescription or more"
    each = f"in each of {len(result.errors)} scenarios" + ", by estimate" * bool(mark)
    lines = [
        f"{_keeps(result, covered)} {goal} {each}."
        + " That is an easier test than the one above." * (result.clinical is not None)
    ]
    for plan in np.flatnonzero(~covered):
        scenario, place = np.unravel_index(d95[plan].argmin(), d95[plan].shape)
        error = result.errors[scenario - 1] if scenario else None
        lowest = percent_beside(d95[plan].min(), COVERED_PERCENT, bool(error and error.estimated))
        lines.append(
            f"In {result.plans[plan]}, the D95 of {result.targets[place].name} falls to "
            f"{lowest}% ({error.label if error else 'no error'})."
        )
    return lines


def _keeps(result: Scores, chosen: Any) -> str:
    names = [plan for plan, good in zip(result.plans, chosen, strict=True) if good]
    return f"{_listed(names)} keep{'s' * (len(names) == 1)}" if names else "No plan keeps"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def as_text(result: Scores, full: bool = True) -> str:
    """The verdict and the headline tables; with `full`, every structure too."""
    blocks: list[Any] = ["\n".join(map(plain, verdict(result)))]
    if table := clinical_table(result):
        blocks.append(f"The clinical test, on the plans as saved\n{table}")
    if table := table_of_all(result.plans, result.goals, result.default_goals):
        notes = map(plain, notes_on(result.default_goals))
        blocks.append("\n".join(["The goals, on the plans as saved", str(table), *notes]))
    lines = ["The figures of Gu et al.", normalisation(result), *paper_verdict(result)]
    blocks.append("\n".join([*map(plain, lines), str(headline(result))]))
    if table := phase_table(result):
        blocks.append(f"By CT phase: D95 as just above, and the clinical test as saved\n{table}")
    if full:
        for place, target in enumerate(result.targets):
            title = f"{plain(target.name)}, {target.prescription_gy:g} {result.unit}"
            blocks.append(f"{title}\n{target_table(result, place)}")
        if (organs := organ_table(result)).rows:
            blocks.append(f"Other structures, {result.unit}\n{organs}")
        if let := let_table(result):
            blocks.append(f"{let_in_words(result)}\n{let}")
        if coverage := coverage_table(result):
            blocks.append(f"{sampling(result)}\n{coverage}")
    footer = [
        "D95 % is the lowest under each kind of error, as a mean over the targets.",
    ]
    if any(ESTIMATE in str(block) for block in blocks) and has_estimates(result):
        footer.append(ESTIMATE_NOTE)
    return "\n\n".join(map(str, [*blocks, "\n".join(footer)]))

"""A new plan in about twenty lines. The report and --json have the rest."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..evaluation.clinical import PASS_PERCENT
from ..evaluation.verdict import Verdict
from ..model.goals.results import Explanation, GoalResult
from ..model.solution import Solution
from .goals import Row, rows_of
from .tables import number, percent_beside
from .text import closing, listed, wrapped
from .verdict import in_words

_MOST_MISSES, _MOST_CAUSES, _MOST_COSTS = 6, 3, 3


def summary(
    plan: Solution,
    verdict: Verdict | None,
    seconds: Mapping[str, float],
    files: Sequence[Path],
) -> str:
    """The verdict, what is missed and why, the doubts, the largest costs and the files."""
    defaults = plan.default_results or (verdict.default_goals if verdict else ())
    rows = rows_of([("", plan.results, defaults)])
    lead = [f"{verdict.outcome.upper()}: {in_words('The plan', verdict)}"] if verdict else []
    doubts = [premise.text for premise in (verdict or plan).premises if not premise.settled]
    if verdict and verdict.estimated:
        doubts.append(
            "The results marked ~ are estimates, until `senr-matrad verify` has checked them. "
            f"{verdict.why_estimated}"
        )
    if verdict and not plan.converged:
        doubts.append(f"NOT CONVERGED. {plan.message}")
    left = [row.goal for row in rows if row.result.checked and not _explanation(row.result).reached]
    if left:
        doubts.append(f"Planning stopped before these goals were reached: {_some(left)[0]}")
    if verdict and verdict.too_light:
        doubts.append("Some spots are below the machine's minimum MU. Raise --min-mu to it.")
    layers = "" if plan.energy_layers is None else f" in {plan.energy_layers} energy layers"
    spots = f"Spots with weight: {plan.active_spots} of {plan.case.n_spots}{layers}"
    blocks = [
        wrapped(lead),
        _list("Missed:", [*_misses(rows), *_failed_test(verdict)]),
        _list("Not checked:", _some([row.goal for row in rows if row.result.value is None])),
        _list("To review:", doubts),
        _list("The largest costs:", _costs(plan)),
        [spots, *closing(seconds, files)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _list(title: str, items: Sequence[str]) -> list[str]:
    return [title, *wrapped(items, "  ")] if items else []


def _some(names: Sequence[str]) -> list[str]:
    if len(names) > _MOST_MISSES:
        names = [*names[:_MOST_MISSES], f"{len(names) - _MOST_MISSES} more"]
    return [listed(names)] if names else []


def _misses(rows: Sequence[Row]) -> list[str]:
    """Mandatory limits come first, and only the first few have room for their cause."""
    missed = [row for row in rows if row.result.met is False]
    lines = []
    for place, row in enumerate(missed[:_MOST_MISSES]):
        result, kind = row.result, "" if row.kind == "other" else f", {row.kind}"
        assert result.value is not None
        line = f"{row.goal} ({result.goal.condition}{kind}): "
        line += f"{number(result.value, 2, result.estimated)} {result.goal.criterion.unit}".strip()
        if result.share is not None:
            line += f", and it holds in {result.share:.1%} of treatments"
        cause = _explanation(result).cause
        lines.append(f"{line}. {cause}" if cause and place < _MOST_CAUSES else line)
    if len(missed) > _MOST_MISSES:
        lines.append(f"and {len(missed) - _MOST_MISSES} more")
    return lines


def _explanation(result: GoalResult) -> Explanation:
    return result.explanation or Explanation()


def _failed_test(verdict: Verdict | None) -> list[str]:
    if not (verdict and verdict.clinical and verdict.test.missed):
        return []
    test = verdict.clinical
    lowest = percent_beside(
        test.in_percent(test.min_d98_gy)[~test.replaced].min(), PASS_PERCENT, test.estimated
    )
    return [
        f"The clinical test: a target's voxel-wise minimum D98 is {lowest}%, below "
        f"{PASS_PERCENT:g}%. Give each target a voxelwise goal."
    ]


def _costs(plan: Solution) -> list[str]:
    """The goals of one level share their costs, so each is named once."""
    explanations = [result.explanation for result in (*plan.results, *plan.default_results)]
    rates = {cost.text: cost.rate for each in explanations if each for cost in each.costs}
    return sorted(rates, key=lambda text: -rates[text])[:_MOST_COSTS]

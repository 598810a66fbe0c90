"""The verdict in words: on the plans as saved, and with every failure before any pass."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..evaluation.clinical import PASS_PERCENT
from ..evaluation.extremes import COLDEST, HOTTEST, Extreme
from ..evaluation.rbe_check import RbeMiss
from ..evaluation.scores import Scores
from ..evaluation.verdict import OUTCOMES, Count, Verdict, ranks_of
from ..evaluation.verification import EstimateAndTruth
from ..model.goals.defaults import CEILING_PERCENT
from ..model.goals.results import GoalResult
from .tables import basis, number, percent_beside, place_of
from .text import listed

_NO_SHEET = " No sheet of goals was given, so no organ's limit is checked."


class Finding(NamedTuple):
    """The verdict on one plan. `spots` name its hottest and its coldest voxel, and its physics."""

    outcome: str
    text: str
    spots: Sequence[str]

    @property
    def lines(self) -> list[str]:
        return [f"{self.outcome.upper()}: {self.text}", *(f"  {line}" for line in self.spots)]


def findings(result: Scores) -> list[Finding]:
    """One for each plan, the worst first."""
    verdicts, ranks = result.verdicts, ranks_of(result.verdicts)
    order = sorted(
        range(len(ranks)), key=lambda i: (OUTCOMES.index(verdicts[i].outcome), -ranks[i])
    )
    return [finding(result.plans[plan], verdicts[plan], result.unit) for plan in order]


def in_words(name: str, verdict: Verdict) -> str:
    """What a plan misses and meets, and under which errors."""
    text = _judged(name, verdict)
    if verdict.clinical:
        text += f" It is judged under {verdict.errors_in_words}."
        if not verdict.uncertainty.is_clinical:
            text += " Those are not the errors of the clinical test."
    return text


def finding(name: str, verdict: Verdict, unit: str) -> Finding:
    text = in_words(name, verdict)
    if verdict.estimated:
        text += (
            " Its results under errors rest on estimates, so it cannot pass until `senr-matrad "
            f"verify` has checked it. {verdict.why_estimated}"
        )
    if verdict.in_doubt:
        text += " It cannot pass until these doubts are settled."
    doubts = [premise.text for premise in verdict.premises if not premise.settled]
    stated = [premise.text for premise in verdict.premises if premise.settled]
    return Finding(
        verdict.outcome, " ".join([text, *doubts]), [*_spots(verdict.extremes, unit), *stated]
    )


def verified(result: EstimateAndTruth) -> list[str]:
    """The verdict on an engine's doses, and what was checked."""
    verdict, tested = result.verdict, "The verdict is on the engine's doses."
    if test := verdict.clinical:
        lowest = percent_beside(test.in_percent(test.min_d98_gy).min(), PASS_PERCENT, False)
        tested += (
            f" The lowest voxel-wise minimum D98 is {lowest}%; the clinical test asks for "
            f"{PASS_PERCENT:g}%."
        )
    sheet = "" if verdict.goals else _NO_SHEET
    return [*finding("The plan", verdict, result.unit).lines, tested + sheet]


def remarks(result: Scores) -> list[str]:
    """What follows the findings: the order of the plans, and what was checked."""
    if result.tests:
        tested = (
            f"The clinical test asks that a target's voxel-wise minimum D98 is {PASS_PERCENT:g}% "
            "of its prescription or more, over 28 combined errors."
        )
        if any(test.replaced.any() for test in result.tests):
            tested += " Where the sheet gives a target a limit under errors, that counts instead."
    else:
        cause = "its errors could not be estimated"
        if not result.errors:
            cause = "only the nominal dose is known"
        tested = f"Robustness could not be judged by the clinical test: {cause}."
    sheet = "" if result.has_sheet else _NO_SHEET
    by_plan = zip(result.plans, result.rbe_misses, strict=False)
    return [
        *_ranking(result),
        *(rbe_misses_in_words(plan, misses) for plan, misses in by_plan if misses),
        f"The verdict is on the plans as saved.{sheet} {tested}",
        *basis(result),
    ]


def rbe_misses_in_words(plan: str, misses: Sequence[RbeMiss]) -> str:
    def value(found: GoalResult) -> str:
        assert found.value is not None
        return f"{number(found.value, 2, found.estimated)} {found.goal.criterion.unit}"

    goals = "; ".join(
        f"{constant.goal} goes from {value(constant)} to {value(variable)}"
        for constant, variable in misses
    )
    return (
        f"With McNamara's variable RBE, {plan} would miss limits that it meets now: {goals}. This "
        "is no part of the verdict. `senr-matrad evaluate --rbe-model MCN` scores all doses so."
    )


def _judged(name: str, verdict: Verdict) -> str:
    other = "other limit" if any(verdict.mandatory) else "limit"
    counts = {"mandatory limit": verdict.mandatory, other: verdict.other}
    counts["default goal"] = verdict.default
    missed = [_share(count.missed, count, noun) for noun, count in counts.items() if count.missed]
    unchecked = [_share(n.unchecked, n, noun) for noun, n in counts.items() if n.unchecked]
    met = [_share(n.met, n, noun) for noun, n in counts.items() if n.met and not n.unmet]
    if verdict.test.unchecked:
        unchecked.append("the clinical test")
    light = _counted(verdict.too_light, "spot")
    bad = {
        f"misses {listed(missed)}": missed,
        "has a hot spot above the ceiling on dose": verdict.over_ceiling,
        f"has a hot spot above {CEILING_PERCENT}%": verdict.stray_hot_spot,
        "fails the clinical test": verdict.test.missed,
        f"has {light} below the machine's minimum MU": verdict.too_light,
    }
    unknown = {f"was not checked against {listed(unchecked)}": unchecked}
    good = {f"meets {listed(met)}": met, "passes the clinical test": verdict.test.met}
    groups: list[Mapping[str, object]] = [bad, unknown, good]
    clauses = [[words for words, holds in group.items() if holds] for group in groups]
    said = [_joined(some) for some in clauses if some]
    return " ".join([f"{name} {said[0]}.", *(f"It {each}." for each in said[1:])])


def _joined(clauses: Sequence[str]) -> str:
    """As `listed`, but a comma keeps apart clauses that hold lists themselves."""
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def _share(part: int, count: Count, noun: str) -> str:
    return f"{part} of {_counted(sum(count), noun)}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _spots(spots: Sequence[Extreme], unit: str) -> list[str]:
    """The hottest voxel and the coldest of any target, with no error and under errors."""
    sentences = []
    for kind, title in ((HOTTEST, "Hottest voxel"), (COLDEST, "Coldest target voxel")):
        said = []
        for under, words in (("nominal", "with no error"), ("voxelwise", "under errors")):
            if same := [spot for spot in spots if (spot.kind, spot.under) == (kind, under)]:
                spot = max(same, key=lambda each: each.sign * each.percent)
                said.append(
                    f"{number(spot.dose_gy, 1, spot.estimated)} {unit} ({spot.percent:.1f}%) "
                    f"{words}, in {spot.structure or 'no contour'} at {place_of(spot.position_mm)} "
                    f"mm{f' in phase {spot.phase}' * bool(spot.phase)}"
                )
        sentences += [f"{title}: {'; '.join(said)}."] * bool(said)
    return sentences


def _ranking(result: Scores) -> list[str]:
    verdicts = result.verdicts
    if len(verdicts) < 2:
        return []
    ranks, first = ranks_of(verdicts), verdicts[0]
    counted = {
        "the mandatory limits": any(first.mandatory),
        "the ceiling on dose": any(verdict.over_ceiling for verdict in verdicts),
        f"the {'other ' if any(first.mandatory) else ''}limits by priority": any(first.other),
        "the clinical test": first.test.met or first.test.missed,
        "the default goals": any(first.default),
        "hot spots": any(verdict.stray_hot_spot for verdict in verdicts),
        "the machine's minimum MU": any(verdict.too_light for verdict in verdicts),
    }
    criteria = [words for words, counts in counted.items() if counts]
    places = [
        f"{ranks[i]}. {result.plans[i]} ({verdicts[i].outcome.upper()})"
        for i in sorted(range(len(ranks)), key=lambda i: ranks[i])
    ]
    lines = []
    if max(ranks) > 1:
        lines.append(f"Ranked by {', then '.join(criteria)}: {'; '.join(places)}.")
    elif criteria:
        lines.append(f"The plans rank alike by {listed(criteria)}.")
    if len({(v.uncertainty, *(result.goal for result in v.goals)) for v in verdicts}) > 1:
        lines.append(
            "Each plan is judged by its own goals and errors, and those differ. To compare them "
            "alike, give --goals and the errors."
        )
    return lines

"""What every physicist takes for granted, as ordinary goals that are added to a sheet.

A sheet's higher maximum or near-maximum limit, up to D2% or D2cc, lifts the 110%, the 115% and the
ceiling inside its structure. The first two stay five points apart, and a nominal limit lifts the
115% for 10 mm around the structure too. A lower limit above 105% lifts all three to 15 points above
itself, also for 10 mm around. A target with such a limit, or with a maximum of 120% or more, need
not get an even dose.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...influence.columns import dose_of
from ...runtime.arrays import Ints
from ..case import Case
from ..interpolation import Lookup
from ..structures import contour_mask, grown, is_body
from .criterion import EQD2, tidy
from .goal import NEW, SUM, Goal
from .metrics import Metric
from .targets import spared, targets_of

# Limits in % of the highest prescription.
CEILING_PERCENT = 120
HOTTEST_PERCENT = 110
HOTTEST_UNDER_ERRORS_PERCENT = 115
AWAY_FROM_TARGETS_PERCENT = 100
BOOST_PERCENT = 105  # a lower limit above this needs more than our maxima allow
ABOVE_BOOST_PERCENT = 15  # which then lie so far above it, as 110% lies above the usual 95%
# Limits in % of a target's own prescription.
LOWER_TARGET_D2_PERCENT = 115
COLDEST_PERCENT = 90
COLDEST_UNDER_ERRORS_PERCENT = 85

FALL_OFF_MM = 10  # the distance from a target within which its dose may spill
REACHED_SHARE = 0.05  # of a target's median dose, with equal weights on all spots
DERIVED = -1  # the `place` of a structure that is not drawn


def default_metrics(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> list[Metric]:
    """The default goals on one phase, without those that are empty or that the user replaces.

    `metrics` are the user's, if any. Their priority is the one after which they rank.
    """
    ours = [*_hot_limits(case, metrics, prescribed), *_cold_limits(case, metrics, prescribed)]
    return [m for m in ours if m.voxels.size and not any(_replaces(each, m) for each in metrics)]


def ceiling_metrics(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> list[Metric]:
    """The highest dose that any goal may buy, with arguments as for `default_metrics`."""
    top_gy = max(prescribed.values())
    allowed = [(percent, _part_of(case, metric)) for percent, metric in _hottest(metrics, top_gy)]
    allowed += [(percent, _around(case, metric)) for percent, metric in _boosts(metrics, top_gy)]
    return [m for m in _lifted(case, CEILING_PERCENT, allowed, top_gy, priority=0) if m.voxels.size]


def peaks_gy(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> dict[int, float]:
    """For each target whose dose the sheet wants uneven, as in stereotaxy, the highest it allows.

    That is a target which holds a boost, or whose own maximum lies above our ceiling.
    """
    found = {}
    for place, dose_gy in prescribed.items():
        voxels = case.structures[place].voxels
        percents = [
            percent
            for percent, metric in _hottest(metrics, max(prescribed.values()))
            if percent >= CEILING_PERCENT and metric.place == place
            if metric.goal.under == "nominal"
        ]
        found[place] = max(percents, default=0) * max(prescribed.values()) / 100
        for percent, metric in _boosts(metrics, dose_gy):
            # A part of a higher target is hot because of that target's prescription.
            its_gy = max(prescribed.get(at, 0) for at in targets_of(case, metric.place))
            if its_gy <= dose_gy and np.isin(metric.voxels, voxels).mean() > 0.5:
                found[place] = max(found[place], percent * dose_gy / 100)
    return {place: peak_gy for place, peak_gy in found.items() if peak_gy}


def allowed_percent(case: Case, metrics: Sequence[Metric], place: int, top_gy: float) -> float:
    """How hot the sheet lets a target be with no error, or wants it to be; 0 if it does not say."""
    found = [
        p for p, m in _hottest(metrics, top_gy) if m.place == place and m.goal.under == "nominal"
    ]
    voxels = case.structures[place].voxels
    found += [p for p, metric in _boosts(metrics, top_gy) if np.isin(metric.voxels, voxels).any()]
    return max(found, default=0)


def unreached(case: Case, prescribed: Mapping[int, float]) -> dict[str, int]:
    """For each target that has CT voxels which no spot can reach, their number."""
    counts = {
        case.structures[place].name: case.structures[place].voxels.size - _reached(case, place).size
        for place in prescribed
    }
    return {name: count for name, count in counts.items() if count}


# A structure's name, its place and its CT voxels.
_Part = tuple[str, int, Ints]


def _part_of(case: Case, metric: Metric) -> _Part:
    return case.structures[metric.place].name, metric.place, metric.voxels


def _hottest(metrics: Sequence[Metric], top_gy: float) -> list[tuple[float, Metric]]:
    """The goals that say how hot a structure may be, each with its limit in % of `top_gy`."""
    return [
        (round(100 * (metric.criterion.limit or 0) * metric.gy / top_gy, 6), metric)
        for metric in filter(_limits_hottest, metrics)
    ]


def _boosts(metrics: Sequence[Metric], full_gy: float) -> list[tuple[float, Metric]]:
    """The lower limits well above `full_gy`, each with the maximum that it needs, in % of that."""
    found = []
    for metric in metrics:
        criterion = metric.criterion
        if criterion.is_coverage and criterion.limit is not None and metric.goal.dose != SUM:
            dose_gy = metric.dose_gy(criterion.at if criterion.counts else criterion.limit)
            if (percent := round(100 * dose_gy / full_gy, 6)) > BOOST_PERCENT:
                found.append((percent + ABOVE_BOOST_PERCENT, metric))
    return found


def _around(case: Case, metric: Metric) -> _Part:
    """A goal's structure, and the contoured voxels into which its dose may spill."""
    name, _, voxels = _part_of(case, metric)
    around = grown(voxels, case.ct_grid, FALL_OFF_MM)
    return f"({name} + {FALL_OFF_MM}mm)", DERIVED, around[np.isin(around, _everywhere(case)[2])]


def _lifted(
    case: Case,
    percent: float,
    allowed: Sequence[tuple[float, _Part]],
    top_gy: float,
    priority: float,
    under: str = "nominal",
) -> list[Metric]:
    """A Max everywhere, in parts that do not overlap. Where more is `allowed`, the most counts."""
    higher = sorted((pair for pair in allowed if pair[0] > percent), key=lambda pair: -pair[0])
    found, taken = [], dict[str, Ints]()
    for limit, part in (*higher, (percent, _everywhere(case))):
        if part[0] not in taken:
            rest = _without(case, part, list(taken.items()))
            found.append(
                default_metric(case, rest, f"Max[%] <= {limit:.12g}", top_gy, priority, under)
            )
            taken[part[0]] = part[2]
    return found[::-1]


def _hottest_limits(
    case: Case, metrics: Sequence[Metric], top_gy: float, priority: float
) -> list[Metric]:
    """A user's limit with no error allows as much more under errors as ours do, and vice versa."""
    more = HOTTEST_UNDER_ERRORS_PERCENT - HOTTEST_PERCENT
    nominal, under_errors = [], []
    for percent, metric in _hottest(metrics, top_gy):
        part = _part_of(case, metric)
        if metric.goal.under != "nominal":
            nominal.append((percent - more, part))
            under_errors.append((percent, part))
        elif percent > HOTTEST_PERCENT:
            nominal.append((percent, part))
            under_errors.append((percent + more, _around(case, metric)))
    for percent, metric in _boosts(metrics, top_gy):
        nominal.append((percent, _around(case, metric)))
        under_errors.append((percent + more, nominal[-1][1]))
    found = _lifted(case, HOTTEST_PERCENT, nominal, top_gy, priority)
    if any(metric.goal.is_under_errors for metric in metrics):
        percent = HOTTEST_UNDER_ERRORS_PERCENT
        found += _lifted(case, percent, under_errors, top_gy, priority, "voxelwise")
    return found


def _first_priority(metrics: Sequence[Metric]) -> float:
    return min((m.goal.priority for m in metrics), default=1)


def _hot_limits(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> Iterator[Metric]:
    first, top_gy = _first_priority(metrics), max(prescribed.values())
    with_goals = {m.place for m in metrics if case.structures[m.place].kind == "target"}
    with_goals -= set(spared(case, [metric.goal for metric in metrics]))
    targets = sorted({*prescribed, *with_goals}, key=lambda at: (-prescribed.get(at, 0), at))
    near = {
        place: (
            f"({case.structures[place].name} + {FALL_OFF_MM}mm)",
            grown(case.structures[place].voxels, case.ct_grid, FALL_OFF_MM),
        )
        for place in targets
    }
    whole = _everywhere(case)
    yield from _hottest_limits(case, metrics, top_gy, first)
    away = _without(case, whole, list(near.values()))
    yield default_metric(case, away, f"Max[%] <= {AWAY_FROM_TARGETS_PERCENT}", top_gy, first)
    for place in targets:
        own_gy, target = prescribed.get(place, top_gy), case.structures[place]
        if higher := [near[at] for at in targets if prescribed.get(at, 0) > own_gy]:
            part = _without(case, (target.name, place, target.voxels), higher)
            on_it = [metric for metric in metrics if metric.place == place]
            allowed = [percent for percent, _ in _boosts(on_it, own_gy)]
            # A limit that leaves room for a higher target inside says nothing of the rest.
            if not any(np.isin(target.voxels, voxels).any() for _, voxels in higher):
                allowed += [percent for percent, _ in _hottest(on_it, own_gy)]
            percent = max([LOWER_TARGET_D2_PERCENT, *allowed])
            yield default_metric(case, part, f"D2%[%] <= {percent:.12g}", own_gy, first)


def _cold_limits(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> Iterator[Metric]:
    first = _first_priority(metrics)
    robust = {
        place
        for m in metrics
        if m.goal.is_under_errors and m.criterion.is_coverage
        for place in targets_of(case, m.place)
    }
    for place in sorted(prescribed, key=lambda at: (-prescribed[at], at)):
        part = case.structures[place].name, place, _reached(case, place)
        yield default_metric(case, part, f"Min[%] >= {COLDEST_PERCENT}", prescribed[place], first)
        if place in robust:
            text = f"Min[%] >= {COLDEST_UNDER_ERRORS_PERCENT}"
            yield default_metric(case, part, text, prescribed[place], first, "voxelwise")


def default_metric(
    case: Case,
    part: _Part,
    text: str,
    full_gy: float,
    priority: float,
    under: str = "nominal",
    beam: int | str | None = None,
) -> Metric:
    name, place, voxels = part
    volume_cc = voxels.size * math.prod(case.ct_grid.spacing_mm) / 1000
    dose = NEW if case.prior else None
    goal = Goal(name or "Unnamed", text, under, priority, full_gy, beam=beam, dose=dose)
    return Metric(goal, place, voxels, volume_cc, full_gy / 100)


def _everywhere(case: Case) -> _Part:
    """All contoured voxels, under the name of the body outline if there is one."""
    mask = contour_mask(case)
    bodies = [place for place, each in enumerate(case.structures) if is_body(case, each)]
    if not bodies:
        return "All contours", DERIVED, np.flatnonzero(mask)
    place = max(bodies, key=lambda at: case.structures[at].voxels.size)
    body = case.structures[place]
    mask[body.voxels] = False
    beyond = np.flatnonzero(mask)
    return body.name, place, np.concatenate([body.voxels, beyond]) if beyond.size else body.voxels


def _without(case: Case, part: _Part, others: Sequence[tuple[str, Ints]]) -> _Part:
    if not others:
        return part
    name, _, voxels = part
    left_out = np.zeros(case.ct_grid.size, bool)
    for _, own in others:
        left_out[own] = True
    return " - ".join([name, *(own for own, _ in others)]), DERIVED, voxels[~left_out[voxels]]


def _reached(case: Case, place: int) -> Ints:
    """The voxels of a target in which the spots can put dose."""
    voxels = case.structures[place].voxels
    if not voxels.size:
        return voxels

    def within_reach() -> Ints:
        usable = True if case.max_weights is None else np.ravel(case.max_weights) > 0
        lookup = Lookup(case, voxels)
        dose = lookup(dose_of(case.matrix, np.ones(case.n_spots) * usable)[lookup.sources])
        kept = (dose > 0) & (dose >= REACHED_SHARE * np.median(dose))
        return voxels if kept.all() else voxels[kept]

    inputs = voxels, case.max_weights, case.grid, case.ct_grid
    return case.derived.get(f"reached voxels {place}", inputs, within_reach)


def _replaces(theirs: Metric, ours: Metric) -> bool:
    """Whether a user's goal limits the same metric of the same structure."""
    asked = theirs.criterion
    if theirs.goal.dose == SUM:
        return False
    if asked.limit is None or asked.quantity or asked.kind not in ("D", "Min", "Max"):
        return False
    if (asked.sign, theirs.volume_percent) != (ours.criterion.sign, ours.volume_percent):
        return False
    if ours.criterion.sign > 0 and ours.goal.is_under_errors and not theirs.goal.is_under_errors:
        return False
    if theirs.place == ours.place != DERIVED:
        return True
    return tidy(theirs.goal.structure) == tidy(ours.goal.structure) or (
        theirs.voxels.size == ours.voxels.size
        and np.array_equal(np.sort(theirs.voxels), np.sort(ours.voxels))
    )


def _limits_hottest(metric: Metric) -> bool:
    criterion = metric.criterion
    is_upper_limit = criterion.sign > 0 and criterion.limit is not None
    is_dose = not criterion.quantity and criterion.unit != EQD2 and metric.goal.dose != SUM
    return criterion.is_near_maximum and is_upper_limit and is_dose


def matching(found: Sequence[Metric], like: Sequence[Metric]) -> list[Metric]:
    """The goals of `like` on this phase. One that is empty here keeps the voxels that it had."""
    here = [metric for metric in found if metric.voxels.size]
    return [
        next((m for m in here if (m.goal, m.place) == (each.goal, each.place)), each)
        for each in like
    ]

"""Goals on single beams, and goals that hold while one beam is off."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import SenrError
from ..beam_shares import by_isocentre, ramps, reaches
from ..case import Case
from ..error_sets import NOMINAL, ErrorSet
from ..resample import nearest, nearest_voxels
from ..structures import grown
from .defaults import DERIVED, FALL_OFF_MM, allowed_percent, default_metric, peaks_gy
from .goal import EACH, ONE_OFF, Goal
from .metrics import Metric
from .targets import targets_of

GIVEN_POINTS = 2  # of the prescription, that a target may lose while one beam is off
HOTTEST_D2_PERCENT, ABOVE_NOMINAL = 110, 5
EVEN_PERCENT = 95, 105  # of a beam's share, for D98 and D2
_LEAST_PART = 0.05  # of a target; a smaller part that other beams reach has no goals of its own


def parts_of(goal: Goal, case: Case, beam_errors: ErrorSet) -> list[Goal]:
    """The goals that one row of a sheet stands for. It fares as the worst of them."""
    if goal.beam is None:
        is_between_isocentres = bool(beam_errors) and len(by_isocentre(case.beams)) > 1
        if goal.is_under_errors and is_between_isocentres:
            return [goal, goal.for_beam(ONE_OFF)]
        return [goal]
    numbers = [k + 1 for k, beam in enumerate(case.beams) if beam.spots.size]
    if goal.share or (goal.beam == ONE_OFF and not (goal.is_under_errors and beam_errors)):
        cure = "Give it nominal, worst or voxelwise, and a beam's number or each."
        raise SenrError(f"{goal.place}: {goal} is not supported. {cure}", "badGoal")
    if not numbers or goal.beam not in (EACH, ONE_OFF, *numbers):
        known = f"the beams {', '.join(map(str, numbers))}" if numbers else "no beams"
        raise SenrError(
            f"{goal.place}: beam is {goal.beam}, but the case has {known}. Give one of the beams "
            "of its stf.",
            "badGoal",
        )
    return [goal.for_beam(number) for number in numbers] if goal.beam == EACH else [goal]


def errors_of(goal: Goal, errors: ErrorSet, beam_errors: ErrorSet) -> ErrorSet:
    """Those of the doses that a goal reads, given the usual `errors`. The first changes nothing."""
    if goal.beam == ONE_OFF:
        return NOMINAL + beam_errors
    return (NOMINAL + errors if goal.is_under_errors else NOMINAL).of_beam(beam_of(goal))


def beam_of(goal: Goal) -> int | None:
    """The one beam whose dose a goal is on, counted from 0."""
    return goal.beam - 1 if isinstance(goal.beam, int) else None


def one_off_metrics(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> Iterator[Metric]:
    """The default goals that keep the beams from relying on each other."""
    first, strictest = min(m.goal.priority for m in metrics), dict[object, Metric]()
    for metric in metrics:
        criterion = metric.criterion
        is_target = any(at in prescribed for at in targets_of(case, metric.place))
        if is_target and metric.goal.is_under_errors and criterion.is_coverage and criterion.limit:
            key = metric.place, criterion.metric, metric.goal.dose
            if key not in strictest or criterion.limit > (strictest[key].criterion.limit or 0):
                strictest[key] = metric
    held_in_full = {m.place for m in metrics if m.goal.beam == ONE_OFF and m.criterion.is_coverage}
    for metric in (m for m in strictest.values() if m.place not in held_in_full):
        dose_gy = max(prescribed.get(at, 0) for at in targets_of(case, metric.place))
        limit, share = metric.criterion.limit or 0, GIVEN_POINTS / 100
        if metric.criterion.counts:
            limit -= share * metric.whole
        else:
            limit = metric.in_unit(metric.dose_gy(limit) - share * dose_gy)
        text = str(metric.criterion._replace(limit=round(max(limit, 0), 6)))
        goal = replace(metric.goal, goal=text, priority=first, mandatory=False, beam=ONE_OFF)
        yield replace(metric, goal=goal)
    top_gy = max(prescribed.values())
    for place in (place for place in prescribed if strictest and prescribed[place] == top_gy):
        target, allowed = case.structures[place], allowed_percent(case, metrics, place, top_gy)
        percent = allowed + ABOVE_NOMINAL if allowed > HOTTEST_D2_PERCENT else HOTTEST_D2_PERCENT
        part, text = (target.name, place, target.voxels), f"D2%[%] <= {percent:.12g}"
        yield default_metric(case, part, text, top_gy, first, "worst", ONE_OFF)


def even_metrics(
    case: Case,
    metrics: Sequence[Metric],
    prescribed: Mapping[int, float],
    field_mm: Sequence[float],
) -> Iterator[Metric]:
    """For sfo: each beam's even share of each target. Where fields meet, the ramp holds."""
    first, uneven = min(m.goal.priority for m in metrics), peaks_gy(case, metrics, prescribed)
    groups = by_isocentre(case.beams)
    for place, dose_gy in prescribed.items():
        target = case.structures[place]
        name, voxels = target.name, target.voxels
        for at in (at for at in prescribed if prescribed[at] > dose_gy):
            higher = case.structures[at]
            name += f" - ({higher.name} + {FALL_OFF_MM}mm)"
            voxels = np.setdiff1d(voxels, grown(higher.voxels, case.ct_grid, FALL_OFF_MM))
        on_grid = nearest_voxels(voxels, case.ct_grid, case.grid)
        if not on_grid.size:
            continue
        has_ramp = ramps(case, on_grid, field_mm) is not None
        sets, kinds, sizes = np.unique(
            reaches(case, on_grid), axis=1, return_inverse=True, return_counts=True
        )
        is_whole = sizes.max() > (1 - _LEAST_PART) * on_grid.size
        for kind in np.flatnonzero(sizes >= _LEAST_PART * on_grid.size):
            beams = np.flatnonzero(sets[:, kind]).tolist()
            if len(beams) < 2 or (has_ramp and not any({*beams} <= {*g} for g in groups)):
                continue
            part = name, place if name == target.name else DERIVED, voxels
            if not is_whole:
                mask = np.zeros(case.grid.size, bool)
                mask[on_grid[kinds.ravel() == kind]] = True
                inside = nearest(mask, case.grid, case.ct_grid).ravel()[voxels]
                numbers = ", ".join(str(k + 1) for k in beams)
                part = f"{name} in beams {numbers}", DERIVED, voxels[inside]
            low, high = (round(percent / len(beams), 2) for percent in EVEN_PERCENT)
            texts = [f"D98%[%] >= {low:g}"]
            if place not in uneven:
                texts.append(f"D2%[%] <= {high:g}")
            for k, text in ((k, text) for k in beams for text in texts):
                yield default_metric(case, part, text, dose_gy, first, beam=k + 1)

"""Which structures a sheet makes targets, and the one prescription of each.

A target's limits below half or above twice the prescription are refused, except loose lower limits
in %. If the sheet states no prescription, lower limits in Gy must lie between 75% and 110% of the
one that is found, and upper ones above 90%.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...errors import SenrError, doubt, warn
from ..case import Structure
from ..objectives import SquaredDeviation
from ..structures import Contoured, prescription_gy
from .criterion import Criterion
from .goal import SUM, Goal
from .names import named_dose_gy
from .resolution import place_of

USUAL_COVERAGE = 0.95  # of the prescription, in a target's lower limit
SAME_DOSE = 0.025  # two prescriptions that differ by less are one, as 50 and 50.4 Gy are
UNIT_SLIP = 15  # a dose this many times off the prescription is in cGy, or is one fraction's
# The shares of its prescription between which a target's limits lie. The narrow span is for limits
# in Gy where the sheet states no prescription, since they are then all that it says of one.
_WIDE, _NARROW = (0.5, 2.0), (0.75, 1.1)
_LEAST_UPPER = 0.9  # in the narrow span, for an upper limit
_MOST_PERCENT = 80  # of a structure, which a limit must cover to make a target of an organ
_INSIDE = 0.95  # the share of a target that lies in another, if it is a part of that one
_PLACEHOLDER = SquaredDeviation(800, 30)  # matRad's DICOM importer gives it to every target


def targets_of(case: Contoured, place: int) -> list[int]:
    """The places of the targets that a derived structure is a part of; else its own place."""
    names = case.structures[place].derived_from or ()
    return [k for k, each in enumerate(case.structures) if each.name in names] or [place]


def asked_for(case: Contoured, goals: Sequence[Goal]) -> list[int]:
    """The places of the structures, derived ones too, in which the sheet asks for dose."""
    return sorted({place_of(case, goal) for goal in goals if goal.criterion.is_coverage})


def spared(case: Contoured, goals: Sequence[Goal]) -> list[int]:
    """The places of the structures that the cst calls targets, and the sheet treats as organs."""
    goals = [goal for goal in goals if goal.is_on_total]
    covered = {at for place in asked_for(case, goals) for at in targets_of(case, place)}
    typed = {place for place, each in enumerate(case.structures) if each.kind == "target"}
    top_gy = max((_evident_gy(case.structures[place]) for place in typed), default=0)
    top_gy = max([top_gy, *(goal.prescription or 0 for goal in goals)])
    found = {
        place
        for goal in goals
        if (place := place_of(case, goal)) in typed - covered
        and _spares(goal.criterion, case.structures[place], top_gy)
    }
    return sorted(found) if (typed | covered) - found else []


def prescriptions_for(case: Contoured, goals: Sequence[Goal]) -> dict[int, float]:
    """Each target's dose in Gy, by its place.

    One that the sheet states wins. Otherwise the objectives and the name must agree. With neither,
    the target's lower limits stand in. What disagrees is a doubt, which `resolution_of` refuses.
    """
    organs, rows = spared(case, goals), _rows_by_target(case, goals)
    places = [
        place
        for place, structure in enumerate(case.structures)
        if structure.kind == "target" and place not in organs
    ]
    has_dose = any(prescription_gy(case.structures[place]) for place in places)
    for place, its_goals in rows.items():
        lower = [goal.criterion for goal in its_goals if goal.criterion.is_coverage]
        if place not in places and lower and (not has_dose or any(map(_covers_most, lower))):
            places.append(place)
    stated = {at: gy for at in places if (gy := _stated_gy(case, at, rows.get(at, ())))}
    found = {}
    for place in sorted(places):
        structure = case.structures[place]
        dose_gy = stated.get(place) or _enclosing_gy(case, structure, stated)
        in_cst = prescription_gy(structure) if structure.kind == "target" else 0
        if dose_gy and in_cst and differ(dose_gy, in_cst):
            warn(
                f"The cst's objectives ask for {in_cst:g} Gy in {structure.name!r}, and the goals "
                f"prescribe {dose_gy:g} Gy there. The goals win, so those objectives are scaled."
            )
        if not dose_gy and in_cst:
            _require_as_named(structure, bool(goals))
        if dose_gy := dose_gy or in_cst or _stand_in(structure.name, rows.get(place, ())):
            found[place] = dose_gy
    return found


def differ(first_gy: float, second_gy: float) -> bool:
    """Whether two doses are different prescriptions."""
    return abs(first_gy - second_gy) > SAME_DOSE * max(first_gy, second_gy)


def far_limits(
    case: Contoured, goals: Sequence[Goal], prescribed: Mapping[int, float]
) -> Iterator[str]:
    """A refusal for each limit of a target that cannot be meant for its prescription."""
    top_gy = max(prescribed.values(), default=0)
    for place, rows in _rows_by_target(case, goals).items():
        if not (dose_gy := prescribed.get(place)):
            continue
        is_stated = any(goal.prescription for goal in rows)
        shares = {
            goal: _dose_gy(goal.criterion, goal.prescription or dose_gy) / dose_gy
            for goal in rows
            if place_of(case, goal) == place
        }
        lower = [share for goal, share in shares.items() if share and goal.criterion.is_coverage]
        for goal, share in shares.items():
            is_wide = is_stated or goal.criterion.is_relative
            least, most = _WIDE if is_wide else _NARROW
            if goal.criterion.is_coverage:  # one near limit shows that the others are meant
                # A loose limit in % is no sign of another prescription, and bends no plan.
                is_low = max(lower, default=1) < least and not goal.criterion.is_relative
                is_far = is_low or min(lower, default=1) > most
            elif is_wide:
                is_far = share < least
            else:
                is_far = share < _LEAST_UPPER or share * dose_gy > _WIDE[1] * top_gy
            if share and is_far and goal.criterion.kind != "CI":
                yield (
                    f"{goal.place}: {goal.goal} is at {share * dose_gy:.4g} Gy, which is far from "
                    f"the {dose_gy:g} Gy that {goal.structure!r} is prescribed. Check its unit, "
                    "give doses as totals of all fractions, or set the column prescription."
                )


def no_prescription(goal: Goal) -> SenrError:
    return SenrError(
        f"{goal.place}: {goal.goal} needs a prescription, and no objective gives one. Add the "
        "column prescription, in Gy, or write the doses in Gy.",
        "badGoal",
    )


def _rows_by_target(case: Contoured, goals: Sequence[Goal]) -> dict[int, list[Goal]]:
    """The goals on the new dose of each structure, with those on the parts of it alone."""
    found: dict[int, list[Goal]] = {}
    for goal in goals:
        places = targets_of(case, place_of(case, goal))
        if len(places) == 1 and goal.can_be_summed and goal.dose != SUM:
            found.setdefault(places[0], []).append(goal)
    return found


def _dose_gy(criterion: Criterion, full_gy: float) -> float:
    """The dose that a limit names, or 0 if it names none in Gy, cGy or % of `full_gy`."""
    dose = criterion.at if criterion.counts else criterion.limit
    return (dose or 0) * {"Gy": 1, "cGy": 0.01, "%": full_gy / 100}.get(criterion.dose_unit, 0)


def _covers_most(criterion: Criterion) -> bool:
    if criterion.kind == "V":
        return criterion.unit == "%" and (criterion.limit or 0) >= _MOST_PERCENT
    return criterion.kind == "Min" or (criterion.at_unit == "%" and criterion.at >= _MOST_PERCENT)


def _evident_gy(structure: Structure) -> float:
    """The dose that someone chose for it, in its objectives or its name; else 0."""
    if structure.objectives != (_PLACEHOLDER,) and prescription_gy(structure):
        return prescription_gy(structure)
    return _named_gy(structure.name)


def _spares(criterion: Criterion, structure: Structure, top_gy: float) -> bool:
    """Whether an upper goal is an organ's, and not a target's limit on its hot spots."""
    if criterion.quantity or criterion.kind in ("HI", "CI"):
        return False
    if criterion.limit is None and not criterion.is_near_maximum:
        return True
    if _named_gy(structure.name):
        return False
    if structure.objectives == (_PLACEHOLDER,):
        return True
    if criterion.is_near_maximum and _evident_gy(structure):
        return False
    full_gy = _evident_gy(structure) or top_gy
    return criterion.limit is None or _dose_gy(criterion, full_gy) < USUAL_COVERAGE * full_gy


def _stated_gy(case: Contoured, place: int, rows: Sequence[Goal]) -> float:
    """An upper limit may be in % of another target's dose, and a part may have its own."""
    stated = [goal for goal in rows if goal.prescription]
    whole = [goal for goal in stated if place_of(case, goal) == place]
    if not whole:
        in_parts = max((goal.prescription or 0 for goal in stated), default=0)
        structure = case.structures[place]
        has_dose = prescription_gy(structure) and structure.objectives != (_PLACEHOLDER,)
        return 0 if has_dose else in_parts
    first, *others = [goal for goal in whole if goal.criterion.is_coverage] or whole
    for other in others:
        if other.prescription != first.prescription:
            doubt(
                f"{other.place}: {other.structure!r} is prescribed {other.prescription:g} Gy here, "
                f"and {first.prescription:g} Gy in {first.goal}. Give it one prescription, and "
                "write other doses in Gy."
            )
    return first.prescription or 0


def _enclosing_gy(case: Contoured, structure: Structure, stated: Mapping[int, float]) -> float:
    """A target inside one with a stated prescription gets that dose, if its own is less."""
    in_cst = prescription_gy(structure)
    if not (in_cst and structure.voxels.size):
        return 0
    around = [
        dose_gy
        for place, dose_gy in stated.items()
        if dose_gy > max(in_cst, _named_gy(structure.name) * (1 - SAME_DOSE))
        and np.isin(structure.voxels, case.structures[place].voxels).mean() >= _INSIDE
    ]
    return max(around, default=0)


def _require_as_named(structure: Structure, has_goals: bool) -> None:
    """With no goals the objectives are the user's whole wish, unless nobody has set them."""
    in_cst, named_gy = prescription_gy(structure), _named_gy(structure.name)
    is_placeholder = structure.objectives == (_PLACEHOLDER,)
    if named_gy and differ(in_cst, named_gy) and (has_goals or is_placeholder):
        origin = ", which is the placeholder of matRad's importer" if is_placeholder else ""
        doubt(
            f"The name of {structure.name!r} says {named_gy:g} Gy, and its objectives ask for "
            f"{in_cst:g} Gy{origin}. Correct them in the cst, or give it a goal with its dose in "
            "the column prescription."
        )


def _named_gy(name: str) -> float:
    """The dose in a target's name, or 0. In "Brain-CTV54" it is that of what was cut out."""
    if re.match(r"(?i)(?:(?!tv).)+-.*tv", name):
        return 0
    return named_dose_gy(name) or 0


def _stand_in(name: str, goals: Sequence[Goal]) -> float:
    """The prescription of a target that only lower limits ask dose for; 0 if there are none."""
    if not (lower := [goal for goal in goals if goal.criterion.is_coverage]):
        return 0
    highest_gy = max(_dose_gy(goal.criterion, 0) for goal in lower)
    if named_gy := _named_gy(name):
        dose_gy, source = named_gy, "as its name says"
    elif highest_gy and not any(goal.criterion.is_relative for goal in goals):
        dose_gy, source = highest_gy / USUAL_COVERAGE, "of which its lower limit is 95%"
    else:
        raise no_prescription(next((g for g in goals if g.criterion.is_relative), goals[0]))
    warn(
        f"No objective gives {name!r} a prescription, so it is taken as {dose_gy:.4g} Gy, "
        f"{source}. To set it, add the column prescription to the goals."
    )
    return dose_gy

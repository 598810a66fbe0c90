"""Find each goal's structure and prescription in a case."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ...errors import SenrError, muted, warn
from ..case import Case
from ..structures import prescription_gy
from .criterion import tidy
from .goal import Goal
from .metrics import Metric
from .names import named_dose_gy, not_contoured
from .resolution import Resolution, resolve
from .titles import require_titles_agree

USUAL_COVERAGE = 0.95  # of the prescription, in a target's lower limit
UNIT_SLIP = 15  # a dose this many times off the prescription is in cGy, or is one fraction's


class SheetSettings(Protocol):
    """The part of the settings that says which goals there are, and how their names are meant."""

    @property
    def goals(self) -> Sequence[Goal] | None: ...
    @property
    def structures(self) -> Mapping[str, str] | None: ...
    @property
    def skip_missing(self) -> bool: ...


def resolution_of(case: Case, settings: SheetSettings) -> Resolution:
    """The case with the derived structures, the goals under its names, and the skipped rows."""
    found = resolve(case, settings.goals or (), settings.structures or {}, settings.skip_missing)
    _require_meant(found.case, found.goals)
    _check_organs(found.case, found.goals)
    return found


def targets_of(case: Case, place: int) -> list[int]:
    """The places of the targets that a derived structure is a part of; else its own place."""
    names = case.structures[place].derived_from or ()
    return [k for k, each in enumerate(case.structures) if each.name in names] or [place]


def metrics_of(
    case: Case, goals: Sequence[Goal], prescribed: Mapping[int, float] | None = None
) -> list[Metric]:
    """Each goal on its structure, or a refusal that names its row.

    `prescribed` is the result of `prescriptions_for`, if that is at hand.
    """
    prescribed, found = prescriptions_for(case, goals) if prescribed is None else prescribed, []
    for goal in goals:
        place, criterion = _place_of(case, goal), goal.criterion
        voxels = case.structures[place].voxels
        volume_cc = voxels.size * math.prod(case.ct_grid.spacing_mm) / 1000
        if criterion.kind == "D" and criterion.at_unit == "cc" and criterion.at > volume_cc:
            warn(f"{goal.place}: the structure has only {volume_cc:.3g} cc, so all of it counts.")
        gy = 0.01 if "cGy" in (criterion.unit, criterion.at_unit) else 1.0
        if criterion.is_relative:
            gy = _full_dose_gy(case, goal, place, prescribed) / 100
            if not gy:
                raise _no_prescription(goal)
        found.append(Metric(goal, place, voxels, volume_cc, gy).completed(case))
    return found


def prescriptions_for(case: Case, goals: Sequence[Goal]) -> dict[int, float]:
    """Each target's dose in Gy, by its place: from the goals' column, else from its objectives.

    For a target with neither, a warning says what stands in: its name, or its lower limits.
    """
    found = {
        place: dose_gy
        for place, structure in enumerate(case.structures)
        if structure.kind == "target" and (dose_gy := prescription_gy(structure))
    }
    goals = [goal for goal in goals if goal.criterion.quantity is None]
    places = [_place_of(case, goal) for goal in goals]
    owners = [targets_of(case, place) for place in places]
    for place in dict.fromkeys(owner[0] for owner in owners if len(owner) == 1):
        own = [goal for goal, at in zip(goals, places, strict=True) if at == place]
        with_parts = [goal for goal, at in zip(goals, owners, strict=True) if at == [place]]
        structure, lower = case.structures[place], any(g.criterion.is_coverage for g in with_parts)
        if structure.kind != "target" and not (lower and not found):
            continue
        stated = [goal for goal in own if goal.prescription]
        if not stated and place not in found:  # a part may have a dose of its own
            stated = [goal for goal in with_parts if goal.prescription]
        if stated:
            found[place] = max(goal.prescription or 0 for goal in stated)
        elif place not in found and lower:
            found[place] = _stand_in(structure.name, with_parts)
    return found


def _full_dose_gy(case: Case, goal: Goal, place: int, prescribed: Mapping[int, float]) -> float:
    """What 100% stands for: the prescription of the structure's target, or else the highest."""
    doses_gy = {prescribed[at] for at in (place, *targets_of(case, place)) if at in prescribed}
    if len(doses_gy) > 1 and not goal.prescription:
        inside = [
            prescribed[at]
            for at in targets_of(case, place)
            if at in prescribed
            and np.isin(case.structures[place].voxels, case.structures[at].voxels).all()
        ]
        if not inside:
            raise SenrError(
                f"{goal.place}: {goal.structure!r} spans targets of different prescriptions, so "
                "its % is unclear. Give the row a prescription, or write the dose in Gy.",
                "badGoal",
            )
        return max(inside)
    return goal.prescription or max(doses_gy or prescribed.values(), default=0)


def _require_meant(case: Case, goals: Sequence[Goal]) -> None:
    """Refuse doses so far from the prescription that they must be in another unit."""
    with muted():
        prescribed = prescriptions_for(case, goals)
    require_titles_agree(goals, prescribed.values())
    in_cst = max((prescription_gy(s) for s in case.structures if s.kind == "target"), default=0)
    top_gy, wrong = max(prescribed.values(), default=0), []
    for goal in goals:
        criterion, stated_gy = goal.criterion, goal.prescription
        if stated_gy and in_cst and not 1 / UNIT_SLIP < stated_gy / in_cst < UNIT_SLIP:
            wrong.append(
                f"{goal.place}: the prescription is {stated_gy:g} Gy, and the cst's objectives "
                f"ask for {in_cst:g} Gy. Give the total of all fractions, in Gy."
            )
        dose = criterion.at if criterion.counts else criterion.limit
        units = {"Gy": top_gy, "cGy": 100 * top_gy, "%": 100}
        if not (dose and top_gy and criterion.dose_unit in units):
            continue
        share = dose / units[criterion.dose_unit]
        on_target = any(at in prescribed for at in targets_of(case, _place_of(case, goal)))
        if share > UNIT_SLIP or (share < 1 / UNIT_SLIP and on_target and criterion.is_coverage):
            wrong.append(
                f"{goal.place}: the dose in {goal.goal} is {100 * share:.3g}% of the prescription "
                f"of {top_gy:g} Gy. Check its unit, and give doses as totals of all fractions."
            )
    if wrong:
        raise SenrError("\n".join(dict.fromkeys(wrong)), "badGoal")


def _check_organs(case: Case, goals: Sequence[Goal]) -> None:
    """A lower limit irradiates an organ, and by "Max 45-50" a protocol means two upper limits."""
    targets = {place for place, each in enumerate(case.structures) if each.kind == "target"}
    limits = [goal for goal in goals if goal.criterion.limit is not None]
    lower, wrong = [goal for goal in limits if goal.criterion.is_coverage], []
    for goal in lower if targets else ():
        if targets.intersection(targets_of(case, _place_of(case, goal))):
            continue
        own = goal.structure, goal.under, goal.criterion.metric, 1
        if goal.criterion.is_near_maximum and any(
            (g.structure, g.under, g.criterion.metric, g.criterion.sign) == own for g in limits
        ):
            wrong.append(
                f"{goal.place}: a range on {goal.criterion.metric} of {goal.structure!r} is "
                "unclear, since its lower end would irradiate that organ. Give one upper limit, "
                "or two in the columns mandatory and optimal."
            )
        else:
            warn(
                f"{goal.structure!r} is no target, but {goal.goal} asks for dose in it. To spare "
                "it, turn the sign, or give a range's upper end alone."
            )
    if wrong:
        raise SenrError("\n".join(dict.fromkeys(wrong)), "badGoal")


def _stand_in(name: str, goals: Sequence[Goal]) -> float:
    limits_gy = [
        ((c.at if c.counts else c.limit) or 0) / (100 if "cGy" in (c.unit, c.at_unit) else 1)
        for c in (goal.criterion for goal in goals)
        if c.is_coverage and c.dose_unit in ("Gy", "cGy")
    ]
    named_gy = named_dose_gy(name) or 0
    highest_gy = max(limits_gy, default=0)
    if named_gy and (not highest_gy or 0.85 <= highest_gy / named_gy <= 1.05):
        dose_gy, source = named_gy, "as its name says"
    elif highest_gy and not any(goal.criterion.is_relative for goal in goals):
        dose_gy, source = highest_gy / USUAL_COVERAGE, "of which its lower limit is 95%"
    else:
        raise _no_prescription(next((g for g in goals if g.criterion.is_relative), goals[0]))
    warn(
        f"No objective gives {name!r} a prescription, so it is taken as {dose_gy:.4g} Gy, "
        f"{source}. To set it, add the column prescription to the goals."
    )
    return dose_gy


def _no_prescription(goal: Goal) -> SenrError:
    return SenrError(
        f"{goal.place}: {goal.goal} needs a prescription, and no objective gives one. Add the "
        "column prescription, in Gy, or write the doses in Gy.",
        "badGoal",
    )


def _place_of(case: Case, goal: Goal) -> int:
    """The structure of that name; letter case counts only where it tells two apart."""
    names = [structure.name for structure in case.structures]
    places = [i for i, name in enumerate(names) if name == goal.structure]
    places = places or [i for i, name in enumerate(names) if tidy(name) == tidy(goal.structure)]
    if not places:
        cause = not_contoured(goal.structure, names)
    elif len(places) > 1:
        cause = f"{len(places)} structures are named {goal.structure!r}. Rename all but one."
    elif not case.structures[places[0]].voxels.size:
        cause = f"{goal.structure!r} has no voxels. Draw it, or remove the goal."
    else:
        return places[0]
    raise SenrError(f"{goal.place}: {cause}", "badGoal")

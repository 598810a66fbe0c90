"""Put a sheet on a case, refuse what it cannot mean, and give each goal its metric."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ...errors import SenrError, doubt, doubting, muted, warn
from ..structures import Contoured, prescription_gy
from .goal import SUM, Goal
from .metrics import Metric
from .resolution import Anatomy, Resolution, place_of, resolve
from .sums import with_doses_stated
from .targets import UNIT_SLIP, far_limits, no_prescription, prescriptions_for, targets_of
from .titles import require_titles_agree

_EARLIER_GY = 70  # about what a prior dose may add; it only tells a sum's unit from another


class SheetSettings(Protocol):
    """The part of the settings that says which goals there are, and how their names are meant."""

    @property
    def goals(self) -> Sequence[Goal] | None: ...
    @property
    def structures(self) -> Mapping[str, str] | None: ...
    @property
    def skip_missing(self) -> bool: ...
    @property
    def prior_dose(self) -> object: ...


def resolution_of(
    case: Anatomy, settings: SheetSettings, judging: bool = False
) -> Resolution[Anatomy]:
    """A case or patient with the derived structures, the goals under its names, and the rest.

    An unclear prescription is refused. It is only a doubt where the goals are a saved plan's own,
    or where there are none and we are `judging` a plan that exists.
    """
    goals = settings.goals or ()
    found = resolve(case, goals, settings.structures or {}, settings.skip_missing)
    unclear: list[str]
    with muted(), doubting() as unclear:
        prescribed = prescriptions_for(found.case, found.goals)
    is_made = all(goal.is_saved for goal in goals) if goals else judging
    if unclear and not is_made:
        raise SenrError(unclear[0], "badGoal")
    if settings.prior_dose is not None:
        found = with_doses_stated(found, prescribed)
    _require_meant(found.case, found.goals, prescribed)
    far: list[str] = list(dict.fromkeys(far_limits(found.case, found.goals, prescribed)))
    if far and not is_made:
        raise SenrError("\n".join(far), "badGoal")
    for words in (*unclear, *far):
        doubt(words)
    _check_organs(found.case, found.goals, prescribed)
    return found


def metrics_of(
    case: Anatomy, goals: Sequence[Goal], prescribed: Mapping[int, float] | None = None
) -> list[Metric]:
    """Each goal on its structure, or a refusal that names its row.

    `prescribed` is the result of `prescriptions_for`, if that is at hand.
    """
    prescribed, found = prescriptions_for(case, goals) if prescribed is None else prescribed, []
    for goal in goals:
        place, criterion = place_of(case, goal), goal.criterion
        voxels = case.structures[place].voxels
        volume_cc = voxels.size * math.prod(case.ct_grid.spacing_mm) / 1000
        gy = 0.01 if "cGy" in (criterion.unit, criterion.at_unit) else 1.0
        if criterion.is_relative:
            gy = _full_dose_gy(case, goal, place, prescribed) / 100
            if not gy:
                raise no_prescription(goal)
        found.append(Metric(goal, place, voxels, volume_cc, gy).completed(case))
    return found


def _full_dose_gy(case: Anatomy, goal: Goal, place: int, prescribed: Mapping[int, float]) -> float:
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


def _require_meant(case: Contoured, goals: Sequence[Goal], prescribed: Mapping[int, float]) -> None:
    """Refuse doses so far from the prescription that they must be in another unit."""
    require_titles_agree(goals, prescribed.values())
    in_cst = max((prescription_gy(s) for s in case.structures if s.kind == "target"), default=0)
    top_gy, wrong = max(prescribed.values(), default=0), []
    for goal in goals:
        criterion, stated_gy = goal.criterion, goal.prescription
        if goal.dose == SUM:
            stated_gy = None  # that of all courses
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
        on_target = any(at in prescribed for at in targets_of(case, place_of(case, goal)))
        most = UNIT_SLIP * (1 + _EARLIER_GY / top_gy) if goal.dose == SUM else UNIT_SLIP
        if share > most or (share < 1 / UNIT_SLIP and on_target and criterion.is_coverage):
            wrong.append(
                f"{goal.place}: the dose in {goal.goal} is {100 * share:.3g}% of the prescription "
                f"of {top_gy:g} Gy. Check its unit, and give doses as totals of all fractions."
            )
    if wrong:
        raise SenrError("\n".join(dict.fromkeys(wrong)), "badGoal")


def _check_organs(case: Contoured, goals: Sequence[Goal], prescribed: Mapping[int, float]) -> None:
    """A lower limit irradiates an organ, and by "Max 45-50" a protocol means two upper limits."""
    targets = {place for place, each in enumerate(case.structures) if each.kind == "target"}
    limits = [goal for goal in goals if goal.criterion.limit is not None]
    lower, wrong = [goal for goal in limits if goal.criterion.is_coverage], []
    for goal in lower if targets else ():
        if {*targets, *prescribed}.intersection(targets_of(case, place_of(case, goal))):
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

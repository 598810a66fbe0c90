"""Which goals count a prior dose, and what it must offer them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import SenrError, warn
from ..case import Case
from ..prior import PriorDose
from ..structures import Contoured
from .goal import NEW, SUM, Goal
from .metrics import Metric
from .resolution import Anatomy, Resolution, place_of
from .targets import spared, targets_of


def with_doses_stated(
    sheet: Resolution[Anatomy], prescribed: Mapping[int, float]
) -> Resolution[Anatomy]:
    """Beside a prior dose, an empty cell means the new dose for a target and else the sum."""
    typed = {place for place, each in enumerate(sheet.case.structures) if each.kind == "target"}
    targets = typed.difference(spared(sheet.case, sheet.goals)).union(prescribed)
    rows = (
        goal if k in sheet.skipped else _stated(goal, sheet.case, targets)
        for k, goal in enumerate(sheet.rows)
    )
    return replace(sheet, rows=tuple(rows))


def _stated(goal: Goal, case: Contoured, targets: set[int]) -> Goal:
    is_target = not targets.isdisjoint(targets_of(case, place_of(case, goal)))
    if goal.dose == SUM and is_target and goal.criterion.is_relative and not goal.prescription:
        raise SenrError(
            f"{goal.place}: it is unclear what 100% of the sum is. Give this row a prescription, "
            "or write its dose in Gy.",
            "badGoal",
        )
    if goal.dose:
        return goal
    return goal.on_dose(SUM if goal.can_be_summed and not is_target else NEW)


def with_prior(sheet: Resolution[Case], prior: PriorDose | None) -> Resolution[Case]:
    """The sheet, on a case that has this prior dose and no other."""
    if prior is None and (summed := [goal for goal in sheet.goals if goal.dose == SUM]):
        raise SenrError(
            f"{summed[0].place}: its dose is {SUM}, but there is no prior dose. Give one with "
            "--prior-dose or the setting prior_dose, or empty that cell.",
            "badGoal",
        )
    if sheet.case.prior is prior:
        return sheet
    return replace(sheet, case=replace(sheet.case, prior=prior))


def spent_value(metric: Metric) -> float | None:
    """The value of the prior dose alone, if that breaks a limit which more dose cannot mend."""
    criterion = metric.criterion
    if metric.prior is None or criterion.limit is None:
        return None
    if criterion.dose_sign < 0 or criterion.kind == "HI":
        return None
    value = float(metric.value(np.zeros(metric.voxels.size)))
    return value if criterion.margin(value) < 0 else None


def warn_before_planning(
    case: Case, metrics: Sequence[Metric], prescribed: Mapping[int, float]
) -> None:
    """Name what a prior dose does to the sheet that its author may not expect."""
    if all(metric.prior is None for metric in metrics):
        warn(f"No goal counts the prior dose, so it shapes no plan. Give one the dose {SUM}.")
    for metric in metrics:
        if (value := spent_value(metric)) is not None:
            warn(
                f"The prior dose already breaks {metric.goal}: it alone gives {value:.4g} "
                f"{metric.criterion.unit}. No plan can meet it, and later goals yield to it. Relax "
                f"it, or give it the dose {NEW}."
            )

    def covered(some: Iterable[Metric]) -> set[int]:
        return {at for m in some if m.criterion.is_coverage for at in targets_of(case, m.place)}

    in_sum = covered(metric for metric in metrics if metric.prior)
    in_new = covered(metric for metric in metrics if not metric.prior)
    for place in sorted((in_sum - in_new) & prescribed.keys()):
        warn(
            f"The new dose in {case.structures[place].name!r} aims at {prescribed[place]:g} Gy, "
            "since goals on the sum set no prescription. For another, give it a lower limit and a "
            f"prescription in a row with the dose {NEW}."
        )

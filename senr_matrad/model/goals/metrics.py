"""Goals on a case's structures, and their exact values. Planning and evaluation share these."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SenrError, warn
from ...runtime.arrays import Floats, Ints
from ..case import Case
from ..quantity import Quantity
from ..structures import prescription_gy
from .goal import Criterion, Goal, tidy

USUAL_COVERAGE = 0.95  # of the prescription, in a target's lower limit


def dose_at(doses: Floats, volume_percent: ArrayLike) -> Floats:
    """D_x over the last axis: the dose that x% of the voxels get at least."""
    return np.percentile(doses, 100 - np.asarray(volume_percent), axis=-1)


@dataclass(frozen=True, eq=False)
class Metric:
    """A goal on the structure number `place`, as drawn on the CT.

    `gy` is the size of the goal's unit of dose: 1, 0.01, or a hundredth of the prescription.
    """

    goal: Goal
    place: int
    voxels: Ints = field(repr=False)
    volume_cc: float
    gy: float

    @property
    def criterion(self) -> Criterion:
        return self.goal.criterion

    def percent_of(self, volume: float, unit: str) -> float:
        """A volume in % of the structure."""
        return min(100 * volume / self.volume_cc if unit == "cc" else volume, 100)

    @property
    def volume_percent(self) -> float:
        """The x of the D_x that a D, Min or Max is."""
        kind, at, unit, *_ = self.criterion
        return {"Min": 100, "Max": 0}.get(kind, self.percent_of(at, unit))

    def free_voxels(self, size: int, bound: float) -> int:
        """How many of `size` voxels may lie beyond the dose, if a V is to be at `bound`."""
        kind, _, _, unit, sign, *_ = self.criterion
        above = self.percent_of(bound, unit) if kind == "V" else self.volume_percent
        share = (above if sign > 0 else 100 - above) / 100
        # A D_x lies between two voxels, of which the worse must hold too.
        return max(math.floor(share * (size - (kind != "V")) + 1e-9), 0)

    def value(self, doses_gy: Floats) -> Floats:
        """In the goal's unit, over the last axis, which runs over `voxels`."""
        kind, at, _, unit, *_ = self.criterion
        if kind == "V":
            share = np.mean(doses_gy >= at * self.gy * (1 - 1e-12), axis=-1)
            return share * (self.volume_cc if unit == "cc" else 100)
        mean = kind == "Mean"
        return (doses_gy.mean(-1) if mean else dose_at(doses_gy, self.volume_percent)) / self.gy

    def mixed_values(self, mixtures: Floats, doses_gy: Floats) -> Floats:
        """The value for each row of `mixtures`, which weighs the rows of `doses_gy`."""
        step = max(2_000_000 // doses_gy.shape[1], 1)
        parts = (mixtures[first : first + step] for first in range(0, len(mixtures), step))
        return np.concatenate([self.value(np.maximum(part @ doses_gy, 0)) for part in parts])

    def worse(self, first: Floats, second: Floats) -> Floats:
        """The doses or values that are further from what the goal wants."""
        return (np.maximum if self.criterion.sign > 0 else np.minimum)(first, second)

    def record(self, doses_gy: Iterable[Floats], labels: Sequence[str]) -> dict[str, Any]:
        """How the goal fares, given the doses of each scenario, the nominal one first."""
        tally = Tally(self)
        for doses, label in zip(doses_gy, labels, strict=False):
            tally.add(doses, label)
        return tally.record()

    def sampled_record(self, values: Floats) -> dict[str, Any]:
        """How a probability goal fares, given its value in each treatment."""
        sign, limit = self.criterion.sign, self.criterion.limit
        share = None if limit is None else float(np.mean(self._margin(values) >= 0))
        value = sign * reached(sign * values, self.goal.share or 0)
        return self.record_of(value, f"{values.size} sampled treatments") | {"share": share}

    def record_of(self, value: float | None, scenario: str) -> dict[str, Any]:
        """In types that JSON can hold. The margin is below zero for a goal that is missed."""
        goal, limit = self.goal, self.criterion.limit
        margin = None if limit is None or value is None else float(self._margin(value))
        return {
            **{name: getattr(goal, name) for name in ("structure", "goal", "under", "priority")},
            "value": value,
            "limit": limit,
            "unit": self.criterion.unit,
            "met": None if margin is None else margin >= 0,
            "margin": margin,
            "scenario": scenario,
            "share": None,
        }

    def _margin(self, value: Any) -> Any:
        return np.round(self.criterion.sign * ((self.criterion.limit or 0) - value), 10) + 0.0


def reached(values: Floats, share: float) -> float:
    """The least of `values` that `share` of them do not exceed."""
    rank = max(math.ceil(share * values.size - 1e-9), 1) - 1
    return float(np.partition(values, rank)[rank])


class Tally:
    """Follows a nominal, worst or voxelwise goal through the scenarios, the nominal one first."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._values: dict[str, float] = {}
        self._cube: Floats | None = None

    def add(self, doses_gy: Floats, label: str) -> None:
        metric = self._metric
        if metric.goal.under != "nominal" or not self._values:
            self._values[label] = float(metric.value(doses_gy))
        if metric.goal.under == "voxelwise":
            self._cube = doses_gy if self._cube is None else metric.worse(self._cube, doses_gy)

    def record(self) -> dict[str, Any]:
        """For a voxelwise goal, the scenario is the one that is worst by itself."""
        metric = self._metric
        label = max(self._values, key=lambda each: metric.criterion.sign * self._values[each])
        value = self._values[label] if self._cube is None else float(metric.value(self._cube))
        return metric.record_of(value, label)


def quantity_for(case: Case, goal: Goal) -> Quantity:
    """What a goal is on: its LET quantity, or else the RBE-weighted dose."""
    criterion = goal.criterion
    if criterion.quantity is None:
        return case.weighted_dose
    try:
        return case.quantity_of(criterion.quantity, criterion.above_gy)
    except SenrError as error:
        raise SenrError(f"{goal.place}: {error}", error.code) from None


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
        if criterion.at_unit == "cc" and criterion.at > volume_cc:
            warn(f"{goal.place}: the structure has only {volume_cc:.3g} cc, so all of it counts.")
        gy = 0.01 if "cGy" in (criterion.unit, criterion.at_unit) else 1.0
        if criterion.is_relative:
            top_gy = max(prescribed.values(), default=0)
            gy = (goal.prescription or prescribed.get(place, top_gy)) / 100
            if not gy:
                raise _no_prescription(goal)
        found.append(Metric(goal, place, voxels, volume_cc, gy))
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
    for place in dict.fromkeys(places):
        own = [goal for goal, at in zip(goals, places, strict=True) if at == place]
        structure, lower = case.structures[place], [g for g in own if g.criterion.sign < 0]
        if structure.kind != "target" and not (lower and not found):
            continue
        if given := [goal.prescription for goal in own if goal.prescription]:
            found[place] = max(given)
        elif place not in found and lower:
            found[place] = _stand_in(structure.name, own)
    return found


def _stand_in(name: str, goals: Sequence[Goal]) -> float:
    limits_gy = [
        ((c.at if c.kind == "V" else c.limit) or 0) / (100 if "cGy" in (c.unit, c.at_unit) else 1)
        for c in (goal.criterion for goal in goals)
        if c.sign < 0 and not c.is_relative
    ]
    # TG-263 ends a target's name in its dose, in Gy or in cGy.
    digits = re.search(r"(?<![\d.])(\d\d(?:\.\d+)?|\d{4})(?: ?c?gy)?$", tidy(name))
    named_gy = float(digits[1]) / (100 if float(digits[1]) >= 1000 else 1) if digits else 0
    highest_gy = max(limits_gy, default=0)
    if named_gy >= 10 and (not highest_gy or 0.85 <= highest_gy / named_gy <= 1.05):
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
        spelled = {tidy(name): name for name in names}
        (near,) = difflib.get_close_matches(tidy(goal.structure), spelled, 1, 0) or [""]
        cure = f"The nearest right spelling is {spelled.get(near)!r}."
        if not goal.structure.isascii():
            cure += " If its letters look garbled, save the sheet as UTF-8 or xlsx."
        raise SenrError(
            f"{goal.place}: there is no structure {goal.structure!r}. {cure}", "badGoal"
        )
    if len(places) > 1:
        cause = f"{len(places)} structures are named {goal.structure!r}. Rename all but one."
    elif not case.structures[places[0]].voxels.size:
        cause = f"{goal.structure!r} has no voxels. Draw it, or remove the goal."
    else:
        return places[0]
    raise SenrError(f"{goal.place}: {cause}", "badGoal")

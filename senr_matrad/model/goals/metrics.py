"""Goals on a case's structures, and their exact values. Planning and evaluation share these."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SenrError
from ...runtime.arrays import Floats, Ints
from ..case import Case
from ..quantity import Quantity
from .criterion import Criterion
from .goal import Goal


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

"""Where a goal finds its doses in the program, and its exact value from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.goals.metrics import Metric, reached
from ...model.interpolation import Lookup
from ...runtime.arrays import Floats, Ints
from ...terms.build import Units
from ...terms.slots import Slots
from . import constants
from .tightening import Tightening


class Samples(NamedTuple):
    """Treatments as mixtures of scenarios: to plan on, to judge by, and to report."""

    planned: Floats
    calibrating: Floats
    fresh: Floats


@dataclass(frozen=True, eq=False)
class Reading:
    """One goal in one CT phase.

    Attributes
    ----------
    sites, slots, to_ct
        Terms see the quantity at these sites in `slots`. `to_ct` interpolates it to the metric's
        voxels, and is None where those are the sites themselves.
    exact_slots
        Those of the value that is reported, which for LETd is not smoothed.
    drawn
        The goal's CT voxels. The metric of a Min or Max has only those that can decide it.
    undosed
        How many voxels a Max does not read, because no spot reaches them.
    """

    metric: Metric
    phase: int
    sites: Ints
    slots: Slots
    exact_slots: Slots
    to_ct: Lookup | None
    units: Units
    samples: Samples | None
    drawn: Ints
    undosed: int

    @property
    def size(self) -> int:
        return self.sites.size if self.to_ct is None else self.to_ct.size

    @property
    def scenarios(self) -> int:
        """How many the goal looks at, the nominal one among them."""
        return self.slots.lines.size

    @cached_property
    def shares(self) -> Floats:
        """What each site adds to the structure's mean."""
        return (np.ones(self.size) if self.to_ct is None else self.to_ct.sums()) / self.size

    @cached_property
    def nearest(self) -> Ints:
        """For each of the metric's voxels, the site that it takes most of its dose from."""
        return np.arange(self.size, dtype=np.int32) if self.to_ct is None else self.to_ct.nearest()

    @property
    def share(self) -> float:
        """Some standard errors above the goal's, so that a fresh sample bears the goal out."""
        assert self.samples is not None
        share = self.metric.goal.share or 0
        return min(
            share
            + constants.STANDARD_ERRORS * math.sqrt(share * (1 - share) / len(self.samples.fresh)),
            1,
        )

    def judged(self, badness: Callable[[Floats], Floats]) -> float:
        """The `badness`, of some mixtures, that `share` of the treatments do not exceed.

        One fresh sample in forty is unlucky, and would report a goal as missed that gave its room
        to later goals. So it counts too, at the goal's own share. That can only add to the margin.
        """
        assert self.samples is not None
        return max(
            reached(badness(self.samples.calibrating), self.share),
            reached(badness(self.samples.fresh), self.metric.goal.share or 0),
        )

    def free_voxels(self, bound: float, tightening: Tightening | None) -> int:
        """How many voxels a limit leaves out."""
        count = self.metric.free_voxels(self.size, bound)
        return count - tightening.unused(count, self.size) if tightening else count

    def doses(self, seen: Floats, exact: bool = False) -> Floats:
        """In the program's units, shape (scenarios, the metric's voxels)."""
        doses = (self.exact_slots if exact else self.slots).doses(seen)
        if self.to_ct is not None:
            doses = np.array([self.to_ct(at_sites) for at_sites in doses])
        return np.maximum(doses, 0, out=doses)

    def summed(self, doses: Floats) -> Floats:
        """`Metric.summed`, in the program's units."""
        if self.metric.prior is None:
            return doses
        return self.metric.summed(doses / self.units.per_gy) * self.units.per_gy

    @cached_property
    def prior(self) -> Floats | float:
        """`summed` with no new dose."""
        return self.summed(np.zeros(self.size)) if self.metric.prior else 0.0

    def tangent(self, doses: Floats, lines: Ints, voxels: Ints) -> tuple[Floats, Floats]:
        """Slopes and offsets that give `summed` near some of these `doses`.

        They are exact everywhere but for an EQD2, whose tangent each problem takes anew.
        """
        eqd2, per_gy = self.metric.eqd2, self.units.per_gy
        if self.metric.prior is None or eqd2 is None:
            return np.ones(voxels.size), np.broadcast_to(self.prior, self.size)[voxels]
        new, summed = doses[lines, voxels], self.summed(doses)[lines, voxels]
        slopes = eqd2.slope(new / per_gy) / eqd2.slope(summed / per_gy)
        return slopes, summed - slopes * new

    def value(self, doses: Floats) -> float:
        """In the goal's unit. A probability goal is judged on other treatments than planned."""
        metric, sign = self.metric, self.metric.criterion.sign
        if self.samples is not None:
            doses_gy = doses / self.units.per_gy
            return sign * self.judged(lambda some: sign * metric.mixed_values(some, doses_gy))
        return metric.under_errors(metric.counted(doses) / self.units.per_gy)

    def exact_value(self, seen: Floats) -> float:
        """The value that a verdict on these doses would give."""
        metric, doses_gy = self.metric, self.doses(seen, exact=True) / self.units.per_gy
        if self.samples is None:
            return metric.under_errors(doses_gy)
        return metric.in_treatments(metric.mixed_values(self.samples.fresh, doses_gy)).value or 0.0

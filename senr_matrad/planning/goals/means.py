"""A goal on a mean or a gEUD, as one limit for each scenario."""

from functools import cached_property

import numpy as np

from ...runtime.arrays import Floats
from ...terms.limits import TermLimits
from ...terms.local import Term
from ...terms.penalties import Measure, Measured, power_mean
from ...terms.robustness import InScenario, VoxelWorst
from . import constants
from .limits import Aim, Forces, Limit, Posed, worst_treatments
from .readings import Reading


class MeanLimit(Limit):
    """See `Limit`."""

    is_summary = True

    @property
    def is_convex(self) -> bool:
        """A mean of powers is convex from the exponent 1 up, and concave from there down."""
        exponent, eqd2 = _exponent(self.readings[0]), self.metric.eqd2
        bends_right = self.sign * (exponent - 1) >= 0 and not (
            eqd2 and (self.sign < 0 or exponent != 1)
        )
        return bends_right and not self.goal.share

    @cached_property
    def _summaries(self) -> list[list[Term]]:
        found: list[list[Term]] = []
        for reading in self.readings:
            penalty, slots = Measured(self.sign, _measure(reading)), reading.slots
            if self.goal.under == "voxelwise":
                softness = self.top / constants.MEAN_SHARPNESS
                found.append([VoxelWorst(penalty, slots, self.sign, softness)])
            else:
                scenarios = range(reading.scenarios)
                found.append([InScenario(penalty, slots.in_scenario(k)) for k in scenarios])
        return found

    def _pose(
        self, k: int, seen: Floats, doses: Floats, aim: Aim, forces: Forces, compliance: float
    ) -> Posed:
        reading, terms = self.readings[k], self._summaries[k]
        if forces.keys.size and sum(term.at(seen).smoothing for term in terms) > self.margin / 2:
            for term in terms:
                term.tighten(seen)
        mix = np.eye(len(terms)) if reading.samples is None else reading.samples.planned
        values, keys = mix @ [term.at(seen).value for term in terms], np.arange(len(mix))
        left = forces.free
        if reading.samples is not None:
            left = (
                np.isin(keys, worst_treatments(reading, values))
                if left is None or forces.is_open
                else left
            )
            keys = keys[~left]
        # The terms are smooth, and on the dose grid. The bound is for the exact value.
        bias = self.sign * self._as_dose(reading.value(doses)) - values[keys].max()
        level = self._level(aim, k) - self.margin
        levels = np.full(keys.size, (max(level, 0) if self.sign > 0 else level) - bias)
        springs = self._springs(keys, forces, aim.cap, 1, compliance)
        term = TermLimits(terms, mix[keys], levels, self._slack(aim), springs)
        return Posed(term, keys, np.zeros(reading.sites.size), left)


def _exponent(reading: Reading) -> float:
    criterion = reading.metric.criterion
    return criterion.at if criterion.kind == "gEUD" else 1.0


def _measure(reading: Reading) -> Measure:
    """The even dose that has the same value as the doses at the reading's sites."""
    exponent, shares = _exponent(reading), reading.shares
    if exponent == 1 and not reading.metric.eqd2:
        prior = float(np.mean(reading.prior))
        return lambda dose: (float(shares @ dose) + prior, shares, np.zeros(dose.size), 0.0)
    inner = _as_counted(power_mean(exponent), reading)
    if reading.to_ct is None:
        return inner
    to_ct = reading.to_ct.matrix()

    def measure(dose: Floats) -> tuple[float, Floats, Floats, float]:
        # A voxel's curvature, shared among its sites as its dose is, bounds the true one.
        value, gradient, diagonal, coupling = inner(to_ct @ dose)
        return value, gradient @ to_ct, diagonal @ to_ct, coupling

    return measure


def _as_counted(inner: Measure, reading: Reading) -> Measure:
    """`inner` of the doses that the goal counts: with any prior dose, and in EQD2 if it asks."""
    eqd2, per_gy = reading.metric.eqd2, reading.units.per_gy
    if eqd2 is None:
        return lambda dose: inner(reading.summed(dose))

    def measure(dose: Floats) -> tuple[float, Floats, Floats, float]:
        doses_gy = np.maximum(dose, 0) / per_gy
        value, gradient, diagonal, _ = inner(eqd2.of(doses_gy) + reading.metric.prior_gy)
        even_gy, slopes = eqd2.dose_gy(value), eqd2.slope(doses_gy)
        back = 1 / eqd2.slope(even_gy)
        diagonal = back * (diagonal * slopes**2 + gradient * eqd2.curvature) / per_gy
        return even_gy * per_gy, back * gradient * slopes, diagonal, 0.0

    return measure

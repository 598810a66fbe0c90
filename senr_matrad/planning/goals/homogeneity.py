"""A goal on HI = (D2% - D98%) / D50%, as limits on both sides of a centre.

In each scenario, all voxels but the hottest and the coldest 2% must lie within HI x D50% / 2 of the
centre. The centre and D50% are fixed within one problem, and are found anew for the next.
"""

import numpy as np

from ...model.goals.metrics import free_voxels, homogeneity, reached
from ...runtime.arrays import Floats, Ints
from ...terms.limits import RowLimits, Springs
from . import constants
from .limits import Aim, Forces, Limit, Posed


class HomogeneityLimit(Limit):
    """See `Limit`. The lines of its keys are the upper limits of all scenarios, then the lower."""

    def unit_at(self, value: float) -> float:
        """The slack widens the band on both sides."""
        return self.top / 2

    def _pose(
        self, k: int, seen: Floats, doses: Floats, aim: Aim, forces: Forces, compliance: float
    ) -> Posed:
        reading, slack, bound = self.readings[k], self._slack(aim), aim.bound
        own = doses if reading.samples is None else reading.samples.planned @ doses
        values, own = reading.metric.value(own / reading.units.per_gy), reading.summed(own)
        high, low, median = homogeneity(own)
        if reading.samples is not None:  # a plan fits the treatments that it is planned on better
            bound -= reading.value(doses) - reached(values, reading.share)
        centres, half = (high + low) / 2, np.maximum(bound * median / 2 - self.margin, 0)
        levels = np.concatenate([half + centres, half - centres])
        excess = np.concatenate([own, -own]) - levels[:, None]
        if slack is not None:  # it will take up about this much
            known = forces.keys.size or reading.samples is not None
            excess -= max(seen[slack] if known else np.max((high - low) / 2 - half), 0)

        left = forces.free
        if left is None or forces.is_open:
            left = self._left_free(reading, excess, forces, free_voxels(reading.size, 2, 1))
        keys = self._pressing(reading, excess, forces, left)
        springs = self._springs(keys, forces, aim.cap, constants.BEARING * excess.size, compliance)
        lines, voxels = np.divmod(keys, reading.size)
        signs, scenarios = np.where(lines < len(own), 1, -1), lines % len(own)
        # Raising all doses by one factor leaves HI as it is, so the forces must not favour that.
        weights = signs + np.minimum(values, 1)[scenarios] / 2
        moves = _balancing(springs, excess.take(keys), signs, weights, scenarios, self.top)
        rows = self._rows(reading, seen, scenarios, voxels, signs)
        curvature = self._curvature(reading, voxels, springs, excess.take(keys) - moves)
        moves -= signs * np.broadcast_to(reading.prior, reading.size)[voxels]
        return Posed(RowLimits(rows, levels[lines] + moves, slack, springs), keys, curvature, left)


def _balancing(
    springs: Springs, excess: Floats, signs: Ints, weights: Floats, scenarios: Ints, reach: float
) -> Floats:
    """The rise of each limit's level, if each centre moves as little as balances its forces."""

    def pull(shifts: Floats) -> Floats:
        forces = springs.forces(excess - signs * shifts[scenarios])
        return np.bincount(scenarios, weights * forces).astype(float)

    shifts = np.zeros(scenarios.max() + 1)
    way = np.sign(pull(shifts))
    for step in reach * 0.5 ** np.arange(3, 20):
        shifts += step * way * (way * pull(shifts + step * way) > 0)
    return shifts[scenarios] * signs.astype(float)

"""The ways in which a penalty meets the scenarios: one of them, or the worst of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import LANES, aligned, load, maximum, minimum, store, within
from .local import Local, Outer, Patch, Term
from .penalties import Measured, Penalty
from .slots import Slots


@dataclass
class InScenario:
    """A penalty on the doses in `slots`, which are of one scenario."""

    penalty: Penalty | Measured
    slots: Slots

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        near = None if reach is None else self.slots.doses(reach)[0]
        response = self.penalty.respond(self.slots.doses(dose)[0], near)
        value, exact, violation, at, slope, curvature, outer = response
        local, slots = Local(value, exact, abs(exact - value), violation), self.slots.at(at)
        local.slopes.append(Patch(slots, slope[:, None]))
        if curvature is not None and curvature.any():
            local.squares.append(Patch(slots, np.sqrt(curvature)[:, None]))
        if outer is not None and outer.any():
            local.outers.append(Outer(np.ones((1, 1)), [[Patch(slots, outer[:, None])]]))
        return local

    def tighten(self, dose: Floats) -> None:
        self.penalty.tighten(self.slots.doses(dose)[0])


class VoxelWorst:
    """A penalty on each voxel's highest (`sign` 1) or lowest (-1) dose among its `slots`.

    The exponential method of multipliers smooths the maximum of a voxel's signed doses z:

        soft maximum = t log sum_k p_k exp(z_k / t),  with the softness t and the voxel's shares p
        tightening:  p_k <- p_k exp(z_k / t), scaled to a sum of 1,  and t <- 0.7 t

    That never exceeds the maximum, and meets it as p settles on the worst scenarios at the optimum.
    """

    _COOLING = 0.7
    _LIFT = 0.5
    _LEAST_SHARE = 1e-3
    _FAINT_SHARE = 0.02  # of a voxel's largest; smaller shares are left out of the curvature

    def __init__(
        self,
        penalty: Penalty | Measured,
        slots: Slots,
        sign: int,
        softness_gy: float,
    ) -> None:
        self.penalty, self.slots, self.sign = penalty, slots, sign
        self.size, self.scenarios = slots.columns.size, slots.lines.size
        # A penalty on high doses is concave in the lowest dose, and the reverse. Such kinks do not
        # hinder a solver's step, so they are not smoothed.
        self.softness_gy = softness_gy if sign == penalty.sign else 0.0
        self._coldest_gy = 1e-4 * self.softness_gy
        self._priors = np.full((self.size, self.scenarios), 1 / self.scenarios, np.float32)
        self._shares = self._priors.astype(float)

    def state(self) -> tuple[float, Floats]:
        """What tightening has found: the softness, and each voxel's shares."""
        return self.softness_gy, self._priors

    def resume(self, softness_gy: float, rows: Ints, shares: Floats) -> None:
        """Take over the `state` of a like term, for some `rows` of the voxels."""
        if self.softness_gy and softness_gy:
            self.softness_gy = min(max(softness_gy, self._coldest_gy), self.softness_gy)
            self._priors[rows] = shares

    def _extremes(self, dose: Floats, near: Floats | None) -> tuple[Floats, Floats]:
        floor = np.full(self.size, -np.inf)
        if self.softness_gy:
            floor[:] = self.penalty.floor() - (0 if near is None else near)
        hard, soft = np.empty((2, self.size))
        arrays = self.slots.columns, self._priors, floor, hard, soft, self._shares
        shared = dose, self.slots.lines, float(self.sign), self.softness_gy
        slices = self._slices(self.size)
        threads.run(_soft_extremes, [(*shared, *(x[s] for x in arrays)) for s in slices])
        return hard, soft

    def _slices(self, count: int) -> list[slice]:
        work = np.arange(count + 1) * self.scenarios
        return [slice(*cut) for cut in threads.split(work, least=30_000)]

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        near = None if reach is None else self.slots.doses(reach).max(axis=0)
        hard, soft = self._extremes(dose, near)
        true = self.penalty.respond(hard, None)
        response = self.penalty.respond(soft, near)
        local = Local(response.value, true.exact, abs(true.exact - response.value), true.violation)
        at, slots = response.at, self.slots.at(response.at)
        slices, slopes = self._slices(at.size), np.empty((at.size, self.scenarios))
        threads.run(_shared, [(self._shares, at[s], response.slope[s], slopes[s]) for s in slices])
        local.slopes.append(Patch(slots, slopes))
        if response.outer is not None and response.outer.any():
            vector = [Patch(slots, response.outer[:, None] * self._shares[at])]
            local.outers.append(Outer(np.ones((1, 1)), [vector]))
        if near is not None:
            own = np.zeros(at.size) if response.curvature is None else response.curvature
            kinks = np.maximum(self.sign * response.slope, 0) / (self.softness_gy or np.inf)
            spans = near[at] / (self.softness_gy or np.inf)
            jobs = [
                (self._shares[at[s]], own[s], kinks[s], spans[s], self._LIFT, self._FAINT_SHARE)
                for s in slices
            ]
            for s, (rows, values) in zip(slices, threads.run(_soft_curvature, jobs), strict=True):
                if rows.size:
                    local.squares.append(Patch(slots.at(s).at(rows), values))
        return local

    def tighten(self, dose: Floats) -> None:
        self._shares[:] = self._priors
        self.penalty.tighten(self._extremes(dose, None)[1])
        if self.softness_gy:
            self.softness_gy = max(self._COOLING * self.softness_gy, self._coldest_gy)
            # No scenario's share may die out: it could be the worst one later.
            shares = np.maximum(self._shares, self._LEAST_SHARE, out=self._shares)
            np.divide(shares, shares.sum(axis=1, keepdims=True), self._priors, casting="same_kind")


@kernel
def _soft_extremes(
    dose: Floats,
    lines: Ints,
    sign: float,
    softness: float,
    voxels: Ints,
    priors: Floats,
    floor: Floats,
    hard: Floats,
    soft: Floats,
    shares: Floats,
) -> None:
    """Fill `hard` and `soft` with the extremes; `shares` only where they are above `floor`."""
    scenarios = lines.size
    below = aligned(1, -(-scenarios // LANES) * LANES, np.float64)[0]
    for i in range(voxels.size):
        top = -np.inf
        for k in range(scenarios):
            below[k] = sign * dose[np.uint64(voxels[i] + lines[k])]
            top = max(top, below[k])
        hard[i] = soft[i] = sign * top
        if top < floor[i]:
            continue
        if softness == 0:
            shares[i] = 0
            shares[i, below[:scenarios].argmax()] = 1
            continue
        for first in range(0, scenarios, LANES):
            store(below, first, _exp(minimum(load(below, first) - top, 0) * (1 / softness)))
        total = mass = 0.0
        for k in range(scenarios):
            total += priors[i, k] * below[k]
            mass += priors[i, k]
        for k in range(scenarios):
            shares[i, k] = priors[i, k] * below[k] * (1 / total)
        soft[i] = sign * (top + softness * np.log(total / mass))


@inlined
def _exp(x: Any) -> Any:
    """For lanes of x <= 0, as the 256th power of a short series. Below -25 it is 0."""
    small = maximum(x, -25) * (1 / 256)
    value = small * (1 / 6) + 1
    for order in range(5, 0, -1):
        value = value * small * (1 / order) + 1
    for _ in range(8):
        value *= value
    return within(value, x * -1, x * 0 + 25)


@kernel
def _shared(shares: Floats, at: Ints, slopes: Floats, out: Floats) -> None:
    for i in range(at.size):
        for k in range(out.shape[1]):
            out[i, k] = slopes[i] * shares[at[i], k]


@kernel
def _soft_curvature(
    shares: Floats, own: Floats, kinks: Floats, spans: Floats, lift: float, faint: float
) -> tuple[Ints, Floats]:
    """Rows whose squares add up to own pp' + kinks (diag(p) - pp') for each voxel's shares p.

    The second term is the soft maximum's: each scenario in turn against all that follow it.
    Returns each row's voxel too. Shares below `faint` of the largest are set to zero.

    A step may make another scenario the worst, and would then overshoot. So one that lies within
    `spans` times the softness of the worst counts with up to `lift` times the largest share.
    """
    scenarios, count = shares.shape[1], 0
    for i in range(own.size):
        top = shares[i].max()
        least, total, kept = faint * top, 0.0, 0
        for k in range(scenarios):
            if spans[i] > 0 and shares[i, k] > 0:
                near = spans[i] / (spans[i] + np.log(top / shares[i, k]))
                shares[i, k] = max(shares[i, k], lift * top * near * near)
            shares[i, k] *= shares[i, k] > least
            total += shares[i, k]
            kept += shares[i, k] > 0
        for k in range(scenarios):
            shares[i, k] *= 1 / total
        count += (own[i] > 0) + (kinks[i] > 0) * max(kept - 1, 0)
    voxels, rows, row = np.empty(count, np.int64), np.zeros((count, scenarios), np.float32), 0
    for i in range(own.size):
        if own[i] > 0:
            for k in range(scenarios):
                rows[row, k] = np.sqrt(own[i]) * shares[i, k]
            voxels[row], row = i, row + 1
        rest = 0.0
        for k in range(scenarios - 1 if kinks[i] > 0 else -1, -1, -1):
            if shares[i, k] > 0 and rest > 0:
                size = np.sqrt(kinks[i] * shares[i, k] * rest / (shares[i, k] + rest))
                rows[row, k] = size
                for j in range(k + 1, scenarios):
                    rows[row, j] = -size / rest * shares[i, j]
                voxels[row], row = i, row + 1
            rest += shares[i, k]
    return voxels, rows


@dataclass
class WorstBranch:
    """matRad's worst of several objectives, one a scenario: log sum exp of their values."""

    branches: list[Term]

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        branches = [branch.at(dose, reach) for branch in self.branches]
        values = [each.value for each in branches]
        worst = float(np.logaddexp.reduce(values))
        shares = np.exp(np.subtract(values, max(values)))
        shares /= shares.sum()
        local = Local()
        for share, each in zip(shares, branches, strict=True):
            if share > 1e-14:
                local.add(each, share)
        local.value = worst
        local.exact = float(np.logaddexp.reduce([each.exact for each in branches]))
        local.smoothing = abs(local.exact - local.value)
        if reach is not None:
            mix = np.sqrt(shares)[:, None] * (np.eye(shares.size) - shares)
            local.outers.append(Outer(mix, [each.slopes for each in branches]))
        return local

    def tighten(self, dose: Floats) -> None:
        for branch in self.branches:
            branch.tighten(dose)

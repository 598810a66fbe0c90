"""A clinical goal as a limit on some rows of the dose, held by an augmented Lagrangian."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ...runtime.arrays import Floats
from ...terms.local import Local, Patch
from ...terms.losses import AugmentedLagrangian
from ...terms.penalties import Summary, power_mean
from ...terms.robustness import VoxelWorst


@dataclass(kw_only=True, eq=False)
class Limit(ABC):
    """Keeps `rows` below (`sign` 1) or above (-1) `level` in the first `scenarios`; see `Term`."""

    rows: slice
    scenarios: int
    sign: int
    level: float
    stiffness: float
    tolerance: float

    @abstractmethod
    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        """See `Term.at`."""

    @abstractmethod
    def tighten(self, dose: Floats) -> None:
        """See `Term.tighten`."""

    @abstractmethod
    def excess(self, dose: Floats) -> float:
        """How far the dose that decides lies beyond `level`."""

    @abstractmethod
    def forget(self) -> None:
        """Start again with no multipliers."""

    @property
    @abstractmethod
    def multiplier(self) -> float:
        """What the rest of the objective would gain for each unit by which `level` gave way."""


@dataclass(kw_only=True, eq=False)
class DoseVolumeLimit(Limit):
    """Each row in each scenario has a multiplier of its own. Some may break the limit.

    Attributes
    ----------
    exempt
        The count of rows that may break it: the worst in each scenario, or if `voxelwise`, the
        same in all. Choosing them anew at every dose is what makes the term not convex.
    mixtures, exempt_treatments
        If given, the limit is on these weighted sums of the scenarios, but for the worst of them.
    rate
        If finite, the limit is not hard: each row's excess costs this much.
    """

    exempt: int = 0
    voxelwise: bool = False
    mixtures: Floats | None = None
    exempt_treatments: int = 0
    rate: float = math.inf
    _multipliers: Floats = field(default_factory=lambda: np.zeros((1, 1)), init=False)
    _last_move: float = field(default=math.inf, init=False)
    _growth: float = field(default=1.0, init=False)

    _GROWTH, _MOST_GROWTH = 2.0, 1e4

    def forget(self) -> None:
        self._multipliers, self._last_move, self._growth = np.zeros((1, 1)), math.inf, 1.0

    def relax(self) -> None:
        """Keep the multipliers, but give up most of the stiffness that the last solve needed."""
        self._last_move, self._growth = math.inf, min(self._growth, 4.0)

    def excesses(self, dose: Floats) -> Floats:
        """Shape (scenarios or treatments, rows)."""
        own = dose[: self.scenarios, self.rows]
        return self.sign * ((own if self.mixtures is None else self.mixtures @ own) - self.level)

    def _largest(self, excesses: Floats) -> float:
        each = np.sort(deciding(excesses, self.exempt, self.voxelwise))
        return float(each[max(each.size - 1 - self.exempt_treatments, 0)])

    def excess(self, dose: Floats) -> float:
        return self._largest(self.excesses(dose))

    @property
    def multiplier(self) -> float:
        return float(self._multipliers.sum())

    def beyond(self, dose: Floats, by: float) -> int:
        """The count of rows that break the limit `by` more than that, where it is highest."""
        over = self.excesses(dose) > by
        counts = np.sort((over.any(axis=0, keepdims=True) if self.voxelwise else over).sum(axis=1))
        return int(counts[-1 - self.exempt_treatments])

    def _shifted(self, excesses: Floats) -> Floats:
        """The excesses plus their multipliers' share; minus infinity where they are exempt."""
        over = excesses + self._multipliers / (self.stiffness * self._growth)
        if self.exempt >= over.shape[1]:
            over[:] = -np.inf
        elif self.exempt and self.voxelwise:
            over[:, _costliest(over.T, self.exempt)] = -np.inf
        elif self.exempt:
            worst = np.argpartition(over, -self.exempt, axis=1)[:, -self.exempt :]
            np.put_along_axis(over, worst, -np.inf, axis=1)
        if self.exempt_treatments:
            over[_costliest(over, self.exempt_treatments)] = -np.inf
        return over

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        excesses, stiffness = self.excesses(dose), self.stiffness * self._growth
        over = self._shifted(excesses)
        slopes = np.clip(stiffness * over, 0, self.rate)
        moved = slopes - self._multipliers
        local = Local(float(np.vdot(slopes, excesses) - np.vdot(moved, moved) / (2 * stiffness)))
        if self.rate < math.inf:
            local.exact = self.rate * float(np.maximum(excesses[over > -np.inf], 0).sum())
            local.smoothing = abs(local.exact - local.value)
        else:
            local.smoothing = max(abs(local.value), float(np.vdot(slopes, np.abs(excesses))) / 2)
            local.violation = max(self._largest(excesses), 0) / self.tolerance
        used = np.flatnonzero(slopes.any(axis=0))
        by_row = self.sign * slopes[:, used].T
        by_row = by_row if self.mixtures is None else by_row @ self.mixtures
        local.slopes.append(Patch(0, self.rows.start + used, by_row))
        if reach is not None:
            near = np.maximum(reach[self.rows], 1e-300)
            scenario, row = np.nonzero((over + near > 0) & (slopes < self.rate))
            roots = np.sqrt(stiffness * (1 + np.minimum(over[scenario, row], 0) / near[row]))[
                :, None
            ]
            voxels = self.rows.start + row
            if self.mixtures is not None:
                local.squares.append(Patch(0, voxels, roots * self.mixtures[scenario]))
            else:
                for k in np.unique(scenario):
                    local.squares.append(Patch(k, voxels[scenario == k], roots[scenario == k]))
        return local

    def tighten(self, dose: Floats) -> None:
        excesses, stiffness = self.excesses(dose), self.stiffness * self._growth
        before = self._multipliers
        self._multipliers = np.clip(stiffness * self._shifted(excesses), 0, self.rate)
        soft = self.rate < math.inf
        move = (self._multipliers - before).max() / stiffness if soft else self._largest(excesses)
        if move > max(0.5 * self._last_move, self.tolerance):
            self._growth = min(self._GROWTH * self._growth, self._MOST_GROWTH)
        self._last_move = max(move, 0)


def deciding(excesses: Floats, exempt: int, voxelwise: bool = False) -> Floats:
    """The largest excess but for the `exempt` worst: one for each line, unless `voxelwise`."""
    values = excesses.max(axis=0, keepdims=True) if voxelwise else excesses
    last = values.shape[1] - 1 - exempt
    return np.partition(values, last, axis=1)[:, last] if last >= 0 else np.full(1, -np.inf)


def _costliest(over: Floats, count: int) -> np.ndarray:
    """The lines with the largest sum of squared excesses; among those with none, the nearest."""
    costs = np.square(np.maximum(over, 0)).sum(axis=1)
    return np.argpartition(np.where(costs > 0, costs, over.max(axis=1)), -count)[-count:]


@dataclass(kw_only=True, eq=False)
class VoxelwiseMeanLimit(Limit):
    """On the mean, over the rows, of each row's worst dose."""

    softness: float

    def __post_init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._loss = AugmentedLagrangian(self.stiffness, self.tolerance)
        self._summary = Summary(self.sign, self.level, self._loss, power_mean(1))
        rows = np.arange(self.rows.start, self.rows.stop)
        self._term = VoxelWorst(self._summary, rows, self.sign, self.scenarios, self.softness)

    def _current(self) -> VoxelWorst:
        self._summary.level, self._loss.tolerance = self.level, self.tolerance
        return self._term

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        return self._current().at(dose, reach)

    def tighten(self, dose: Floats) -> None:
        self._current().tighten(dose)

    def excess(self, dose: Floats) -> float:
        worst = (self.sign * dose[: self.scenarios, self.rows]).max(axis=0)
        return float(worst.mean() - self.sign * self.level)

    @property
    def multiplier(self) -> float:
        return float(self._loss.multiplier.sum())

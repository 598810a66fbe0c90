"""What an excess costs: a square, a straight line, or a hard limit."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..runtime.arrays import Floats, Ints


class Cost(NamedTuple):
    """A loss's value and derivatives, given only `at` the entries where they are not zero."""

    value: float
    exact: float
    violation: float
    at: Ints
    slope: Floats
    curvature: Floats | None


class Loss(Protocol):
    """A rising convex function of each entry of an excess, summed."""

    def cost(self, excess: Floats, reach: Floats | None) -> Cost:
        """With `reach`, second derivatives too: see `Term.at`."""

    def onset(self) -> Floats | float:
        """The excess up to which nothing is charged."""

    def tighten(self, excess: Floats) -> None:
        """See `Term.tighten`."""


def _near(over: Floats, reach: Floats | None) -> tuple[Ints, Floats | None]:
    """The entries above zero or within reach of it, and the share of curvature for each."""
    if reach is None:
        return np.flatnonzero(over > 0), None
    at = np.flatnonzero(over + reach > 0)
    return at, 1 + np.minimum(over[at], 0) / np.maximum(reach[at], 1e-300)


@dataclass
class SquaredLoss:
    """`weight` times the squared excess; if `two_sided`, a negative excess costs as well."""

    weight: float
    two_sided: bool = False

    def cost(self, excess: Floats, reach: Floats | None) -> Cost:
        at: Ints
        share: Floats | None
        if self.two_sided:
            at, share, over = np.arange(excess.size), np.ones(excess.size), excess
        else:
            at, share = _near(excess, reach)
            over = np.maximum(excess[at], 0)
        value = self.weight * float(over @ over)
        curvature = None if reach is None or share is None else 2 * self.weight * share
        return Cost(value, value, 0.0, at, 2 * self.weight * over, curvature)

    def onset(self) -> float:
        return -math.inf if self.two_sided else 0.0

    def tighten(self, excess: Floats) -> None:
        pass


@dataclass
class AugmentedLagrangian:
    """An augmented Lagrangian for `rate` times the excess; an infinite rate is a hard limit.

    With the excess z, the multiplier m and the stiffness c:

        smooth value = max over 0 <= y <= rate of y z - (y - m)^2 / 2c
        tightening:  m <- clip(m + c z, 0, rate),  and c grows unless m's move has fallen fourfold
    """

    stiffness: float
    tolerance: float
    rate: float = math.inf
    multiplier: Floats = field(default_factory=lambda: np.zeros(1))
    _last_move: float = math.inf
    _stiffenings: int = 0

    _GROWTH = 5.0
    _MOST_STIFFENINGS = 14

    def cost(self, excess: Floats, reach: Floats | None) -> Cost:
        over = excess - self.onset()
        at, share = _near(over, reach)
        unclipped = self.stiffness * np.maximum(over[at], 0)
        slope = np.minimum(unclipped, self.rate)
        before = np.broadcast_to(self.multiplier, excess.shape)
        moved = before.copy()
        moved[at] -= slope
        value = float(slope @ excess[at] - moved @ moved / (2 * self.stiffness))
        curvature = None if share is None else self.stiffness * share * (unclipped < self.rate)
        if self.rate < math.inf:
            return Cost(
                value, self.rate * float(np.maximum(excess, 0).sum()), 0.0, at, slope, curvature
            )
        return Cost(value, 0.0, float(excess.max(initial=0)) / self.tolerance, at, slope, curvature)

    def onset(self) -> Floats:
        return -self.multiplier / self.stiffness

    def tighten(self, excess: Floats) -> None:
        updated = np.clip(self.multiplier + self.stiffness * excess, 0, self.rate)
        move = float(np.abs(updated - self.multiplier).max()) / self.stiffness
        self.multiplier = updated
        slow = move > max(0.25 * self._last_move, 0.01 * self.tolerance)
        if slow and self._stiffenings < self._MOST_STIFFENINGS:
            self.stiffness *= self._GROWTH
            self._stiffenings += 1
        self._last_move = move

    @property
    def exhausted(self) -> bool:
        """Whether the stiffness is at its highest, so that a limit still broken cannot be met."""
        return self._stiffenings >= self._MOST_STIFFENINGS

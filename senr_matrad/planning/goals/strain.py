"""How hard a plan presses on one goal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from . import constants
from .limits import Forces, Posed


class Strain(NamedTuple):
    """The forces of a goal's limits, which are its next multipliers.

    Over the limits that are below their caps, `unsettled` is the sum of |y z|, and `owed` is the
    augmented Lagrangian: about what it would cost to keep them exactly. `of_cap` is the largest
    share of its cap that any force has reached.
    """

    forces: Sequence[Forces]
    unsettled: float
    owed: float
    of_cap: float

    @property
    def is_capped(self) -> bool:
        return self.of_cap >= 1

    @property
    def total(self) -> float:
        return float(sum(each.values.sum() for each in self.forces))

    def is_near(self, price: float) -> bool:
        """Whether the goal pays this price, or nearly does."""
        return max(self.of_cap, self.total / price) > constants.STRAINED

    @classmethod
    def of(cls, posed: Sequence[Posed], seen: Floats) -> "Strain":
        forces, unsettled, owed, of_cap = [], 0.0, 0.0, 0.0
        for term, keys, _, free in posed:
            near, excess, springs = term.pressed(seen)
            values = springs.forces(excess)
            at = np.flatnonzero(values)
            forces.append(Forces(keys[near[at]], values[at], free))
            below = np.flatnonzero(values < springs.caps)
            unsettled += float(np.abs(values * excess)[below].sum())
            owed += springs.at(below).local(excess[below], values[below]).value
            owed += term.springs.idle - springs.idle
            of_cap = float(np.max(values[at] / springs.caps[at], initial=of_cap))
        return cls(forces, unsettled, owed, of_cap)

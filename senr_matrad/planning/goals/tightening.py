"""Limits that are aimed at more tightly than they are stated, since their doses are estimates.

This is decided once, before solving. The solver knows only that some limits have a tighter aim,
which it gives up before it gives up any limit itself.

The aim lies 0.5% of the prescription inside each limit under errors, and 2% inside the default Min.
It uses four fifths of the volume that a limit such as D98% leaves free.
"""

import math
from typing import NamedTuple

from ...model.goals.metrics import Metric
from . import constants


class Tightening(NamedTuple):
    """Every dose is taken to be worse by `dose`, and a `reserve` of the free voxels is not used."""

    dose: float
    reserve: float = constants.RESERVE

    def unused(self, free: int, size: int) -> int:
        """Of the `free` ones among a structure's `size` voxels."""
        return math.ceil(self.reserve * min(free, constants.TAIL * size))


def for_estimates(metric: Metric, is_default: bool, top: float) -> Tightening | None:
    """The allowance for the warp's own error, given the highest prescription `top`.

    That error averages out in a mean and over treatments, and an HI hardly feels it.
    """
    criterion = metric.criterion
    if criterion.limit is None or metric.goal.share or criterion.kind in ("Mean", "gEUD", "HI"):
        return None
    if is_default and criterion.kind in ("Min", "Max"):
        return Tightening(constants.ALLOWANCE_IN_ONE_VOXEL * top)
    return Tightening(constants.ALLOWANCE * top)

"""Newton's method for programs that are mostly limits, as clinical goals make them."""

import numpy as np

from ..runtime.arrays import Floats
from .newton import ColdStart, Newton
from .program import Program

_MOST_ROWS_PER_SPOT = 16.0  # steps fall short there for the limits' kinks, not for want of rows
_MOST_DAMPING = 1e-3  # nor does more damping get past those kinks
_STEPS = 3
_DAMPING, _REACH = 1e-5, 5e-4


class LimitedNewton(Newton):
    """See `Solver`. Its estimate of what is left to gain also goes by what its last steps gained.

    Such an objective is nearly linear, and the Newton decrement stays far too high while steps
    are damped.
    """

    _least_newcomers = 0  # the model sees no limit ahead of such spots, and would overuse them
    # Its test goes by what steps gain, so the short steps of a rough Hessian would mislead it.
    _cold = ColdStart(one_spot_in=4, newcomers=800, damping=1e-4, rough=False)

    def __init__(self, program: Program, start: Floats) -> None:
        super().__init__(program, start, _MOST_ROWS_PER_SPOT)
        self._values = [self.point.value]

    def restart(self) -> None:
        super().restart()
        self._values = [self.point.value]

    def reopen(self) -> None:
        """The objective has changed much, so what the last steps have taught no longer holds."""
        self._damping = min(self._damping, _DAMPING)
        self._reach = np.maximum(self._reach, _REACH * np.abs(self.point.dose[0]))

    def step(self) -> float:
        remaining = super().step()
        self._damping = min(self._damping, _MOST_DAMPING)
        self.likely = np.inf
        self._values.append(self.point.value)
        if len(self._values) <= _STEPS:
            return remaining
        return min(remaining, 2 * (self._values[-1 - _STEPS] - self.point.value))

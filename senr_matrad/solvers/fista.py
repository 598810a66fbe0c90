"""FISTA with line search: Table AI of Gu et al. (2019), in Jacobi-scaled weights.

Minimise a smooth f within bounds. With the step length t and the Jacobi scales J:

    y = x + theta (v - x),   where t_old theta^2 = t theta_old^2 (1 - theta)
    x+ = clip(y - t grad f(y) / J),   v+ = x + (x+ - x) / theta

t shrinks until f(x+) <= f(y) + grad f(y)'(x+ - y) + J'(x+ - y)^2 / 2t. The table misprints v+.

In (A4), the target's term needs a minus sign, and both terms need a factor 2.
"""

import numpy as np

from ..runtime.arrays import Floats
from .program import Program
from .trend import Trend

_SHRINK = 0.8  # the paper's r


class Fista:
    """See `Solver`. Doses follow the weights linearly, so a trial costs one product each way."""

    iteration_limit, likely = 100_000, np.inf

    def __init__(self, program: Program, start: Floats) -> None:
        self.program = program
        self.point = program.point(start)
        self._length = 0.0
        self.restart()

    def restart(self) -> None:
        self.point = self.program.point(self.point.weights, self.point.dose)
        self._ahead, self._ahead_dose = self.point.weights, self.point.dose
        self._theta = np.inf
        self._trend = Trend()

    def step(self) -> float:
        program, old = self.program, self.point
        length = self._length / _SHRINK or 0.01
        for trial in range(200):
            theta = 1.0
            if self._theta < np.inf:
                ratio = length * self._theta**2 / self._length
                theta = (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2
            if theta < 1 or not trial:
                base = program.point(
                    old.weights + theta * (self._ahead - old.weights),
                    old.dose + theta * (self._ahead_dose - old.dose),
                )
                gradient = program.gradient(base.local, base.weights)
            weights = base.weights - length * gradient / program.diagonal
            new = program.point(np.clip(weights, program.lower, program.upper))
            move = new.weights - base.weights
            bound = base.value + gradient @ move + program.diagonal @ move**2 / (2 * length)
            if new.value <= bound + 1e-13 * abs(bound):
                break
            length *= _SHRINK
        self.point, self._length, self._theta = new, min(length, 1e12), theta
        self._ahead = old.weights + (new.weights - old.weights) / theta
        self._ahead_dose = old.dose + (new.dose - old.dose) / theta
        return self._trend.gap(new.value)

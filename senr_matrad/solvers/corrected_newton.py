"""Newton steps, each followed by corrections that use its Hessian again: the chord method.

Under many errors, H holds a small sample of the curvature, so a step leaves errors between
neighbouring spots. With the step's working set W, and the gradient g at the new point:

    d = a few sweeps of coordinate descent on g_W'd + d'H_WW d / 2
    x <- x + a d,   with a in [0, 1] from a line search on f itself

A correction costs about a fifth of a step.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..terms.local import dense
from . import box_quadratic
from .newton import Newton, line_search


class CorrectedNewton(Newton):
    """See `Solver`. Corrections only lower the value, so the gap of the step before them holds."""

    corrections = 2

    def _after_step(self, spots: Ints, matrix: Floats) -> None:
        program, scales = self.program, np.sqrt(self.program.diagonal[spots])
        for _ in range(self.corrections):
            start, weights = self.point, self.point.weights
            slopes = dense(start.local.slopes, start.dose.size)
            gradient = program.influence.adjoint(slopes, spots) + program.cost_slopes(weights)
            low, high = program.lower[spots] - weights[spots], program.upper[spots] - weights[spots]
            move, _, _ = box_quadratic.minimise(
                matrix, gradient[spots] / scales, low * scales, high * scales, enough=0.0
            )
            step = np.zeros(weights.size)
            step[spots] = np.where(move <= low * scales, low, move / scales)
            self.point, _ = line_search(program, start, step, program.influence.forward(step))
            self.likely = start.value - self.point.value

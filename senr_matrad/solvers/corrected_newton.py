"""Newton steps, each followed by corrections that use its Hessian again: the chord method.

Under many errors, H holds a small sample of the curvature, so a step leaves errors between
neighbouring spots. With the step's working set W, and the gradient g at the new point:

    d = argmin of g_W'd + d'H_WW d / 2
    x <- x + a d,   with a in [0, 1] from a line search on f itself

A correction costs about a fifth of a step.
"""

from .newton import FAR, Model, Newton, line_search


class CorrectedNewton(Newton):
    """See `Solver`. Corrections only lower the value, so the gap of the step before them holds."""

    corrections, under_errors = 2, True

    def _after_step(self, model: Model, sampled: bool) -> None:
        program = self.program
        for _ in range(self.corrections):
            start, weights = self.point, self.point.weights
            gradient = program.gradient(start.local, weights, model.spots)
            enough = FAR * start.value if sampled else 0.0  # pivoting would cost several factors
            step, _, _ = model.step(program, weights, gradient, enough)
            self.point, _ = line_search(program, start, step, program.influence.forward(step))
            self.likely = start.value - self.point.value

"""One run of a solver on a problem, as the user sees it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import warn
from ..model.settings import Settings
from ..runtime.arrays import Floats
from ..solvers import driver
from ..solvers.chambolle_pock import ChambollePock
from ..solvers.fista import Fista
from ..solvers.minimum_weight import with_minimum_weight
from ..solvers.newton import Newton
from ..solvers.program import Anchor, Point, Program, Solver
from .feasibility import require_feasible
from .problem.formulate import Problem, with_program

_SOLVERS: dict[str, Callable[[Program, Floats], Solver]] = {
    "newton": Newton,
    "fista": Fista,
    "chambolle-pock": ChambollePock,
}


@dataclass
class Runs:
    """The runs that make one plan. They share its `start`, its bar and its iteration limit.

    `observe` and `damping` are those of `solve`. `began` is when the first problem was ready.
    """

    settings: Settings
    start: Floats | None
    shown: Any
    observe: Callable[[Floats], None]
    damping: float
    began: float | None = field(default=None, init=False)
    iterations: int = field(default=0, init=False)

    @property
    def tolerance(self) -> float:
        return self.settings.tolerance or 1e-3

    @property
    def exhausted(self) -> bool:
        return self.iterations >= (self.settings.max_iterations or math.inf)

    def prepared(self, problem: Problem, weights: Floats | None) -> tuple[Problem, Floats]:
        """The problem with its damping, and weights within its bounds."""
        program = problem.program
        weights = np.clip(
            problem.plain_weights if weights is None else weights, program.lower, program.upper
        )
        if self.damping:
            anchor = (
                weights if self.start is None else np.clip(self.start, program.lower, program.upper)
            )
            problem = with_program(problem, anchor=Anchor(anchor, self.damping * program.diagonal))
        if self.began is None:
            self.began = time.perf_counter()
            if labels := problem.builder.not_convex:
                warn(
                    f"The problem is not convex, because of {'; '.join(labels)}. The plan is a "
                    "local optimum, and other start weights may lead to another."
                )
        return problem, weights

    def minimise(
        self, problem: Problem, weights: Floats, tolerance: float | None = None
    ) -> driver.Result:
        """A run with its own `tolerance` is a step on the way, so it leaves `min_weight` aside."""
        settings, limits, final = self.settings, problem.builder.limits, self.tolerance
        most = settings.max_iterations and max(settings.max_iterations - self.iterations, 1)

        def each_step(point: Point, gap: float) -> None:
            self.observe(point.weights)
            done = math.log(min(max(gap, final), 1)) / math.log(final)
            self.shown.set_postfix_str(f"objective {point.exact:.5g}", refresh=False)
            self.shown.update(max(done - self.shown.n, 0))
            if point.local.violation > 1 and any(loss.exhausted for _, _, loss in limits):
                require_feasible(problem, point)

        def run(program: Program, start: Floats) -> driver.Result:
            solver = _SOLVERS[settings.solver](program, start)
            return driver.minimise(program, solver, tolerance or final, most, each_step)

        if settings.min_weight and tolerance is None:
            result = with_minimum_weight(problem.program, weights, settings.min_weight, run)
        else:
            result = run(problem.program, weights)
        self.iterations += result.iterations
        return result._replace(iterations=self.iterations)

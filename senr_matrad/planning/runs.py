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
from ..solvers.deliverable import Choice, Rules, negligible_spots
from ..solvers.fista import Fista
from ..solvers.newton import Newton
from ..solvers.program import Anchor, Point, Program, Solver
from .delivery import require_compatible
from .feasibility import require_feasible
from .problem.formulate import Problem, with_program

_SOLVERS: dict[str, Callable[[Program, Floats], Solver]] = {
    "newton": Newton,
    "fista": Fista,
    "chambolle-pock": ChambollePock,
}
_ON_THE_WAY = 0.02  # the tolerance of a run that only weighs the layers
_UNNOTICED = 0.2  # of the tolerance, for what emptying the negligible spots may cost


@dataclass
class Runs:
    """The runs that make one plan. They share its `start`, its bar and its iteration limit.

    `observe` and `damping` are those of `solve`. `began` is when the first problem was ready.
    `rules` are those of delivery, `rule_names` what messages call them, and `rules_cost` the share
    by which they raised the objective.
    """

    settings: Settings
    start: Floats | None
    shown: Any
    observe: Callable[[Floats], None]
    damping: float
    rules: Rules
    rule_names: str
    rules_cost: float = field(default=0.0, init=False)
    _choice: Choice | None = field(default=None, init=False)
    began: float | None = field(default=None, init=False)
    iterations: int = field(default=0, init=False)
    solver: Callable[[Program, Floats], Solver] = field(init=False)

    def __post_init__(self) -> None:
        self.solver = _SOLVERS[self.settings.solver]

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
            require_compatible(self.rules, program.lower, program.upper, self.rule_names)
            if labels := problem.builder.not_convex:
                warn(
                    f"The problem is not convex, because of {'; '.join(labels)}. The plan is a "
                    "local optimum, and other start weights may lead to another."
                )
        return problem, weights

    def minimise(
        self, problem: Problem, weights: Floats, tolerance: float | None = None
    ) -> driver.Result:
        """A run with its own `tolerance` is a step on the way, so it leaves the rules aside."""
        if tolerance is not None:
            return self._run(problem, weights, tolerance, self._left)
        result = self._within_rules(problem, weights)
        return _without_negligible_spots(problem.program, result, _UNNOTICED * self.tolerance)

    def cut_short(self, result: driver.Result, point: Point) -> driver.Result:
        """The result of a plan that the limit on iterations has left at `point`."""
        message = f"Stopped at the limit of {self.settings.max_iterations} iterations."
        return result._replace(point=point, converged=False, message=message)

    @property
    def _left(self) -> int | None:
        most = self.settings.max_iterations
        return most and max(most - self.iterations, 1)

    def _within_rules(self, problem: Problem, weights: Floats) -> driver.Result:
        """A later run keeps the choice of spots. Iterations that run out leave it unfinished."""
        choice = self._choice or Choice(self.rules, problem.program.lower, problem.program.upper)
        self._choice, values = choice, list[float]()
        while True:
            linear = problem.program.linear + (values[0] * choice.costs if values else 0)
            bounded = with_program(problem, lower=choice.lower, upper=choice.upper, linear=linear)
            left = self._left  # half of them are kept for the runs that the rules may need
            most = left and (left + 1) // 2 if self.rule_names else left
            tolerance = max(self.tolerance, _ON_THE_WAY * choice.costs.any())
            result = self._run(bounded, choice.clipped(weights), tolerance, most)
            weights = result.point.weights
            values.append(result.point.exact + problem.program.negligible)
            if self.exhausted and choice.costs.any():
                return self.cut_short(result, problem.program.point(weights))
            if self.exhausted:
                break
            is_cut_short = most != left and not result.converged
            if not (choice.narrow(weights, at_once=not result.converged) or is_cut_short):
                break
        self.rules_cost = self.rules_cost or values[-1] / values[0] - 1
        return result

    def _run(
        self, problem: Problem, weights: Floats, tolerance: float, most: int | None
    ) -> driver.Result:
        limits, final = problem.builder.limits, self.tolerance

        def each_step(point: Point, gap: float) -> None:
            self.observe(point.weights)
            done = math.log(min(max(gap, final), 1)) / math.log(final)
            self.shown.set_postfix_str(f"objective {point.exact:.5g}", refresh=False)
            self.shown.update(max(done - self.shown.n, 0))
            if point.local.violation > 1 and any(loss.exhausted for _, _, loss in limits):
                require_feasible(problem, point, rules=self.rule_names)

        solver = self.solver(problem.program, weights)
        result = driver.minimise(problem.program, solver, tolerance, most, each_step)
        self.iterations += result.iterations
        if self.exhausted and most == result.iterations and not result.converged:
            result = self.cut_short(result, result.point)
        return result._replace(iterations=self.iterations)


def _without_negligible_spots(
    program: Program, result: driver.Result, share: float
) -> driver.Result:
    """Empty the lightest spots, as far as the objective rises by under `share` and limits hold."""
    before = result.point
    for off in negligible_spots(before.weights, program.lower):
        removed = before.weights * off
        point = program.point(
            before.weights - removed, before.dose - program.influence.forward(removed)
        )
        is_as_good = point.exact - before.exact <= share * before.exact + program.negligible
        if is_as_good and point.local.violation <= max(before.local.violation, 1):
            return result._replace(point=point)
    return result

"""The solve behind goals: which are in force, what their slack costs, and the current plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from ...solvers import driver
from ...solvers.limited_newton import LimitedNewton
from ...solvers.minimum_weight import with_minimum_weight
from ...solvers.program import Anchor, Point, Program
from ...terms.local import Local, Sum, Term
from .limits import DoseVolumeLimit
from .problem import GoalProblem
from .terms import GoalTerm

_MOST_ITERATIONS, _MOST_CALIBRATIONS = 200, 12  # of one solve


@dataclass
class _Lazy:
    """A `Term` whose smoothing is tightened only while its slack is more than `allowed`.

    Limits are tightened far more often than it needs, and each time it would grow stiffer.
    """

    term: Term
    allowed: float = 0.0

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        return self.term.at(dose, reach)

    def tighten(self, dose: Floats) -> None:
        if self.term.at(dose).smoothing > self.allowed:
            self.term.tighten(dose)


class GoalSolver:
    """Minimises `weight` times the last level's objective, plus the cost of the released slacks.

    The cst's hard constraints, the `guards` and the limits of the `active` goals hold throughout.
    Every solve goes on from the last, with its multipliers. `observe` is called at each step.
    """

    def __init__(
        self,
        problem: GoalProblem,
        start: Floats,
        tolerance: float,
        iteration_limit: int | None,
        observe: Callable[[], None],
    ) -> None:
        self.problem, self.tolerance, self.margin = problem, tolerance, problem.goals[0].margin
        self.active: list[GoalTerm] = []
        self.guards: dict[str, DoseVolumeLimit] = {}
        self.weight, self._anchoring, self.iterations = 1.0, 1.0, 0
        self._limit, self._observe, self._spots = iteration_limit or math.inf, observe, start.size
        self._slack = {goal: start.size + k for k, goal in enumerate(problem.goals)}
        self._hard = [term for _, term, _ in problem.last.builder.limits]
        self._soft = _Lazy(_without(problem.last.terms, self._hard))
        self._objective = Sum([])
        negligible = 0.5 * problem.miss_cost * self.margin
        objective = problem.quantities.around(self._objective)
        self._program = replace(problem.program, objective=objective, negligible=negligible)
        if (anchor := problem.last.program.anchor) is not None:
            longer = Anchor(*(np.pad(each, (0, len(problem.goals))) for each in anchor))
            self._program = replace(self._program, anchor=longer)
        self._assemble()
        self._solver = LimitedNewton(self._program, np.append(start, np.zeros(len(problem.goals))))

    @property
    def point(self) -> Point:
        return self._solver.point

    @property
    def dose(self) -> Floats:
        """What terms see at `point`."""
        return self.problem.quantities.seen(self.point.dose)

    def move_to(self, weights: Floats) -> None:
        self._solver.point = self._program.point(weights)

    def slack_of(self, goal: GoalTerm) -> float:
        return float(self.point.weights[self._slack[goal]])

    def last_level(self) -> float:
        """The last level's objective, without its weight."""
        spot_costs = self.problem.last.program.cost(self.point.weights[: self._spots])
        return self._soft.at(self.dose).exact + spot_costs

    def give_way(self, factor: float, for_limits: bool) -> None:
        """Lower the last level's weight. Its anchor gives way to limits, but not to a min."""
        self.weight *= factor
        self._anchoring *= factor if for_limits else 1

    def holds(self, dose: Floats, but: Sequence[GoalTerm]) -> bool:
        """Whether all limits hold to their tolerance, but for those of some goals."""
        return all(limit.at(dose).violation <= 1 for limit in self._limits(but))

    def release(self, goals: Sequence[GoalTerm]) -> None:
        """Put goals in force, with as much slack as they need now, at a cost."""
        weights = self.point.weights.copy()
        for goal in goals:
            k = self._slack[goal]
            goal.calibrate(self.dose, weights[k])
            weights[k] = max(goal.limit.excess(self.dose) + weights[k], 0)
            self._free(goal, 0.0, self.problem.miss_cost)
        self.active += goals
        self.move_to(weights)

    def fix(self, goal: GoalTerm, slack: float) -> None:
        """Hold a goal's slack at this value, for no cost."""
        k, program = self._slack[goal], self._program
        program.lower[k] = program.upper[k] = slack
        program.linear[k] = 0
        if self.point.weights[k] != slack:
            self.move_to(np.clip(self.point.weights, program.lower, program.upper))

    def minimise(
        self,
        looseness: float = 1.0,
        glance: int | None = None,
        until: Callable[[], bool] = lambda: False,
    ) -> driver.Result:
        """To the tolerances times `looseness`, or for a `glance` of so many steps.

        It goes on until the levels of sampled goals have settled too.
        """
        self._assemble()
        for goal in self.active:
            # A goal that is met must stay so, whatever part of its margin its slack has taken.
            fixed = self._program.upper[self._slack[goal]]
            goal.limit.tolerance = looseness * (self.margin - (fixed if fixed < self.margin else 0))
        for limit in self._limits():
            if isinstance(limit, DoseVolumeLimit) and looseness > 1:
                limit.relax()
        self._solver.reopen()
        for count in range(_MOST_CALIBRATIONS):
            self._solver.restart()
            result = self._run(self._program, self._solver, looseness, glance, until)
            if resampled := [goal for goal in self.active if goal.resample(self.dose)]:
                self.problem.remix()
                self.move_to(self.point.weights)
            late = count >= _MOST_CALIBRATIONS / 2
            moves = {g: g.calibrate(self.dose, self.slack_of(g), late) for g in self.active}
            near = 0.5 * looseness * self.margin
            settled = (
                goal.limit.at(self.dose).violation <= 1 and -move <= near
                for goal, move in moves.items()
                if move or goal in resampled
            )
            if glance or until() or not result.converged or all(settled):
                break
        return result

    def round_to(self, minimum: float) -> driver.Result:
        """Make each weight zero or at least `minimum`. Goals that are met give way last."""
        for goal in self.active:
            factor = 30 if goal.is_met(self.dose) else 1
            self._free(goal, self.slack_of(goal), factor * self.problem.miss_cost)

        def minimise(bounded: Program, start: Floats) -> driver.Result:
            return self._run(bounded, LimitedNewton(bounded, start), 1.0, None, lambda: False)

        start = self.point.weights
        result = with_minimum_weight(self._program, start, minimum, minimise, self._spots)
        self._solver.point = result.point
        return result

    def _free(self, goal: GoalTerm, least: float, cost: float) -> None:
        k, program = self._slack[goal], self._program
        program.lower[k], program.upper[k], program.linear[k] = least, np.inf, cost

    def _limits(self, but: Sequence[GoalTerm] = ()) -> list[Term]:
        limits = [goal.limit for goal in self.active if goal not in but]
        return [*self._hard, *self.guards.values(), *limits]

    def _assemble(self) -> None:
        self._objective.terms = [(self.weight, self._soft), *((1.0, t) for t in self._limits())]
        last, own = self.problem.last.program, self._program
        own.linear[: self._spots] = self.weight * last.linear
        if last.anchor is not None and own.anchor is not None:
            own.anchor.stiffness[: self._spots] = self._anchoring * last.anchor.stiffness

    def _run(
        self,
        program: Program,
        solver: LimitedNewton,
        looseness: float,
        glance: int | None,
        until: Callable[[], bool],
    ) -> driver.Result:
        tolerance = looseness * self.tolerance

        def see(point: Point, gap: float) -> None:
            self._soft.allowed = 0.25 * (tolerance * point.exact + program.negligible) / self.weight
            self._observe()

        left = self._limit - self.iterations if self._limit < math.inf else _MOST_ITERATIONS
        most = int(max(min(left, glance or math.inf), 1))
        result = driver.minimise(program, solver, tolerance, most, see, until)
        self.iterations += result.iterations
        return result


def _without(term: Any, left_out: Sequence[Term]) -> Any:
    """A sum of terms, at any depth, without those that are `left_out`."""
    if not isinstance(term, Sum):
        return term
    kept = [(factor, part) for factor, part in term.terms if not any(part is t for t in left_out)]
    return Sum([(factor, _without(part, left_out)) for factor, part in kept])

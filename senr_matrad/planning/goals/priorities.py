"""Meet goals in order of priority: goal programming, with each level held as a limit for the next.

A level minimises the sum of its goals' slacks. The last level's objective stays in that sum, with
a weight that falls until the slacks stop falling. That keeps every step well posed, and makes
the result the last level's optimum too, given what the goals reached.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

from ...runtime.arrays import Floats
from ...solvers.driver import Result
from ...solvers.program import Point
from .guards import guards
from .limits import DoseVolumeLimit
from .solver import GoalSolver
from .terms import GoalTerm

_ROOM = 0.01  # of the highest prescription; how far inside the limits a first try aims
_ROUGH, _GLANCE = 6.0, 4  # times the tolerance, and steps: for solves that are not the last
_FALL, _LEAST_WEIGHT = 0.3, 1e-4  # of the last level's objective
_PRESSURE = 70.0  # times a miss's cost, shared by the voxels that are beyond a V goal's dose
_FEW = 50  # voxels; among more, the odd one that a longer search wins is not worth its time
_OVERSHOOT = 0.1  # of a V goal's dose, by which that search first aims beyond it
_LAST_STEPS = 4  # that each try to win a twentieth of those voxels
_BLOCKING = 0.02  # the least gain in a goal, for each Gy by which a limit that blocks it gives way


class Priorities:
    """`results` holds the last solve of each level, and `blocked_by` what held each goal back."""

    def __init__(self, solver: GoalSolver) -> None:
        self._solver, self._problem, self._margin = solver, solver.problem, solver.margin
        self.results: list[Result] = []
        self.blocked_by: dict[GoalTerm, list[str]] = {}

    def run(self) -> Iterator[float]:
        """Yields the share of the levels that is done.

        Most limits can be met together, so levels in a row that have only limits are tried at once.
        """
        goals = sorted(self._problem.goals, key=_rank)
        levels = [list(own) for _, own in itertools.groupby(goals, _rank)]
        for only_limits, run in itertools.groupby(levels, lambda own: own[0].has_limit):
            each = list(run)
            together = [goal for level in each for goal in level]
            if not (only_limits and self._try(together)):
                for level in each:
                    self._settle(level)
            elif each[-1] is levels[-1]:
                before = self._solver.point
                self.results.append(self._solver.minimise())
                self._keep_earlier_levels(before, ())
            yield (levels.index(each[-1]) + 1) / len(levels)

    def _try(self, goals: Sequence[GoalTerm]) -> bool:
        """Hold these goals if a rough solve meets them all."""
        solver, is_first = self._solver, not self._solver.active
        if is_first:
            solver.guards = guards(self._problem, goals, None)
        solver.release(goals)

        def all_met() -> bool:
            dose = solver.dose
            return solver.holds(dose, goals) and all(goal.is_met(dose) for goal in goals)

        room = _ROOM * self._problem.last.scales.units.dose
        for goal in goals:
            goal.limit.level -= goal.limit.sign * room
        solver.minimise(_ROUGH, until=all_met)
        for goal in goals:
            goal.limit.level += goal.limit.sign * room
        if met := all_met():
            for goal in goals:
                self._hold(goal)
            return met
        solver.active = [goal for goal in solver.active if goal not in goals]
        solver.guards = {} if is_first else solver.guards
        for goal in goals:
            solver.fix(goal, 0.0)
            goal.limit.forget()
        return met

    def _settle(self, goals: Sequence[GoalTerm]) -> None:
        """Bring a level as far as it goes, and hold it there."""
        solver, before = self._solver, self._solver.point
        if solver.active and not goals[0].has_limit:
            solver.guards = guards(self._problem, solver.active, solver.dose) | solver.guards
        solver.release(goals)
        for goal in goals:
            if goal.counts and isinstance(limit := goal.limit, DoseVolumeLimit):
                # It is a count of voxels that must fall. A linear cost on each one's excess
                # leaves few with any.
                solver.fix(goal, 0.0)
                limit.rate = 10 * self._problem.miss_cost / (limit.rows.stop - limit.rows.start)
        result = self._descend(goals)
        missed = any(goal.has_limit and not goal.is_met(solver.dose) for goal in goals)
        if missed and any(goal.allowance for goal in solver.active):  # no goal is given up for it
            for goal in solver.active:
                goal.drop_allowance()
            result = solver.minimise()
        if volumes := [goal for goal in goals if goal.counts and not goal.is_met(solver.dose)]:
            result = self._count_down(volumes)
        self.results.append(result)
        self._keep_earlier_levels(before, goals)
        self.blocked_by |= {goal: self._blockers(goal) for goal in goals}
        for goal in goals:
            self._hold(goal)

    def _descend(self, goals: Sequence[GoalTerm]) -> Result:
        """Minimise the slacks, while the last level's weight falls until it no longer matters."""
        solver, first = self._solver, self._solver.last_level()

        def total() -> float:
            counted = sum(goal.limit.at(solver.dose).exact for goal in goals if goal.counts)
            return sum(map(solver.slack_of, goals)) + counted / self._problem.miss_cost

        def matters(gain: float) -> bool:
            small = _ROUGH * solver.tolerance * total() + self._margin
            return solver.weight > _LEAST_WEIGHT and total() > 0 and gain > small

        def held_back() -> float:
            """A guess: as much again as the last level has given up so far."""
            return solver.weight * max(solver.last_level() - first, first) / self._problem.miss_cost

        solver.minimise(_ROUGH, _GLANCE)
        while matters(held_back()):
            solver.give_way(_FALL, goals[0].has_limit)
            solver.minimise(_ROUGH, _GLANCE)
        result, before = solver.minimise(), math.inf
        # A limit must not be given up too soon, and a convex sheet has one right answer.
        convex = all(goal.is_convex for goal in self._problem.goals)
        while result.converged and matters(2 * (before - total())):
            if not (convex or any(g.has_limit and not g.is_met(solver.dose) for g in goals)):
                break
            before = total()
            solver.give_way(_FALL**2, goals[0].has_limit)
            result = solver.minimise()
        return result

    def _count_down(self, goals: Sequence[GoalTerm]) -> Result:
        """Spare the worst voxels of V goals that are not met, to win those that can be won."""
        solver = self._solver
        limits = [goal.limit for goal in goals if isinstance(goal.limit, DoseVolumeLimit)]
        least = [limit.exempt for limit in limits]

        def count() -> int:
            pairs = zip(limits, least, strict=True)
            return sum(max(own.beyond(solver.dose, self._margin), most) for own, most in pairs)

        def step_down(shares: Sequence[float], press: bool) -> Result:
            """Spare these shares of the voxels that are beyond, in turn; solve the last in full."""
            for stage, share in enumerate(shares):
                if stage:
                    solver.minimise(_ROUGH, 3 * _GLANCE)
                for limit, allowed in zip(limits, least, strict=True):
                    beyond = limit.beyond(solver.dose, self._margin)
                    limit.exempt = max(allowed, int(share * beyond))
                    if press:
                        each = _PRESSURE * self._problem.miss_cost / max(beyond, 1)
                        limit.rate = max(limit.rate, each)
            return solver.minimise()

        # A count has many local optima. Pressing all voxels towards a stricter dose leads to
        # another, since it changes which voxels the earlier goals leave out. The best is kept.
        best, lowest = step_down((0.5, 0.8, 0.95), press=False), count()
        if not sum(least) < lowest <= _FEW:
            return best
        exempt = [limit.exempt for limit in limits]
        aims = [_OVERSHOOT * limit.sign * abs(limit.level) for limit in limits]
        for limit, aim in zip(limits, aims, strict=True):
            limit.level -= aim
        step_down((0, 0.5, 0.8), press=True)
        for limit, aim in zip(limits, aims, strict=True):
            limit.level += aim
        for _ in range(_LAST_STEPS):
            before, result = count(), step_down((0.95,), press=True)
            if result.converged and count() < lowest:
                best, lowest, exempt = result, count(), [limit.exempt for limit in limits]
            if count() >= before or lowest == sum(least):
                break
        solver.move_to(best.point.weights)
        for limit, own in zip(limits, exempt, strict=True):
            limit.exempt = own
        return best

    def _hold(self, goal: GoalTerm) -> None:
        solver, margin = self._solver, self._margin
        dose = solver.dose
        if goal.counts:
            goal.hold_count(dose)
        miss = goal.miss(dose)
        if goal.is_met(dose) or goal.counts:
            solver.fix(goal, min(max(margin + miss, 0), margin / 2))
        else:  # lower levels get a little room, or they could not move at all
            solver.fix(goal, margin + miss * (1 + solver.tolerance))
        goal.calibrate(solver.dose, solver.slack_of(goal))

    def _keep_earlier_levels(self, before: Point, goals: Sequence[GoalTerm]) -> None:
        """After a solve that did not converge, step back as far as the earlier levels need."""
        solver, now = self._solver, self._solver.point
        if solver.holds(solver.dose, goals):
            return
        before = self._problem.program.point(before.weights)  # a goal's sample may have changed

        def holds(linear: Floats) -> bool:
            return solver.holds(self._problem.quantities.seen(linear), goals)

        if not holds(before.dose):
            return
        for share in (0.9, 0.7, 0.5, 0.3, 0.1, 0.0):
            if holds(before.dose + share * (now.dose - before.dose)):
                solver.move_to(before.weights + share * (now.weights - before.weights))
                return

    def _blockers(self, goal: GoalTerm) -> list[str]:
        """The limits whose multipliers say that they hold this goal back, the strongest first."""
        gains: dict[str, float] = {}
        for other in self._solver.active:
            if (asked := other.metric.goal) is not goal.metric.goal:
                gains[str(asked)] = gains.get(str(asked), 0) + other.limit.multiplier
        gains |= {name: guard.multiplier for name, guard in self._solver.guards.items()}
        for label, _, loss in self._problem.last.builder.limits:
            gains[label] = gains.get(label, 0) + float(loss.multiplier.sum())
        least = _BLOCKING * max(goal.limit.multiplier, 1e-300)
        return sorted((name for name in gains if gains[name] > least), key=lambda n: -gains[n])


def _rank(goal: GoalTerm) -> tuple[float, bool]:
    """Within one priority, limits come first: none is to be missed for the sake of a min."""
    return goal.metric.goal.priority, not goal.has_limit

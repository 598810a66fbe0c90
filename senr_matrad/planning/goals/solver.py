"""Solve one problem of goals by the method of multipliers:

    minimise  f(x) + sum of price_g miss_g(x)   such that each held goal has  miss_g(x) <= 0,

where f is the cst's objective plus the conformal one. Each round poses a convex program, takes
Newton steps on it, and moves the multipliers y to the forces there. The rounds have converged when

    Newton decrement  +  sum_i |y_i z_i|,     with z_i the excess over limit i,

is below the tolerance times the objective, plus what aiming inside the limits costs anyway. A plan
that is to be kept is then moved onto its limits, so that each holds exactly.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ...solvers.corrected_newton import CorrectedNewton
from ...solvers.newton import Newton
from ...solvers.program import Program
from . import constants
from .convex import Ask, State, onto_limits, towards_optimum
from .exact import with_exact_doses
from .limits import Aim, Limit
from .problem import GoalProblem
from .strain import Strain


class Round(NamedTuple):
    """Where a round has ended.

    Attributes
    ----------
    paying
        The goals that would rather pay their price than be met.
    unsettled, owed, gap
        The sums of those of `Strain`; and the whole residual, over what would be small enough.
    is_close
        Whether the held goals nearly hold.
    strained
        The goals that pay their price, or come near to that.
    """

    ask: Ask
    state: State
    misses: Mapping[Limit, float]
    paying: set[Limit]
    objective: float
    unsettled: float
    owed: float
    needed: float
    gap: float
    is_close: bool
    strained: set[Limit]

    @property
    def converged(self) -> bool:
        return self.gap <= 1 and self.is_close


class GoalSolver:
    """Solves problems one after another. `observe` is called before each step, and may raise."""

    def __init__(self, problem: GoalProblem, observe: Callable[[], None]) -> None:
        self.problem, self.observe, self.steps = problem, observe, 0
        self._newton: CorrectedNewton | None = None
        self._top, self._margin = problem.limits[0].top, problem.limits[0].margin
        self._correction_due = 0
        self.close = constants.CLOSE * self._top

    def start(self, weights: Floats) -> State:
        weights = np.append(weights, np.zeros(len(self.problem.limits)))
        return State(weights, self.problem.program.point(weights).dose, {})

    def corrected(self, state: State) -> State:
        """With calculated doses for the warped ones, where there are any. See exact.py."""
        problem = self.problem
        if state.is_exact or not problem.corrected:
            return state
        spots, offset = state.weights[: problem.cst.case.n_spots], problem.program.offset
        assert offset is not None
        warped = problem.program.influence.forward(state.weights)
        dose = with_exact_doses(warped, spots, problem.corrected, problem.quantities)
        np.subtract(dose, warped, out=offset)
        self._correction_due = self.steps + constants.STEPS_A_CORRECTION
        return State(state.weights, dose, state.forces, is_exact=True)

    def seen(self, state: State) -> Floats:
        return self.problem.quantities.seen(state.dose)

    def misses(self, state: State, aims: Mapping[Limit, Aim]) -> dict[Limit, float]:
        seen = self.seen(state)
        return {limit: limit.miss(limit.doses(seen), aim) for limit, aim in aims.items()}

    def holds(self, state: State, aims: Mapping[Limit, Aim]) -> bool:
        """Whether the cst's constraints hold, and the firm ones of these aims exactly."""
        seen, hard = self.seen(state), self.problem.cst.builder.limits
        return all(term.at(seen).violation <= 1 for _, term, _ in hard) and all(
            limit.miss(limit.doses(seen), aim) <= 0 for limit, aim in aims.items() if aim.is_firm
        )

    def rounds(
        self,
        ask: Ask,
        state: State,
        tolerance: float,
        rising: Sequence[Limit] = (),
        choices: int = constants.CHOICES,
        resumed: bool = False,
    ) -> Iterator[Round]:
        """They go on for as long as they are asked for, and end only if the solve has stalled.

        The price of the `rising` goals grows until f / price is small beside their miss: f would
        then have to double for them to gain so little more.
        Voxels that are left free are chosen anew until `choices` rounds after the last rise. A
        `resumed` solve begins as the last ended.
        """
        compliance, least = constants.COMPLIANCE * self._top, constants.LAST_COMPLIANCE * self._top
        last, enough, left = self.steps + constants.MOST_STEPS, 0.0, choices
        if resumed:
            compliance, enough, left = least, math.inf, 0
        while self.steps < last:
            if self.steps >= self._correction_due:
                state = self.corrected(state)
            state = state.unchosen(list(ask.aims) if left > 0 else ())
            found = self._round(ask, state, compliance, tolerance, enough)
            state, enough = found.state, max(found.needed, found.unsettled / constants.SETTLING)
            if (rise := self._rise(found, rising, tolerance)) > 1:
                yield found._replace(gap=math.inf)
                dearer = {
                    own: ask.aims[own]._replace(price=rise * ask.aims[own].price) for own in rising
                }
                # An earlier plan must not be left for the sake of a min.
                anchoring = ask.anchoring * (1 if rising[0].has_limit else rise)
                ask = ask._replace(aims={**ask.aims, **dearer}, anchoring=anchoring)
                state, left = state.scaled(rise**constants.FORCE_GROWTH), choices
                continue
            yield found
            if found.needed > constants.HELD * (found.objective + self._top * ask.highest_price):
                return  # forces beyond all prices say that the held goals cannot be kept together
            is_overdue = left < 0 and left % constants.PATIENCE == 0
            if found.gap <= 1 or is_overdue:  # the limits are too soft to get there
                least = max(least / 2, self._margin)
            left -= 1
            compliance = min(max(compliance * constants.STIFFENING, least), compliance)

    def _rise(self, found: Round, rising: Sequence[Limit], tolerance: float) -> float:
        if found.paying.isdisjoint(rising):
            return 1.0
        miss = sum(abs(found.misses[own]) for own in rising if own in found.paying)
        near = constants.BEST * tolerance * rising[0].scale(miss, tolerance) + self._margin
        # A plan that avoids all costly spots can have an objective near zero, which is no scale.
        spots = self.problem.cst.case.n_spots
        even = self.problem.program.linear[:spots].mean() * found.state.weights[:spots].sum()
        objective = max(found.objective, constants.SPOT_COSTS_AT_STAKE * even)
        rise = min(objective / near / found.ask.aims[rising[0]].price, constants.RISE)
        # A small rise is not worth further rounds.
        return rise if rise > constants.LEAST_RISE else 1.0

    def _round(
        self, ask: Ask, state: State, compliance: float, tolerance: float, enough: float
    ) -> Round:
        problem = self.problem
        program, posed, state = towards_optimum(problem, ask, state, compliance)
        if self._newton is None:
            self._newton = _newton_for(program, state)
        self._newton.move_to(program, state.weights, state.dose)
        for _ in range(constants.STEPS_A_ROUND):
            self._step(self._newton)
            if self._newton.decrement <= enough:
                break
        weights, dose = self._newton.point[:2]
        seen = problem.quantities.seen(dose)
        strains = {limit: Strain.of(posed[limit], seen) for limit in ask.aims}
        forces = {limit: strain.forces for limit, strain in strains.items()}
        paying = {k for k, strain in strains.items() if strain.is_capped or seen[k.slack] > 0}
        strained = {k for k, strain in strains.items() if strain.is_near(ask.aims[k].price)}
        unsettled = sum(strain.unsettled for strain in strains.values())
        owed = sum(strain.owed for strain in strains.values())
        blur = self._margin * sum(strain.total for strain in strains.values())
        state = State(weights, dose, forces)
        cst = [(term, term.at(seen)) for _, term in problem.cst.terms.terms]
        misses = self.misses(state, ask.aims)
        held, mins = ask.held, {limit for limit in ask.aims if not limit.has_limit}
        is_close = all(misses[limit] <= self.close or limit in paying for limit in held)
        paying = ({limit for limit in paying if misses[limit] > 0} | mins) - held.keys()
        objective = sum(local.exact for _, local in cst) + problem.conformal.at(seen).exact
        objective += float(problem.program.linear @ weights)
        paid = sum(
            ask.aims[own].price * own.scale(misses[own], tolerance)
            for own in ask.aims
            if own in paying
        )
        needed = tolerance * (objective + paid) + blur + program.negligible
        residual = self._newton.decrement + unsettled + sum(local.smoothing for _, local in cst)
        for objective_term, local in cst:  # they keep multipliers of their own
            if local.violation > 1 or local.smoothing > needed / constants.SMOOTHING_PARTS:
                objective_term.tighten(seen)
        found = objective, unsettled, owed, needed, residual / needed, is_close, strained
        return Round(ask, state, misses, paying, *found)

    def restored(self, ask: Ask, state: State) -> State | None:
        """A plan near `state` that keeps the firm aims exactly, if steps to one gain steadily."""
        firm = {limit: aim for limit, aim in ask.aims.items() if aim.is_firm}
        for _ in range(constants.MOST_CORRECTIONS):
            if (moved := self._moved_onto(ask, firm, state)) is None:
                break
            if self.holds(state := self.corrected(moved), firm):
                return state
        if state.is_exact:  # the caller goes on from a plan that lacks the last correction
            self._correction_due = 0
        return None

    def _moved_onto(self, ask: Ask, firm: Mapping[Limit, Aim], state: State) -> State | None:
        """By a method of multipliers of its own, which leaves those of `state` as they are."""
        worst, moved = [math.inf] * constants.STEADY_STEPS, state.scaled(0)
        stiffening = 1.0
        while not self.holds(moved, firm):
            miss = max([0, *self.misses(moved, firm).values()])
            worst.append(miss + constants.SLIGHT_MISS * self._margin)
            if worst[-1] > constants.STEADY_GAIN * worst[-1 - constants.STEADY_STEPS]:
                return None
            program, posed, _ = onto_limits(self.problem, ask, moved, stiffening)
            stiffening *= constants.RESTORING_RISE
            newton = _newton_for(program, moved, min(miss + self._margin, self.close) / 2)
            self._step(newton)
            seen = self.problem.quantities.seen(newton.point.dose)
            forces = {limit: Strain.of(its, seen).forces for limit, its in posed.items()}
            moved = State(*newton.point[:2], forces)
        return moved._replace(forces=state.forces)

    def _step(self, newton: Newton) -> None:
        self.observe()
        newton.step()
        self.steps += 1


def _newton_for(program: Program, state: State, reach: float = 0.0) -> CorrectedNewton:
    newton = CorrectedNewton(program, state.weights, constants.ROWS_A_SPOT, state.dose, reach)
    newton.corrections = 1  # a second gains little before the multipliers move
    return newton

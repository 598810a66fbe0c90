"""From a plan to goals to one that can be delivered, in the same order of priorities.

Layers are chosen first, and then spots. Each choice is made while the goals are held where the
plan before had them. If they all still hold, that is all. Otherwise the levels are gone through
again within the choice, so that the loss goes to the last of them.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...runtime.arrays import Floats
from ...solvers.deliverable import Choice, Rules, negligible_spots
from . import constants
from .convex import Ask, State
from .limits import Aim, Limit
from .priorities import Level, Priorities


@dataclass
class Delivery:
    """Makes plans obey the `rules`.

    Attributes
    ----------
    run
        Goes through some levels, from a state and within bounds.
    is_late
        Whether time or iterations are so short that each choice must be made at once.
    is_short
        Whether they ran short before the levels were through. No choice can then be made twice, so
        it is made for the limits alone.
    latest
        The plan to go on from if the work is stopped; None for the last that `run` began.
    """

    rules: Rules
    run: Callable[[Sequence[Level], State, Floats, Floats], Priorities]
    is_late: Callable[[], bool]
    is_short: bool = field(default=False, init=False)
    latest: Priorities | None = field(default=None, init=False)

    def of(self, found: Priorities) -> Priorities:
        """The best plan that the rules allow."""
        for rules in (replace(self.rules, least=0 * self.rules.least), self.rules):
            if not rules.allow(_spots(found, found.best)):
                found = self._within(found, rules)
        return found

    def in_haste(self, found: Priorities) -> Priorities:
        """A plan that the rules allow after a few steps, which keep the held limits if they can."""
        if self.rules.allow(weights := _spots(found, found.best)):
            return found
        if _is_slight(self.rules, weights):
            choice = Choice(self.rules, found.lower, found.upper)
            rounded = _moved(found, found.best, choice.rounded(weights))
            if kept := _restored(found, choice, rounded):
                return _changed(found, choice, kept)
        priced = _priced(found)
        for aims in (priced, _with_limits(priced)):  # no limit is lost for the sake of a min
            choice = Choice(self.rules, found.lower, found.upper)
            state = _chosen(found, choice, aims, lambda: True)
            if kept := _restored(found, choice, state):
                return _changed(found, choice, kept)
        return _changed(found, choice, state)

    def _within(self, free: Priorities, rules: Rules) -> Priorities:
        """The choice is made for the plan that serves all levels.

        If that loses a limit which was met, it is made again for fewer levels, so that no limit is
        lost for the sake of a later one.
        """
        levels, source, tried = list(free.levels), free, list[Priorities]()
        weights, kept = _spots(free, free.best), _met_by(free)
        is_whole = len(free.held) == sum(map(len, levels))

        def lost(found: Priorities) -> list[int]:
            missed = kept - _met_by(found)
            return [len(missed.intersection(level)) for level in levels]

        self.latest = free
        if is_whole and _is_slight(rules, weights):
            choice = Choice(rules, free.lower, free.upper)
            if found := _holding(free, choice, _moved(free, free.best, choice.rounded(weights))):
                return found
        while True:
            choice = Choice(rules, free.lower, free.upper)
            aims = _with_limits(_priced(source)) if self.is_short else _priced(source)
            state = _chosen(source, choice, aims, self.is_late)
            if source is free and is_whole and (found := _holding(free, choice, state)):
                return found
            state = _restored(source, choice, state) or state
            self.latest = self.latest if tried else None
            tried.append(self.run(levels, state, choice.lower, choice.upper))
            self.latest = min(tried, key=lost)
            first = next((k for k, count in enumerate(lost(tried[-1])) if count), len(levels))
            count = next(
                (k for k in range(first + 1, len(levels)) if not levels[k][0].has_limit), first + 1
            )
            if count >= len(source.levels):
                return self.latest
            source = self.run(levels[:count], free.best._replace(forces={}), free.lower, free.upper)


def without_negligible_spots(found: Priorities, rules: Rules) -> Priorities:
    """Empty the spots that are too light to matter, as far as every goal stays where it is."""
    solver, weights = found.solver, _spots(found, found.best)
    given = solver.problem.cst.program
    for off in negligible_spots(weights, given.lower):
        # While the plan is moved back onto its limits, no other spot may become negligible.
        lightest = np.maximum(weights[off].max(), np.maximum(rules.least, given.lower))
        left = np.where(off, 0, weights)
        held = found.held if solver.holds(found.best, found.held) else {}
        ask = Ask(held, np.minimum(left, lightest), np.where(left > 0, found.upper, 0))
        state = solver.restored(ask, _moved(found, found.best, left))
        most = (1 + found.tolerance / 2) * _objective(found, found.best) + given.negligible
        if state and _objective(found, state) <= most and _is_as_good(found, state):
            return replace(found, best=state)
    return found


def _objective(found: Priorities, state: State) -> float:
    problem, seen = found.solver.problem, found.solver.seen(state)
    of_dose = problem.cst.terms.at(seen).exact + problem.conformal.at(seen).exact
    return of_dose + float(problem.program.linear @ state.weights)


def _met_by(found: Priorities, state: State | None = None) -> set[Limit]:
    """The limits that a plan meets, by their exact values."""
    seen = found.solver.seen(state or found.best)
    return {limit for limit in found.solver.problem.limits if limit.is_met(seen)}


def _spots(found: Priorities, state: State) -> Floats:
    return state.weights[: found.lower.size]


def _moved(found: Priorities, state: State, weights: Floats) -> State:
    return found.solver.start(weights)._replace(forces=state.forces)


def _changed(found: Priorities, choice: Choice, state: State) -> Priorities:
    return replace(found, best=state, lower=choice.lower, upper=choice.upper)


def _restored(found: Priorities, choice: Choice, state: State) -> State | None:
    return found.solver.restored(Ask(found.held, choice.lower, choice.upper), state)


def _is_slight(rules: Rules, weights: Floats) -> bool:
    """Whether rounding moves so little weight that the other spots can likely make up for it."""
    light = rules.light(weights)
    moved = np.minimum(weights, rules.least - weights)[light].sum()
    return not rules.has_too_many_layers(weights) and moved < constants.SLIGHT * weights.sum()


def _priced(found: Priorities) -> Mapping[Limit, Aim]:
    """Each goal at a price for giving way. Limits that are met have the highest."""
    aims = {}
    for limit in itertools.chain(*found.levels):  # some are not held yet if time was short
        price = limit.first_price * (constants.DEARER[0] if limit.has_limit else 1)
        aims[limit] = limit.asked._replace(price=price)
    for limit, aim in found.held.items():
        force = sum(own.values.sum() for own in found.best.forces.get(limit, ()))
        price = max(force, limit.first_price) * constants.DEARER[limit not in found.rates]
        aims[limit] = aim._replace(price=price)
    return aims


def _with_limits(aims: Mapping[Limit, Aim]) -> Mapping[Limit, Aim]:
    return {limit: aim for limit, aim in aims.items() if limit.has_limit}


def _chosen(
    found: Priorities, choice: Choice, aims: Mapping[Limit, Aim], at_once: Callable[[], bool]
) -> State:
    """Narrow the choice until the rules allow the plan, and any other within its bounds."""
    objective = _objective(found, found.best)
    state = _moved(found, found.best, choice.clipped(_spots(found, found.best)))
    while choice.narrow(_spots(found, state), at_once()):
        ask = Ask(aims, choice.lower, choice.upper, costs=objective * choice.costs)
        rounds = found.solver.rounds(
            ask, state, constants.CHOOSING_TOLERANCE * found.tolerance, choices=0
        )
        for each in itertools.islice(rounds, constants.CHOOSING_ROUNDS):
            state = each.state
            if each.converged:
                break
    choice.fix(_spots(found, state))
    return state


def _holding(found: Priorities, choice: Choice, state: State) -> Priorities | None:
    """A plan within the choice with every goal where `found` has it, if a few rounds find one."""
    solver, ask = found.solver, Ask(found.held, choice.lower, choice.upper)
    rounds = solver.rounds(ask, state, constants.BEST * found.tolerance, choices=0, resumed=True)
    for each in itertools.islice(rounds, constants.HOLDING_ROUNDS):
        kept = solver.restored(ask, each.state) if each.converged else None
        if kept and _is_as_good(found, kept):
            return _changed(found, choice, kept)
    return None


def _is_as_good(found: Priorities, state: State) -> bool:
    """Whether no limit is lost, and no other goal is noticeably further from where it is held."""
    loose = {limit: aim for limit, aim in found.held.items() if not aim.is_firm}
    before, now = (found.solver.misses(own, loose) for own in (found.best, state))
    worst = max((now[own] - max(before[own], 0) - own.margin for own in loose), default=-math.inf)
    return worst <= 0 and _met_by(found) <= _met_by(found, state)

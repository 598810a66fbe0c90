"""Meet goals in order of priority, as wish-list planners do.

Each level is a problem for solver.py, in which all earlier levels are held. A limit that can be met
is held at that limit. A min, or a limit that cannot be met, is held at its best value, less a share
that it gives up to what follows. A last solve spends all room that is left on the objectives.

Two things save most of the steps. While a level is worked on, the later limits stay in the problem
at a low price, so that the plan does not have to be undone for them. And a limit that is nearly met
at a finite price is held without proof. If that leads to a stall, the pass is made again carefully:
level by level, with the plan moved exactly onto each.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...runtime.arrays import Floats
from . import constants
from .convex import Ask, State
from .limits import Aim, Forces, Limit
from .solver import GoalSolver, Round
from .tightening import Tightening
from .warm_start import LAST, Ending, Rank

Level = Sequence[Limit]


def levels_of(limits: Sequence[Limit]) -> list[Level]:
    """Sorted within each level too, so that the order of a sheet's rows changes nothing."""
    ordered = sorted(limits, key=lambda limit: (limit.rank, str(limit.goal)))
    return [list(own) for _, own in itertools.groupby(ordered, lambda limit: limit.rank)]


class _Stalled(Exception):
    """A solve has stalled while a limit was held without proof."""


@dataclass
class Priorities:
    """One pass through `levels`, with weights between `lower` and `upper`.

    Attributes
    ----------
    best
        The last plan that kept all goals exactly that were `held` then.
    earlier, endings
        Where the solves of a like sheet ended, which ours go on from; and where ours did.
    rates, pressed
        For each goal that is missed or minimised: how much its level's miss would fall for each
        unit by which another goal, or a constraint of the cst, gave way; and its own multipliers.
    converged, gap
        Whether every solve passed its optimality test, and the largest residual.
    """

    solver: GoalSolver
    levels: Sequence[Level]
    best: State
    lower: Floats
    upper: Floats
    tolerance: float
    show: Callable[[Level, int], None]
    earlier: Mapping[Rank, Ending] = field(default_factory=dict)
    endings: dict[Rank, Ending] = field(default_factory=dict)
    held: dict[Limit, Aim] = field(default_factory=dict)
    rates: dict[Limit, Mapping[Limit | str, float]] = field(default_factory=dict)
    pressed: dict[Limit, Sequence[Forces]] = field(default_factory=dict)
    converged: bool = True
    gap: float = 0.0

    def __post_init__(self) -> None:
        self._state, self._anchoring = self.best, 1.0
        self._is_careful, self._is_unproven = False, False

    def take_as_held(
        self, held: Mapping[Limit, Aim], forces: Mapping[Limit, Sequence[Forces]]
    ) -> None:
        """Whole levels that a like problem has settled need no work of their own."""
        self.held |= held
        self._state = self.best = self.best._replace(forces=forces)
        self._is_unproven = bool(held)

    def run(self) -> None:
        first = self.best._replace(forces={}) if self.held else self.best
        try:
            self._run()
        except _Stalled:
            self.held, self.rates, self.pressed, self.endings = {}, {}, {}, {}
            self._state, self._anchoring = first, 1.0
            self._is_careful, self._is_unproven = True, False
            self._run()

    def _run(self) -> None:
        todo, last = [level for level in self.levels if level[0] not in self.held], None
        while todo:
            self.show(todo[0], len(self.held))
            together = list(itertools.takewhile(lambda level: level[0].has_limit, todo))
            count, known = self._hold_met(together, last), todo[0][0].rank in self.earlier
            is_tried = last is not None and todo[0][0] in last.ask.aims
            if not (count or known or is_tried) and len(together) > 1:
                last = self._try(together)
                continue
            if not count:
                paying = last.paying if last and is_tried else set()
                later = [] if self._is_careful or known else together[1:]
                beside = [limit for limit in itertools.chain(*later) if limit not in paying]
                last = self._settle(todo[0], beside, not paying.isdisjoint(todo[0]))
            del todo[: count or 1]
        self.show((), len(self.held))
        # Voxels that were freed for a goal's sake stay free, or that goal could not be kept.
        choices, loosely = (0, constants.BEST) if self.rates else (constants.CHOICES, 1)
        if resumed := LAST in self.earlier and self.endings.keys() == self.earlier.keys() - {LAST}:
            self._state = self.earlier[LAST].state
        self._solve(
            self._ask({}),
            lambda found: found.converged and self._keep(found.ask.aims),
            loosely,
            choices=choices,
            resumed=resumed,
        )
        self.endings[LAST] = Ending(self.best._replace(dose=np.zeros(0)), 0.0)

    def stop(self) -> None:
        """Keep the latest plan, moved onto the held limits or else back towards `best`."""
        if self._state is not self.best and not self._keep(self._ask({}).aims):
            best, now = self.best, self._state
            for share in constants.WAY_BACK:
                weights, dose = (
                    a + share * (b - a) for a, b in zip(best[:2], now[:2], strict=True)
                )
                if not self.solver.holds(state := State(weights, dose, now.forces), self.held):
                    continue
                if self.solver.holds(state := self.solver.corrected(state), self.held):
                    self.best = state
                    break
        self._state = self.best

    def _ask(self, aims: Mapping[Limit, Aim]) -> Ask:
        """Of two held limits on one metric, the stricter is enough."""
        held = {
            limit: aim
            for limit, aim in self.held.items()
            if not any(other.implies(own, limit, aim) for other, own in self.held.items())
        }
        return Ask({**held, **aims}, self.lower, self.upper, self._anchoring)

    def _solve(
        self,
        ask: Ask,
        is_done: Callable[[Round], bool],
        loosely: float = 1.0,
        rising: Sequence[Limit] = (),
        choices: int = constants.CHOICES,
        resumed: bool = False,
    ) -> Round:
        """The last round. After a stall, the plan goes back to one that keeps what is held."""
        tolerance = loosely * self.tolerance
        for found in self.solver.rounds(ask, self._state, tolerance, rising, choices, resumed):
            self._state, self._anchoring = found.state, found.ask.anchoring
            if is_done(found):
                self.gap = max(self.gap, tolerance * found.gap if found.converged else 0)
                return found
        if self._is_unproven:
            raise _Stalled
        self.converged, self.gap = False, max(self.gap, tolerance * found.gap)
        self.stop()
        self._state = self.best = self.best.scaled(0)
        return found

    def _keep(self, aims: Mapping[Limit, Aim]) -> bool:
        """Move the plan onto these limits and make it the best one, if that can be done."""
        if state := self.solver.restored(self._ask({})._replace(aims=aims), self._state):
            self.best = self._state = state
        return state is not None

    def _meets(self, limits: Sequence[Limit]) -> Callable[[Round], bool]:
        """A test of rounds that ends a solve as soon as the plan can be moved onto these limits.

        The first limits of a sheet are always proven so, since a stop must keep them.
        """
        close = self.solver.close
        needs_proof = self._is_careful or all(limit.is_default for limit in self.held)

        def is_done(found: Round) -> bool:
            nonlocal close
            wanted = {limit: found.ask.aims[limit]._replace(price=math.inf) for limit in limits}
            aims = found.ask.held | wanted
            firm = (found.misses[limit] for limit, aim in found.ask.held.items() if aim.is_firm)
            worst = max(*firm, *self.solver.misses(found.state, wanted).values(), 0)
            if worst > (self.solver.close if found.converged else close) or not found.is_close:
                return False
            if not (needs_proof or found.paying.isdisjoint(limits)):
                return False
            if not needs_proof and found.strained.isdisjoint(limits):
                return True
            if any(limit.has_slack and limit in found.paying for limit in limits):
                return False
            close = worst / 2  # the next try must start from nearer by
            return self._keep(aims)

        return is_done

    def _hold_met(self, levels: Sequence[Level], last: Round | None) -> int:
        """Hold the first levels, as far as the plan meets them. Returns their number."""
        for count, level in enumerate(levels):
            aims = {limit: limit.asked._replace(price=math.inf) for limit in level}
            worst = max(self.solver.misses(self._state, aims).values())
            is_kept = self._state is self.best
            if 0 < worst <= self.solver.close and self._is_as_good_as_met(level, last):
                self._is_unproven = True
            elif worst > 0:
                is_near = is_kept and worst < self.solver.close / 2
                if not (is_near and self._keep(self._ask(aims).aims)):
                    return count
            self.held |= aims
        return len(levels)

    def _is_as_good_as_met(self, level: Level, last: Round | None) -> bool:
        if self._is_careful or last is None or level[0] not in last.ask.aims:
            return False
        return last.is_close and last.strained.isdisjoint(level)

    def _try(self, levels: Sequence[Level]) -> Round:
        """Most limits can be met together, so levels in a row are first tried at once."""
        limits = [limit for level in levels for limit in level]
        all_met = self._meets(limits)

        def is_done(found: Round) -> bool:
            if all_met(found):
                return True
            misses = (found.misses[limit] for limit in levels[0] if limit in found.paying)
            if max(misses, default=0) > constants.FAR_OFF * limits[0].top:
                return found.gap < constants.TRIED_IN_VAIN
            if found.gap > constants.TRIED or not found.is_close:
                return False
            first = min((limit.rank for limit in found.paying), default=(math.inf,))
            before = [limit for limit in limits if limit.rank < first]
            return not before or self._meets(before)(found) or found.gap < 0.5

        return self._solve(
            self._ask({each: each.asked for each in limits}), is_done, constants.BEST
        )

    def _settle(self, level: Level, later: Sequence[Limit], is_paying: bool) -> Round:
        """Bring a level as far as it goes, and hold it there. The `later` limits cost little."""
        aims = {limit: limit.asked for limit in level}
        beside = {limit: limit.asked for limit in later}
        if any(limit.counts for limit in level):
            beside = {}  # they would steer which voxels are counted, and that is never undone
        rise = 1.0
        if is_paying:  # it has been through the first price already
            rise = constants.RISE
            self._state = self._state.scaled(rise**constants.FORCE_GROWTH)
        dearer = {limit: aim._replace(price=rise * aim.price) for limit, aim in aims.items()}
        found = self._press(dearer, beside)
        if beside and not found.paying.isdisjoint(level):
            beside = {}  # a limit is missed only if it would be without all later ones
            found = self._press({limit: found.ask.aims[limit] for limit in level}, beside)
        # A tightening is given up before any goal of this level is.
        plain = {limit: aim.as_stated for limit, aim in aims.items()}
        misses = self.solver.misses(self._state, plain)
        small = constants.RISE * sum(aim.inside for aim in aims.values())
        if len(level) > 1 and 0 < sum(max(miss, 0) for miss in misses.values()) < small:
            found = self._press(aims := plain, beside)
        self._hold(aims, found)
        return found

    def _press(self, aims: Mapping[Limit, Aim], beside: Mapping[Limit, Aim]) -> Round:
        level = list(aims)
        all_met = self._meets(level) if level[0].has_limit else lambda found: False

        def is_done(found: Round) -> bool:
            if all_met(found):
                return True
            if found.paying.isdisjoint(level):
                return False
            if beside:  # once its price has risen in vain, it is pressed without them
                return found.gap < math.inf
            others = (found.misses[limit] for limit in level if limit not in found.paying)
            return found.converged and max(others, default=0) <= self.solver.close

        if ending := self.earlier.get(level[0].rank):
            self._state = ending.state
            aims = {limit: aim._replace(price=ending.price) for limit, aim in aims.items()}
        ask = self._ask({**aims, **beside})
        return self._solve(ask, is_done, rising=level, resumed=bool(ending))

    def _hold(self, aims: Mapping[Limit, Aim], found: Round) -> None:
        solver, state = self.solver, self._state
        price = found.ask.aims[next(iter(aims))].price
        rates: dict[Limit | str, float] = {
            limit: sum(own.values.sum() for own in state.forces.get(limit, ())) / price
            for limit in found.ask.aims
            if limit in aims or limit in self.held
        }
        for label, _, loss in solver.problem.cst.builder.limits:
            rates[label] = rates.get(label, 0) + float(loss.multiplier.sum()) / price
        doubt = min(found.unsettled / price, solver.close)
        owed = min(max(found.owed, 0) / price, doubt) / max(len(found.paying & aims.keys()), 1)
        misses = solver.misses(state, aims)
        negligible = constants.BEST * self.tolerance * sum(max(miss, 0) for miss in misses.values())
        for limit, miss in misses.items():
            aim = self.held[limit] = aims[limit]._replace(price=math.inf)
            if not limit.has_limit or (miss > 0 and (limit in found.paying or state is self.best)):
                doses = limit.doses(solver.seen(state))
                self.held[limit] = _given_way(limit, aim, doses, limit.margin + doubt, owed)
                if not self.held[limit].is_firm:
                    if limit.has_limit and limit.has_slack and miss < negligible:
                        # What the others of its level give up is room enough to meet it.
                        inside = limit.sign * solver.close / limit.unit_at(aim.bound)
                        self.held[limit] = aim._replace(bound=aim.bound - inside, is_firm=False)
                    self.rates[limit], self.pressed[limit] = rates, state.forces.get(limit, ())
            self._is_unproven |= miss > 0 and self.held[limit].is_firm and not self._is_careful
        if any(limit in self.rates for limit in aims):
            self.endings[next(iter(aims)).rank] = Ending(state._replace(dose=np.zeros(0)), price)
            # With the room that they have given up, the forces are near those of the first price.
            state = state.unchosen([limit for limit in aims if limit.counts])
            self._state = state.scaled(
                min(constants.FORCE_LEFT * next(iter(aims)).first_price / price, 1)
            )


def _given_way(limit: Limit, aim: Aim, doses: Sequence[Floats], doubt: float, owed: float) -> Aim:
    """The aim at which a goal is held that does not reach `aim`, by a miss known to `doubt`.

    The miss would be larger by `owed` if the other limits held exactly.
    """
    plain = aim.as_stated
    room = -limit.miss(doses, plain) if limit.has_limit else -math.inf
    if limit.by_voxel:
        relief = [own + 2 * doubt * (own > 0) for own in limit.voxel_misses(doses, aim)]
        if room >= 0:
            relief = [np.minimum(own, aim.inside) for own in relief]
        return aim._replace(relief=relief, is_firm=room >= 0)
    if room >= 0:  # only the tightening is missed
        if limit.counts or room <= 2 * doubt:
            return plain
        return plain._replace(tightening=Tightening(room - 2 * doubt))
    value = limit.value(doses)
    unit = limit.unit_at(value)
    given = max(owed / unit + constants.GIVE * abs(value), (doubt + limit.margin) / unit)
    return plain._replace(bound=value + limit.sign * given, is_firm=False)

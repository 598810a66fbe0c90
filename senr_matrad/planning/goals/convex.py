"""The convex program that stands for a problem of goals, near one plan. It never changes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ...solvers.program import Anchor, Program
from ...terms.limits import Springs
from ...terms.local import Sum, Term
from ..problem.phases import by_spot
from . import constants
from .limits import Aim, Forces, Limit, Posed
from .problem import GoalProblem


class State(NamedTuple):
    """Spot weights and slacks, their linear dose, and each goal's multipliers in each phase.

    `is_exact` says that the dose was corrected for these very weights.
    """

    weights: Floats
    dose: Floats
    forces: Mapping[Limit, Sequence[Forces]]
    is_exact: bool = False

    def scaled(self, factor: float) -> "State":
        """With every multiplier times `factor`."""
        return self._replace(
            forces={
                limit: [own._replace(values=factor * own.values) for own in each]
                for limit, each in self.forces.items()
            }
        )

    def unchosen(self, limits: Sequence[Limit]) -> "State":
        """With the voxels that these goals leave free still to be chosen."""
        known = (limit for limit in limits if limit in self.forces)
        anew = {
            limit: [own._replace(is_open=True) for own in self.forces[limit]] for limit in known
        }
        return self._replace(forces={**self.forces, **anew})


class Ask(NamedTuple):
    """A problem of goals, for spot weights between `lower` and `upper`.

    `anchoring` is the factor on the cost of leaving an earlier plan, if there is such a cost.
    `costs` are further ones, for each unit of a spot's weight.
    """

    aims: Mapping[Limit, Aim]
    lower: Floats
    upper: Floats
    anchoring: float = 1.0
    costs: Floats | float = 0.0

    @property
    def held(self) -> dict[Limit, Aim]:
        return {limit: aim for limit, aim in self.aims.items() if aim.price == math.inf}

    @property
    def highest_price(self) -> float:
        prices = (aim.price for aim in self.aims.values() if aim.price < math.inf)
        return max(prices, default=max((own.first_price for own in self.aims), default=0.0))


class Convex(NamedTuple):
    """The program, each goal's terms in it, and the state with the best slacks for it."""

    program: Program
    posed: Mapping[Limit, Sequence[Posed]]
    state: State


def towards_optimum(problem: GoalProblem, ask: Ask, state: State, compliance: float) -> Convex:
    """The objectives, plus the price of each slack, plus each goal's augmented Lagrangian."""
    given, case, spots = problem.program, problem.cst.case, problem.cst.case.n_spots
    # What earlier goals have reached is known only nearly, so it may prove a little too much.
    # For a count that is most likely, and one voxel more matters least.
    caps = {own: ask.highest_price * (1 if own.counts else constants.HELD) for own in ask.aims}
    aims = {k: aim if aim.is_firm else aim._replace(cap=caps[k]) for k, aim in ask.aims.items()}
    weights, linear, diagonal = state.weights.copy(), given.linear.copy(), given.diagonal.copy()
    linear[:spots] += ask.costs
    lower, upper = (
        np.append(own, np.zeros(weights.size - spots)) for own in (ask.lower, ask.upper)
    )
    weights[:spots] = np.clip(weights[:spots], ask.lower, ask.upper)
    dose = state.dose if np.array_equal(weights, state.weights) else given.point(weights).dose
    seen, curvature, posed = (
        problem.quantities.seen(dose),
        np.zeros(case.n_phases * case.grid.size),
        {},
    )
    for k, limit in enumerate(problem.limits, start=spots):
        if (aim := aims.get(limit)) is not None:
            posed[limit] = limit.posed(seen, aim, state.forces.get(limit), compliance)
            for reading, own in zip(limit.readings, posed[limit], strict=True):
                curvature[reading.sites] += own.curvature
            if limit.has_slack and aim.price < math.inf:
                weights[k], diagonal[k] = _best_slack(posed[limit], seen, aim.price)
                linear[k], upper[k] = aim.price, np.inf
    weights, dose = np.minimum(weights, upper), dose.copy()
    dose[spots - weights.size :] = weights[spots:]
    at, scale = np.flatnonzero(curvature), problem.cst.scales.per_physical**2
    diagonal[:spots] += by_spot(case, at, scale * curvature[at], squared=True)

    if (anchor := problem.cst.program.anchor) is not None:
        longer = anchor.weights, ask.anchoring * anchor.stiffness
        anchor = Anchor(*(np.pad(each, (0, weights.size - spots)) for each in longer))
    terms = [problem.cst.terms, problem.conformal, *(p.term for own in posed.values() for p in own)]
    program = replace(
        given,
        objective=_sum(problem, terms),
        linear=linear,
        lower=lower,
        upper=upper,
        diagonal=diagonal,
        anchor=anchor,
    )
    return Convex(program, posed, State(weights, dose, state.forces))


def onto_limits(problem: GoalProblem, ask: Ask, state: State, stiffening: float) -> Convex:
    """A stiff augmented Lagrangian for each firm limit, plus a cost for any move from `state`.

    The other goals only resist getting worse. Spots that are off stay off, and the slacks as they
    are.
    """
    given, seen = problem.program, problem.quantities.seen(state.dose)
    stiffness, posed = constants.RESTORING * problem.cst.scales.units.penalty, {}
    for limit, aim in ask.aims.items():
        posed[limit] = list[Posed]()
        for each in limit.posed(seen, aim._replace(price=math.inf), state.forces.get(limit), 1.0):
            term, (multipliers, _, caps) = each.term, each.term.springs
            even = np.full(caps.size, stiffness)
            if aim.is_firm:
                springs = Springs(multipliers, stiffening * even, caps)
            else:
                term = replace(term, levels=term.levels + np.maximum(term.excess(seen), 0))
                springs = Springs(np.zeros(caps.size), constants.RESISTING * even, caps)
            posed[limit].append(each._replace(term=replace(term, springs=springs)))
    terms: list[Term] = [term for _, term, _ in problem.cst.builder.limits]
    terms += [each.term for its in posed.values() for each in its]
    spots, slacks = np.split(state.weights, [ask.lower.size])
    program = replace(
        given,
        objective=_sum(problem, terms),
        linear=np.zeros(state.weights.size),
        lower=np.append(ask.lower, slacks),
        upper=np.append(np.where(spots > 0, ask.upper, 0), slacks),
        anchor=Anchor(state.weights, given.diagonal),
    )
    return Convex(program, posed, state)


def _sum(problem: GoalProblem, terms: Sequence[Term]) -> Term:
    return problem.quantities.around(Sum([(1.0, term) for term in terms]))


def _best_slack(posed: Sequence[Posed], seen: Floats, price: float) -> tuple[float, float]:
    """The slack at which a goal's forces add up to its price, and the curvature there."""
    found = [replace(each.term, slack=None).pressed(seen) for each in posed]
    stiffness = np.concatenate([springs.stiffness for *_, springs in found])
    if not stiffness.size:
        return 0.0, float(posed[0].term.springs.stiffness[0])
    onsets = np.concatenate([excess + s.multipliers / s.stiffness for _, excess, s in found])
    order = np.argsort(-onsets)
    onsets, stiffness = onsets[order], stiffness[order]
    best = max(float(np.max((np.cumsum(stiffness * onsets) - price) / np.cumsum(stiffness))), 0.0)
    return best, float(max(stiffness[onsets > best].sum(), stiffness[0]))

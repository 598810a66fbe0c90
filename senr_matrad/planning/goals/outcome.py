"""Say what blocks each goal, and what each limit costs it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import warn
from ...influence.columns import dose_of
from ...model.error_sets import NOMINAL
from ...model.goals.defaults import CEILING_PERCENT, unreached
from ...model.goals.goal import Goal
from ...model.goals.results import Cost, Explanation
from ...model.goals.sums import spent_value
from ...model.goals.targets import targets_of
from ...model.objectives import Constraint
from ...model.resample import nearest_voxels
from ...pencil_beam.layers import TOLERATED
from ...runtime.arrays import Floats, Ints, united
from ..spot_limits import SPACING, Lack, lacks_in
from ..spot_reach import cure_for_missing, uncovered
from ..task import Task
from . import constants
from .limits import Limit
from .priorities import Priorities
from .problem import GoalProblem

MISSING_SPOTS = "missing spots"
_MOST_NAMED = 3  # in a sentence, of the goals that block one; `blocked_by` has them all


class Before(NamedTuple):
    """The rules of delivery by name, and the plan before they applied."""

    rules: str
    plan: Priorities


def explanations_of(
    task: Task, found: Priorities, seen: Floats, stopped: str, before: Before | None
) -> dict[Goal, Explanation]:
    """One for each of the problem's limits."""
    case, problem, explanations = task.case, found.solver.problem, dict[Goal, Explanation]()
    _warn_of_unguarded_targets(task, problem)
    with_defaults = any(limit.is_default for limit in problem.limits)
    beyond = unreached(case.in_phase(case.optimized_phases[0]), problem.prescribed)
    for name, count in beyond.items() if with_defaults else ():
        warn(
            f"No spot reaches {count} of the voxels of {name!r}, so the default goals on its "
            "lowest dose leave them out. Check that they lie inside the skin and within the "
            "machine's range, or add beams. `senr-matrad dose --goals` places spots for a sheet."
        )
    losses, seen_before = [], found.solver.seen(before.plan.best) if before else seen
    for limit in problem.limits:
        value, is_met = limit.exact_value(seen), limit.is_met(seen)
        is_missed = limit.has_limit and not is_met
        rates = {} if is_met else _rates(found, limit)
        lack = _lack(task, found, limit, rates) if is_missed else None
        blocked_by = [lack.name] if lack else list(map(_name, rates))
        if before and _has_lost(limit, seen_before, seen):
            unit = limit.metric.criterion.unit
            change = f"{limit.exact_value(seen_before):.4g} to {value:.4g} {unit}".strip()
            if limit.is_met(seen_before):
                change += ", and is no longer met"
                lack, blocked_by = None, [before.rules, *map(_name, rates)]
            losses.append(f"{_name(limit)} went from {change}")
        row = limit.goal.written or limit.goal
        if row in explanations and (is_met or explanations[row].cause):
            continue  # a row of several goals is explained by the first that is missed
        explanations[row] = Explanation(
            reached=limit in found.held,
            blocked_by=tuple(blocked_by),
            costs=() if lack else _costs(found, limit, rates, value),
            cause=_cause(lack, blocked_by, found.converged, before) if is_missed else "",
        )
    if before and losses:
        haste = " The work was stopped before it could make up for that." * bool(stopped)
        warn(f"With {before.rules}, {'; '.join(losses)}.{haste}")
    if left := [str(limit.goal) for limit in problem.limits if limit not in found.held]:
        warn(f"{stopped} These goals were not reached: {'; '.join(left)}.")
    if not with_defaults:
        _warn_of_hot_spots(task, problem, found)
    return explanations


def _has_lost(limit: Limit, seen_before: Floats, seen: Floats) -> bool:
    """Whether a limit is no longer met, or any other goal has become noticeably worse."""
    if limit.is_met(seen_before) or limit.is_met(seen):
        return not limit.is_met(seen)
    earlier = limit.exact_value(seen_before)
    worse = limit.sign * (limit.exact_value(seen) - earlier) * limit.unit_at(earlier)
    return bool(worse > constants.NOTICED * limit.top)


def _costs(
    found: Priorities, limit: Limit, rates: Mapping[Limit | str, float], value: float
) -> tuple[Cost, ...]:
    peers = [other for other in found.rates if other.rank == limit.rank]
    return tuple(
        _cost(held, rate * held.loosening(found.held[held]) / limit.unit_at(value), limit, peers)
        for held, rate in rates.items()
        if isinstance(held, Limit) and held.rank < limit.rank
    )


def _name(limit: Limit | str) -> str:
    if isinstance(limit, str):
        return limit
    return f"the default goal {limit.goal}" if limit.is_default else str(limit.goal)


def _rates(found: Priorities, limit: Limit) -> Mapping[Limit | str, float]:
    """Those of the limits that hold this goal back, the strongest first."""
    rates = found.rates.get(limit, {})
    others = [own for own in rates if own is not limit and rates[own] > constants.BLOCKING]
    # Two mins of one level share its price, which is no sign that either holds the other back.
    others = [
        own for own in others if isinstance(own, str) or own.has_limit or own.rank < limit.rank
    ]
    return {own: rates[own] for own in sorted(others, key=lambda own: -rates[own])}


def _cost(held: Limit, rate: float, limit: Limit, peers: Sequence[Limit]) -> Cost:
    """A level's goals gain together, so the rate is that of their sum."""
    criterion = held.metric.criterion
    unit = criterion.dose_unit or "unit"
    gainers = " plus ".join(f"{own.goal.structure} {own.metric.criterion.metric}" for own in peers)
    text = (
        f"each {'point' if unit == '%' else unit} of {'the dose in ' * held.counts}"
        f"{held.goal.structure} {criterion.metric} ({held.goal.under}) costs {rate:.2g} "
        f"{limit.metric.criterion.unit.replace('%', 'points') or 'units'} of {gainers}"
    )
    return Cost(_name(held), float(rate), text)


def _lack(
    task: Task, found: Priorities, limit: Limit, rates: Mapping[Limit | str, float]
) -> Lack | None:
    """What the spots lack, if that is why a limit is missed.

    It is so for a lower limit that is decided where they lack it. It is also so where a target's
    lowest and highest doses only hold each other back, since sound spots give an even dose.
    """
    if (spent := spent_value(limit.metric)) is not None:
        words = f"that alone gives {spent:.4g} {limit.metric.criterion.unit}. Relax the limit."
        return Lack("the prior dose", np.zeros(0, int), words)
    case = task.case.in_phase(task.case.optimized_phases[0])
    rivals = [limit, *(each for each in rates if isinstance(each, Limit))]
    lower = [each for each in rivals if each.metric.criterion.is_coverage]
    if not lower:
        return None
    errors = task.errors if any(each.goal.under != "nominal" for each in lower) else NOMINAL
    drawn = united([each.readings[0].drawn for each in lower])
    voxels = nearest_voxels(drawn, case.ct_grid, case.grid)
    lacks = lacks_in(case, voxels, errors)
    organs = [
        _name(each)
        for each in rivals
        if not (each.is_default or each in lower)
        and each.metric.place not in found.solver.problem.prescribed
    ]
    for lack in lacks:
        if lack.name != SPACING and _is_decided_in(task, found, limit, lack.voxels):
            return lack
        if lack.voxels.size > TOLERATED * voxels.size:
            if not organs:
                return lack
            if limit in lower:
                return lack._replace(words=f"{lack.words} It also yields to {'; '.join(organs)}.")
    if limit.dose_sign > 0:
        return None
    errors = NOMINAL if limit.goal.under == "nominal" else task.errors
    missing = np.concatenate([np.zeros(0, int), *uncovered(task.case, errors).values()])
    if not _is_decided_in(task, found, limit, missing):
        return None
    cure = cure_for_missing(case, errors)
    words = f"no Bragg peak lies where its coldest voxels need one. {cure}"
    return Lack(MISSING_SPOTS, missing, words)


def _is_decided_in(task: Task, found: Priorities, limit: Limit, lacking: Ints) -> bool:
    """Whether a lower limit is decided mostly by these voxels of the dose grid."""
    if limit.dose_sign > 0 or limit not in found.pressed or limit.is_summary:
        return False
    there = total = 0.0
    for reading, forces in zip(limit.readings, found.pressed[limit], strict=False):
        voxels = forces.keys % reading.size
        sites = reading.sites[reading.nearest[voxels]]
        there += forces.values[np.isin(sites % task.case.grid.size, lacking)].sum()
        total += forces.values.sum()
    return there > total / 2


def _cause(
    lack: Lack | None, blocked_by: Sequence[str], converged: bool, before: Before | None
) -> str:
    if lack:
        return f"It is blocked by {lack.name}: {lack.words}"
    if blocked_by:
        names = list(blocked_by[:_MOST_NAMED])
        if len(blocked_by) > _MOST_NAMED:
            names.append(f"and {len(blocked_by) - _MOST_NAMED} more")
        return f"It is blocked by {'; '.join(names)}. Relax one, or reorder them."
    if not converged:
        return "The solver stalled before it could tell why."
    rules = f" with {before.rules}" if before else ""
    return f"It is blocked by what the spots can deliver{rules}. Add spots or beams."


def _warn_of_hot_spots(task: Task, problem: GoalProblem, found: Priorities) -> None:
    weights, hottest_gy = found.best.weights[: task.case.n_spots], 0.0
    for own in task.case.optimized.values():
        doses = [dose_of(own.part(name), weights) for name in own.weighted_dose.parts]
        hottest_gy = max(hottest_gy, float(own.weighted_dose.total(doses).max()))
    if (share := hottest_gy / max(problem.prescribed.values())) > CEILING_PERCENT / 100:
        warn(
            f"The goals leave a hot spot of {hottest_gy:.3g} Gy, {share:.0%} of the prescription. "
            "To limit it, keep the default goals, or give the body outline a Max of its own."
        )


def _warn_of_unguarded_targets(task: Task, problem: GoalProblem) -> None:
    """Objectives come last, so they do not keep a goal with min from taking a target's dose."""
    open_ended = [own for own in problem.limits if not own.has_limit]
    first = min((o.rank for o in open_ended if not o.metric.criterion.is_coverage), default=None)
    if first is None:
        return
    lower = [own for own in problem.limits if own.metric.criterion.is_coverage]
    lower = [limit for limit in lower if limit.goal.is_on_total]
    guarded = {
        at for own in lower if own.rank < first for at in targets_of(task.case, own.metric.place)
    }
    for place in problem.prescribed.keys() - guarded:
        target = task.case.structures[place]
        hard = [f for f in target.objectives if isinstance(f, Constraint) and not f.quantity]
        if not any(getattr(function, "min_gy", 0) for function in hard):
            warn(
                f"A goal with min comes before any lower limit on {target.name!r}, so that "
                "target's dose gives way to it. Give the target a goal such as D98%[%] >= 95, with "
                "a lower priority number."
            )

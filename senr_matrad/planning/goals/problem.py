"""A method's problem, extended by the doses, limits and slack variables of clinical goals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...doses.by_beam import beam_errors_of
from ...errors import SenrError
from ...model.added_goals import added_goals
from ...model.case import Case
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.goals.beams import errors_of, parts_of
from ...model.goals.goal import Goal
from ...model.goals.matching import metrics_of
from ...model.goals.metrics import Metric, quantity_for
from ...model.goals.targets import prescriptions_for
from ...model.interpolation import Lookup
from ...model.quantity import Quantity
from ...model.resample import nearest
from ...runtime.arrays import Bools, Ints, united
from ...solvers.program import Program
from ...terms.local import Sum, Term
from ...terms.quantities import QuantityMap
from ...terms.slots import Slots
from ...warp.treatments import FRESH_COUNT, FRESH_SEED, Treatments
from ..problem.formulate import Problem
from ..problem.phases import by_phase, by_spot, quantity_at, sites_of
from ..task import Task
from . import constants
from .conformal import conformal_terms, cst_regions, dosed_voxels
from .exact import Corrected
from .homogeneity import HomogeneityLimit
from .hot_spots import is_watched_in_part
from .limits import Limit
from .means import MeanLimit
from .overshoot import overshoot_costs
from .readings import Reading, Samples
from .shares import shares_in, shares_term
from .sources import Sources
from .tightening import for_estimates

_LIMITS = {"Mean": MeanLimit, "gEUD": MeanLimit, "HI": HomogeneityLimit}


@dataclass(frozen=True, eq=False)
class GoalProblem:
    """`program`'s variables are the spots of `cst`, and then one slack for each of `limits`.

    Attributes
    ----------
    cst
        The method's problem for the cst's objectives and constraints.
    program, quantities
        Its objective is still empty. Terms see its dose through `quantities`.
    conformal
        The terms for an even target dose and a fall-off.
    limits
        The user's goals in the sheet's order, and then the default ones.
    corrected
        The doses that are warped, and can be calculated.
    watched, watched_in_part
        By phase, the dose-grid voxels in which some limits hold; and those limits as they are.
    """

    cst: Problem
    program: Program
    quantities: QuantityMap
    conformal: Term
    limits: Sequence[Limit]
    prescribed: Mapping[int, float]
    corrected: Sequence[Corrected]
    watched: Mapping[int, Bools]
    watched_in_part: Sequence[Mapping[int, Metric]]


class _Wish(NamedTuple):
    """A goal in one phase. `to_ct` takes the doses at `sites` to the metric's voxels.

    `read` are the voxels of the sites, but with one standing for all that can have no dose.
    """

    metric: Metric
    errors: ErrorSet
    phase: int
    sites: Ints
    read: Ints
    to_ct: Lookup | None
    drawn: Ints
    undosed: int


def pose_goals(task: Task, hot: Mapping[int, Bools]) -> GoalProblem:
    """The problem for a task with goals. `hot` marks by phase where hot spots are likely."""
    case, settings = task.case, task.settings
    if settings.solver != "newton":
        raise SenrError("Goals need the default solver. Leave solver out.", "badSetting")
    goals = settings.goals or ()
    prescribed = prescriptions_for(case, goals)
    regions = cst_regions(case, goals, settings.margin)
    beam_errors = beam_errors_of(case, settings)
    ranked, n_users = _ranked(task, prescribed, beam_errors)
    samples, nodes = None, None
    if any(goal.share for goal in goals):
        treatments = Treatments.of(task.uncertainty, case.fractions)
        counts = FRESH_COUNT, constants.PLANNED, constants.CALIBRATING
        fresh, *others = (treatments.mixtures(n, FRESH_SEED + k) for k, n in enumerate(counts))
        samples, nodes = Samples(others[0], others[1], fresh), treatments.nodes
    if any(goal.is_under_errors for goal in goals) and task.errors.is_nominal.all():
        raise SenrError("Goals under errors need an error. Give a size.", "badSetting")
    has_dose = np.zeros((case.n_phases, case.grid.size), bool)
    for k, phase in case.optimized.items():
        has_dose[k] = dosed_voxels(phase)
    dosed = np.flatnonzero(has_dose)

    def errors_for(goal: Goal) -> ErrorSet:
        return nodes if nodes and goal.share else errors_of(goal, task.errors, beam_errors)

    in_part = [
        each for _, each in ranked[n_users:] if is_watched_in_part(next(iter(each.values())))
    ]
    watched = {k: hot[k].copy() for k in case.optimized}
    for k, metric in (pair for _, each in ranked if each not in in_part for pair in each.items()):
        if in_part and errors_for(metric.goal) == NOMINAL + task.errors:  # it is warped anyway
            watched[k][Lookup(case, metric.voxels).sources] = True
    wishes = [
        [
            _wish(
                case,
                k,
                _within(case, m, watched[k]) if each in in_part else m,
                errors_for(m.goal),
                has_dose[k],
            )
            for k, m in each.items()
        ]
        for _, each in ranked
    ]
    shares = {
        k: wanted
        for k, phase in case.optimized.items()
        if (wanted := shares_in(phase, prescribed, settings))
    }
    reads = [
        (NOMINAL, dosed),
        *((w.errors, sites_of(case, w.phase, w.read)) for w in chain(*wishes)),
    ]
    for k, wanted in shares.items():
        for beam in chain(*wanted.groups):
            reads.append((NOMINAL.of_beam(beam), sites_of(case, k, wanted.voxels)))
    on = [*(quantity_for(case, wish.metric.goal) for wish in chain(*wishes)), case.weighted_dose]
    sources = Sources(task, regions, on, _united(reads), nodes)
    cst, layout, scales = sources.cst, sources.layout, sources.cst.scales
    quantities = replace(cst.builder.quantities, stride=layout.sites.size)
    influence, offset = (
        layout.influence(quantities, len(ranked)),
        layout.offset(quantities, len(ranked)),
    )
    if sources.corrected and offset is None:
        offset = np.zeros(influence.shape[0])

    def weighted_dose(errors: ErrorSet, phase: int, voxels: Ints) -> Slots:
        """Where terms see it."""
        weighted = quantity_at(case, case.weighted_dose, sites_of(case, phase, voxels))
        return quantities.add(weighted, scales.dose_units.rbe, sources.slots(errors, phase, voxels))

    def reading(wish: _Wish) -> Reading:
        goal, slots = wish.metric.goal, sources.slots(wish.errors, wish.phase, wish.read)
        quantity = quantity_at(case, quantity_for(case, goal), wish.sites)
        smooth, units = quantity.smoothed(goal.criterion.sign), scales.units_of(quantity)
        planned = quantities.add(smooth, units.rbe, slots)
        exact = planned if smooth is quantity else quantities.add(quantity, units.rbe, slots)
        rest = units, samples if goal.share else None, wish.drawn, wish.undosed
        return Reading(wish.metric, wish.phase, wish.sites, planned, exact, wish.to_ct, *rest)

    itself = Quantity("dose", (quantities.parts[0],), case.fractions)
    last = Slots(np.arange(influence.shape[0] - len(ranked), influence.shape[0]))
    slacks = quantities.add(itself, 1 / quantities.scales[0], last).columns
    top = scales.units.dose
    margin = constants.MARGIN * (settings.tolerance or 0) * top
    price = constants.FIRST_PRICE * scales.units.penalty * top
    limits = []
    for k, ((rank, _), in_phases) in enumerate(zip(ranked, wishes, strict=True)):
        metric, is_default, tightening = in_phases[0].metric, k >= n_users, None
        if in_phases[0].errors in sources.estimated:
            tightening = for_estimates(metric, is_default, top)
        kind, readings = _LIMITS.get(metric.criterion.kind, Limit), list(map(reading, in_phases))
        limits.append(
            kind(readings, rank, is_default, int(slacks[k]), top, margin, price, tightening)
        )
    conformal, curvature = Sum([]), np.zeros(dosed.size)
    for k, voxels, at in by_phase(case, dosed):
        slots = weighted_dose(NOMINAL, k, voxels)
        terms, curvature[at] = conformal_terms(case.in_phase(k), goals, scales, voxels, slots)
        conformal.terms += [(1.0, term) for term in terms]
    by_beam = [
        (
            wanted,
            {
                b: weighted_dose(NOMINAL.of_beam(b), k, wanted.voxels).columns
                for b in chain(*wanted.groups)
            },
        )
        for k, wanted in shares.items()
    ]
    for wanted, its_columns in by_beam:
        size = quantities.seen(np.zeros(influence.shape[0])).size
        term = shares_term(wanted, its_columns, size, scales.dose_units.penalty)
        conformal.terms.append((constants.SHARES, term))
    diagonal = by_spot(case, dosed, curvature * scales.per_physical**2, squared=True)

    given, none = cst.program, np.zeros(len(limits))
    alone = np.repeat(case.n_spots + np.arange(none.size)[:, None], given.neighbours.shape[1], 1)
    program = replace(
        given,
        influence=influence,
        objective=Sum([]),
        linear=np.append(given.linear + overshoot_costs(case, prescribed, scales, dosed), none),
        lower=np.append(given.lower, none),
        upper=np.append(given.upper, none),
        diagonal=np.append(given.diagonal + diagonal, none + 1),
        places=layout.places(quantities, none.size),
        slabs=np.pad(given.slabs, (0, none.size), "maximum"),
        neighbours=np.vstack([given.neighbours, alone]),
        offset=offset,
    )
    return GoalProblem(
        cst, program, quantities, conformal, limits, prescribed, sources.corrected, watched, in_part
    )


def _ranked(
    task: Task, prescribed: Mapping[int, float], beam_errors: ErrorSet
) -> tuple[list[tuple[tuple[float, ...], dict[int, Metric]]], int]:
    """Each goal's rank and its metric in each phase; and how many of them are the user's.

    Within a priority, limits come first.
    """
    case, settings, phases = task.case, task.settings, task.case.optimized
    goals = [part for goal in settings.goals or () for part in parts_of(goal, case, beam_errors)]
    users = [metrics_of(phase, goals, prescribed) for phase in phases.values()]
    added = added_goals(list(phases.values()), users, prescribed, settings, beam_errors)
    ranks: list[tuple[float, ...]] = [
        (not g.mandatory, g.priority, g.criterion.limit is None, 0) for g in goals
    ]
    first = max((r for r, g in zip(ranks, goals, strict=True) if g.mandatory), default=min(ranks))
    ranks += [(*first[:3], 1)] * len(added[0].defaults) + [(-np.inf,)] * len(added[0].ceilings)
    metrics = [[*theirs, *chain(*ours)] for theirs, ours in zip(users, added, strict=True)]
    in_phases = (dict(zip(phases, each, strict=True)) for each in zip(*metrics, strict=True))
    return list(zip(ranks, in_phases, strict=True)), len(goals)


def _united(reads: Sequence[tuple[ErrorSet, Ints]]) -> dict[ErrorSet, Ints]:
    """For each set of errors, all the sites that are read under it."""
    sets: dict[ErrorSet, list[Ints]] = {}
    for errors, sites in reads:
        sets.setdefault(errors, []).append(sites)
    return {errors: united(sites) for errors, sites in sets.items()}


def _within(case: Case, metric: Metric, watched: Bools) -> Metric:
    """With those of its CT voxels that read a watched dose voxel most, and at least one."""
    kept = metric.voxels[nearest(watched, case.grid, case.ct_grid).ravel()[metric.voxels]]
    return replace(metric, voxels=kept if kept.size else metric.voxels[:1])


def _wish(case: Case, phase: int, metric: Metric, errors: ErrorSet, has_dose: Bools) -> _Wish:
    drawn, metric = metric.voxels, metric.narrowed(case)
    count = metric.voxels.size
    is_upper_limit = metric.is_extreme and metric.criterion.dose_sign > 0
    if is_upper_limit and len(errors) == 1 and case.grid != case.ct_grid:
        lookup = Lookup(case, metric.voxels)
        is_dosed = lookup(has_dose[lookup.sources].astype(float)) > 0
        is_dosed[0] = True  # it stands for all that can have no dose
        metric = replace(metric, voxels=metric.voxels[is_dosed])
    voxels, to_ct = np.sort(metric.voxels), None
    if case.grid != case.ct_grid or not np.diff(voxels).all():
        to_ct = Lookup(case, metric.voxels)
        voxels = to_ct.sources
    elif metric.prior:  # its prior dose must be in the order of the sites
        metric = replace(metric, voxels=voxels)
    read = voxels
    if len(errors) == 1:
        read = np.where(has_dose[voxels], voxels, has_dose.argmin())
    sites, undosed = sites_of(case, phase, voxels), count - metric.voxels.size
    return _Wish(metric, errors, phase, sites, read, to_ct, drawn, undosed)

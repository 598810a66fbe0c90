"""A method's problem, extended by the doses, limits and slack variables of clinical goals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...doses.choice import usual_model
from ...doses.scenario_matrices import scenarios_for
from ...errors import SenrError
from ...influence.protocol import Influence
from ...influence.side_by_side import SideBySide
from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.goals.defaults import ceiling_metrics, default_metrics
from ...model.goals.goal import Goal
from ...model.goals.matching import metrics_of
from ...model.goals.metrics import Metric, quantity_for
from ...model.goals.targets import prescriptions_for
from ...model.interpolation import Lookup, interpolation
from ...model.quantity import Quantity
from ...model.resample import nearest
from ...runtime.arrays import Bools, Floats, Ints
from ...solvers.program import Program
from ...terms.local import Sum, Term
from ...terms.quantities import QuantityMap
from ...warp.treatments import FRESH_COUNT, FRESH_SEED, Treatments
from ..problem.doses import calculated, warped
from ..problem.formulate import (
    Problem,
    ScenarioDoses,
    Scope,
    Watched,
    influence_of,
    offset_of,
    z_order,
)
from ..problem.phases import by_phase, by_spot, quantity_at, sites_of
from ..problem.regions import Region
from ..task import Task, pose
from . import constants
from .conformal import conformal_terms, cst_regions, dosed_voxels
from .exact import Corrected
from .homogeneity import HomogeneityLimit
from .hot_spots import is_watched_in_part
from .limits import Limit
from .means import MeanLimit
from .readings import Reading, Samples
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

    `read` are the sites again, but with one standing for all that can have no dose.
    """

    metric: Metric
    phase: int
    sites: Ints
    read: Ints
    to_ct: sparse.csr_array | None


class _Source(NamedTuple):
    """The linear doses that a kind of goal sees, and the number of their scenarios.

    Those at the sites `moved` are `warped` under some errors, or under none.
    """

    influence: Influence
    sites: Ints
    offset: Floats | None
    scenarios: int
    warped: ErrorSet
    moved: Ints


def pose_goals(task: Task, hot: Mapping[int, Bools]) -> GoalProblem:
    """The problem for a task with goals. `hot` marks by phase where hot spots are likely."""
    case, settings = task.case, task.settings
    if settings.solver != "newton":
        raise SenrError("Goals need the default solver. Leave solver out.", "badSetting")
    goals = settings.goals or ()
    prescribed = prescriptions_for(case, goals)
    regions = cst_regions(case, goals, settings.margin)
    ranked = _ranked(case, goals, prescribed, settings.default_goals is not False)
    samples, treatments = None, None
    if any(goal.share for goal in goals):
        treatments = Treatments.of(task.uncertainty, case.fractions)
        counts = FRESH_COUNT, constants.PLANNED, constants.CALIBRATING
        fresh, *others = (treatments.mixtures(n, FRESH_SEED + k) for k, n in enumerate(counts))
        samples = Samples(others[0], others[1], fresh)
    has_dose = np.zeros((case.n_phases, case.grid.size), bool)
    for k, own in case.optimized.items():
        has_dose[k] = dosed_voxels(own)
    dosed = np.flatnonzero(has_dose)
    in_part = [
        each
        for n, (_, each) in enumerate(ranked)
        if is_watched_in_part(next(iter(each.values())), n >= len(goals))
    ]
    watched = {k: hot[k].copy() for k in case.optimized}
    for k, metric in (pair for _, each in ranked if each not in in_part for pair in each.items()):
        if in_part and _kind(metric) == "set":  # these voxels are warped anyway
            watched[k][Lookup(case, metric.voxels).sources] = True
    wishes = [
        [
            _wish(case, k, _within(case, m, watched[k]) if each in in_part else m, has_dose[k])
            for k, m in each.items()
        ]
        for _, each in ranked
    ]
    cst, sources = _sources(task, regions, [w for own in wishes for w in own], dosed, treatments)

    distinct = [sources["nominal"], *(s for s in sources.values() if s.sites is not cst.voxels)]
    influence = SideBySide([source.influence for source in distinct], len(ranked))
    edges = np.cumsum([0, *(source.sites.size for source in distinct)])
    quantities, scales = replace(cst.builder.quantities), cst.scales

    def columns_of(source: _Source, sites: Ints) -> Ints:
        first = next(at for s, at in zip(distinct, edges, strict=False) if s.sites is source.sites)
        return first + source.sites.searchsorted(sites)

    corrected, is_estimated = [], False
    for source in (source for source in sources.values() if source.warped):
        for k, voxels, at in by_phase(case, source.moved):
            is_refined = np.array([case.correction is not None])
            model = usual_model(case.in_phase(k), quantities.parts, is_refined)
            if all(map(model.is_exact, source.warped)):
                columns = columns_of(source, source.moved[at])
                corrected.append(Corrected(model, source.warped, voxels, columns))
            else:
                is_estimated = True

    def reading(wish: _Wish) -> Reading:
        goal, source = wish.metric.goal, sources[_kind(wish.metric)]
        columns = columns_of(source, wish.read)
        quantity = quantity_at(case, quantity_for(case, goal), wish.sites)
        smooth, units = quantity.smoothed(goal.criterion.sign), scales.units_of(quantity)
        planned = quantities.add(smooth, units.rbe, columns)
        exact = planned if smooth is quantity else quantities.add(quantity, units.rbe, columns)
        own = units, source.scenarios, samples if goal.share else None
        return Reading(wish.metric, wish.phase, wish.sites, planned, exact, wish.to_ct, *own)

    itself = Quantity("dose", (quantities.parts[0],), case.fractions)
    slacks = quantities.add(itself, 1 / quantities.scales[0], edges[-1] + np.arange(len(ranked)))
    top = scales.units.dose
    margin = constants.MARGIN * (settings.tolerance or 0) * top
    price = constants.FIRST_PRICE * scales.units.penalty * top
    limits = []
    for k, ((rank, _), in_phases) in enumerate(zip(ranked, wishes, strict=True)):
        metric, is_default, tightening = in_phases[0].metric, k >= len(goals), None
        if is_estimated and sources[_kind(metric)].warped:
            tightening = for_estimates(metric, is_default, top)
        kind, readings = _LIMITS.get(metric.criterion.kind, Limit), list(map(reading, in_phases))
        limits.append(
            kind(readings, rank, is_default, int(slacks[k]), top, margin, price, tightening)
        )
    conformal, curvature = Sum([]), np.zeros(dosed.size)
    for phase, voxels, at in by_phase(case, dosed):
        weighted = quantity_at(case, case.weighted_dose, dosed[at])
        columns = quantities.add(
            weighted, scales.dose_units.rbe, cst.voxels.searchsorted(dosed[at])
        )
        terms, curvature[at] = conformal_terms(case.in_phase(phase), goals, scales, voxels, columns)
        conformal.terms += [(1.0, term) for term in terms]
    diagonal = by_spot(case, dosed, curvature * scales.per_physical**2, squared=True)

    given, none = cst.program, np.zeros(len(limits))
    offsets = [source.offset for source in distinct if source.offset is not None]
    offset = influence.joined(offsets) if offsets else None
    if corrected:
        offset = np.zeros(influence.shape[:2])
    sites = np.concatenate([*(source.sites for source in distinct), none.astype(int)])
    alone = np.repeat(case.n_spots + np.arange(none.size)[:, None], given.neighbours.shape[1], 1)
    program = replace(
        given,
        influence=influence,
        objective=Sum([]),
        linear=np.append(given.linear, none),
        lower=np.append(given.lower, none),
        upper=np.append(given.upper, none),
        diagonal=np.append(given.diagonal + diagonal, none + 1),
        places=z_order(case.grid)[sites % case.grid.size],
        slabs=np.pad(given.slabs, (0, none.size), "maximum"),
        neighbours=np.vstack([given.neighbours, alone]),
        offset=offset,
    )
    return GoalProblem(
        cst, program, quantities, conformal, limits, prescribed, corrected, watched, in_part
    )


def _ranked(
    case: Case, goals: Sequence[Goal], prescribed: Mapping[int, float], with_defaults: bool
) -> list[tuple[tuple[float, ...], dict[int, Metric]]]:
    """Each goal's rank, and its metric in each phase. Within a priority, limits come first."""
    users = {k: metrics_of(own, goals, prescribed) for k, own in case.optimized.items()}
    ranks: list[tuple[float, ...]] = [
        (not g.mandatory, g.priority, g.criterion.limit is None, 0) for g in goals
    ]
    found = [(rank, {k: own[i] for k, own in users.items()}) for i, rank in enumerate(ranks)]
    first = max((r for r, g in zip(ranks, goals, strict=True) if g.mandatory), default=min(ranks))
    ours = [(default_metrics, (*first[:3], 1)), (ceiling_metrics, (-np.inf,))]
    for make, rank in ours if with_defaults else ():
        made: dict[int, list[Metric]] = {}
        for k, own in case.optimized.items():
            made[k] = make(own, users[k], prescribed, next(iter(made.values()), None))
        found += [
            (rank, dict(zip(made, own, strict=True))) for own in zip(*made.values(), strict=True)
        ]
    return found


def _within(case: Case, metric: Metric, watched: Bools) -> Metric:
    """With those of its CT voxels that read a watched dose voxel most, and at least one."""
    kept = metric.voxels[nearest(watched, case.grid, case.ct_grid).ravel()[metric.voxels]]
    return replace(metric, voxels=kept if kept.size else metric.voxels[:1])


def _wish(case: Case, phase: int, metric: Metric, has_dose: Bools) -> _Wish:
    voxels, to_ct = np.sort(metric.voxels), None
    if case.grid != case.ct_grid or not np.diff(voxels).all():
        voxels, to_ct = interpolation(case, metric.voxels)
    read = voxels
    if _kind(metric) == "nominal":
        read = np.where(has_dose[voxels], voxels, has_dose.argmin())
    return _Wish(metric, phase, sites_of(case, phase, voxels), sites_of(case, phase, read), to_ct)


def _kind(metric: Metric) -> str:
    goal = metric.goal
    return "sampled" if goal.share else "nominal" if goal.under == "nominal" else "set"


def _sources(
    task: Task,
    regions: Sequence[Region],
    wishes: Sequence[_Wish],
    dosed: Ints,
    treatments: Treatments | None,
) -> tuple[Problem, dict[str, _Source]]:
    """The cst's problem, and the doses for each kind of goal. They share what they can."""
    case, settings, errors = task.case, task.settings, task.errors
    masks: dict[str, np.ndarray] = {}
    for kind, sites in [("nominal", dosed), *((_kind(w.metric), w.read) for w in wishes)]:
        masks.setdefault(kind, np.zeros(case.n_phases * case.grid.size, bool))[sites] = True
    needed = {kind: np.flatnonzero(mask) for kind, mask in masks.items()}
    if "set" in needed and errors.is_nominal.all():
        raise SenrError("Goals under errors need an error. Give a size.", "badSetting")
    named = bool(settings.error_set or settings.errors)
    shared = task.method.warps or (task.method.worst_case and named)
    kinds = [kind for kind in needed if kind == "nominal" or (kind == "set" and shared)]
    watched = [Watched(needed[kind], kind == "nominal") for kind in kinds]
    quantities = [quantity_for(case, wish.metric.goal) for wish in wishes]
    cst = pose(task, Scope(regions, watched, [*quantities, case.weighted_dose]))

    def source(
        kind: str, doses: Mapping[int, ScenarioDoses], count: int, warps: ErrorSet
    ) -> _Source:
        influence = influence_of(case, doses, needed[kind], cst.builder.quantities)
        offset = offset_of(case, influence, needed[kind], doses, cst.builder.quantities)
        return _Source(influence, needed[kind], offset, count, warps, needed[kind])

    own = _Source(cst.program.influence, cst.voxels, cst.program.offset, 1, ErrorSet(), cst.voxels)
    sources, count = {"nominal": own}, 1 + len(errors)
    if "set" in needed and shared:
        moved = [sites_of(case, r.phase, r.read) for r in regions if not r.nominal]
        sources["set"] = own._replace(
            scenarios=count,
            warped=errors if task.method.warps else ErrorSet(),
            moved=np.unique(np.concatenate([needed["set"], *moved])),
        )
    elif "set" in needed:
        at_hand = case.has_scenarios_for(errors)
        doses = {
            k: calculated(each, scenarios_for(each, errors)) if at_hand else warped(each, errors)
            for k, each in case.optimized.items()
        }
        sources["set"] = source("set", doses, count, ErrorSet() if at_hand else errors)
    if treatments:
        doses = {
            k: warped(c, treatments.nodes[1:], sampled=True) for k, c in case.optimized.items()
        }
        sources["sampled"] = source("sampled", doses, len(treatments.nodes), treatments.nodes[1:])
    return cst, sources

"""A method's problem, extended by the rows, slack variables and limits of clinical goals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import SenrError
from ...influence.extended import Extended
from ...influence.protocol import Influence
from ...model.case import Case
from ...model.goals.goal import Goal
from ...model.goals.metrics import Metric, metrics_of, prescriptions_for, quantity_for
from ...model.interpolation import interpolation
from ...runtime.arrays import Floats, Ints
from ...solvers.program import Program
from ...terms.local import Sum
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
from ..problem.phases import by_spot, quantity_at, sites_of
from ..problem.regions import Region
from ..problem.scenario_matrices import scenarios_for
from ..task import Task, pose
from .last_level import last_level
from .terms import GoalDoses, GoalTerm, Samples

# Times the tolerance and the highest prescription: for a convex sheet, and for a local optimum or
# an estimate, which are no more exact than that.
_FINE_MARGIN, _MARGIN = 0.03, 0.5
_MISS_COST = 0.1  # of the zero-dose objective, for a miss of the whole prescription
_PLANNED, _CALIBRATING = 300, 4000  # treatments


@dataclass(frozen=True, eq=False)
class GoalProblem:
    """`program`'s variables are the spots of `last`, and then one slack for each of `goals`.

    Attributes
    ----------
    program, quantities
        Its objective is still empty. Terms see its dose through `step`.
    goals
        For each goal in turn, a term in each phase that is optimised.
    miss_cost
        What a unit of slack costs while it is minimised.
    weighted
        Where terms see the RBE-weighted dose of all of `last`'s voxels.
    linear
        For each column that terms see before the limits' rows, that of the linear dose.
    """

    last: Problem
    program: Program
    quantities: QuantityMap
    goals: Sequence[GoalTerm]
    miss_cost: float
    weighted: slice
    linear: Ints

    def remix(self) -> None:
        """Follow a change in the `mixing` of some goals."""
        program, count = self.program, sum(goal.mixing.shape[0] for goal in self.goals)
        assert isinstance(program.influence, Extended)
        mixing = _mixing(self.goals, self.linear, program.influence.shape[1] - count)
        program.influence.remix(mixing)
        self.quantities.mix(_mixing(self.goals, np.arange(self.linear.size), self.linear.size))
        program.places[-count:] = program.places[mixing.indices[mixing.indptr[:-1]]]
        if program.offset is not None:
            program.offset[:] = program.influence.joined([program.offset[:, :-count]])


class _Wish(NamedTuple):
    """A goal in one phase. `to_ct` takes the doses at `sites` to the metric's voxels."""

    metric: Metric
    phase: int
    sites: Ints
    to_ct: sparse.csr_array


class _Source(NamedTuple):
    """The linear doses that a kind of goal sees, and the name of each scenario."""

    influence: Influence
    sites: Ints
    offset: Floats | None
    labels: Sequence[str]
    is_warped: bool


def pose_goals(task: Task) -> GoalProblem:
    """The problem for a task with goals."""
    case, settings = task.case, task.settings
    if settings.solver != "newton":
        raise SenrError("Goals need the default solver. Leave solver out.", "badSetting")
    goals = settings.goals or ()
    prescribed = prescriptions_for(case, goals)
    wishes = _wishes(case, goals, prescribed)
    treatments = None
    if any(goal.share for goal in goals):
        treatments = Treatments(*task.sizes, settings.random_setup_mm or 0, case.fractions)
    parts = last_level(case, prescribed, settings.margin)
    last, sources = _sources(task, parts, wishes, treatments)

    distinct = list({id(s.influence): s for s in [sources["last"], *sources.values()]}.values())
    edges = np.cumsum([0, *(source.sites.size for source in distinct)])
    firsts = {id(source.influence): first for source, first in zip(distinct, edges, strict=False)}
    quantities = replace(last.builder.quantities)
    weighted, doses = _weighted(last, quantities), []
    for wish in wishes:
        source = sources[_kind(wish.metric)]
        columns = firsts[id(source.influence)] + source.sites.searchsorted(wish.sites)
        doses.append(_doses(last, quantities, wish, source, columns))
    linear = np.arange(edges[-1]) if quantities.is_identity else quantities.columns

    units, samples = last.scales.units, _samples(treatments) if treatments else None
    miss_cost = _MISS_COST * last.scales.zero_dose_objective / units.dose
    by_volume = any(goal.criterion.kind in ("D", "V") for goal in goals)
    rough = by_volume or quantities.is_curved or any(s.is_warped for s in distinct)
    share = (_MARGIN if rough else _FINE_MARGIN) / (2 if treatments else 1)  # it adds to the share
    margin, terms, row = share * (settings.tolerance or 0) * units.dose, [], linear.size
    for wish, own in zip(wishes, doses, strict=True):
        terms.append(GoalTerm(wish.metric, own, row, margin, miss_cost, samples, wish.phase))
        row = terms[-1].rows.stop
    quantities.mix(_mixing(terms, np.arange(linear.size), linear.size))
    program = _program(last, distinct, terms, _mixing(terms, linear, edges[-1]), quantities.depth)
    return GoalProblem(last, program, quantities, terms, miss_cost, weighted, linear)


def _wishes(case: Case, goals: Sequence[Goal], prescribed: Mapping[int, float]) -> list[_Wish]:
    phases, found = case.optimized_phases, []
    for metrics in zip(
        *(metrics_of(case.in_phase(k), goals, prescribed) for k in phases), strict=True
    ):
        for phase, metric in zip(phases, metrics, strict=True):
            voxels, to_ct = interpolation(case, metric.voxels)
            found.append(_Wish(metric, phase, sites_of(case, phase, voxels), to_ct))
    return found


def _kind(metric: Metric) -> str:
    return (
        "sampled" if metric.goal.share else "nominal" if metric.goal.under == "nominal" else "set"
    )


def _sources(
    task: Task,
    parts: list[Region],
    wishes: Sequence[_Wish],
    treatments: Treatments | None,
) -> tuple[Problem, dict[str, _Source]]:
    """The last level's problem, and the doses for each kind of goal. They share what they can."""
    needed = {
        kind: np.unique(np.concatenate([w.sites for w in wishes if _kind(w.metric) == kind]))
        for kind in dict.fromkeys(_kind(wish.metric) for wish in wishes)
    }
    case, settings, errors = task.case, task.settings, task.errors
    if "set" in needed and errors.is_nominal.all():
        raise SenrError("Goals under errors need an error. Give a size.", "badSetting")
    is_warped = task.method.warps
    shared = is_warped or (task.method.worst_case and bool(settings.error_set or settings.errors))
    kinds = [kind for kind in needed if kind == "nominal" or (kind == "set" and shared)]
    watched = [Watched(needed[k], k == "nominal") for k in kinds]
    last = pose(task, Scope(parts, watched, [quantity_for(case, g) for g in settings.goals or ()]))
    phases = case.optimized

    def source(
        kind: str, doses: Mapping[int, ScenarioDoses]
    ) -> tuple[Influence, Ints, Floats | None]:
        influence = influence_of(
            case, doses, sites := needed[kind], quantities := last.builder.quantities
        )
        return influence, sites, offset_of(case, influence, sites, doses, quantities)

    own = _Source(last.program.influence, last.voxels, last.program.offset, ["nominal"], is_warped)
    sources = {"last": own, "nominal": own}
    labels = ["nominal", *(error.label for error in errors)]
    if "set" in needed and shared:
        sources["set"] = own._replace(labels=labels)
    elif "set" in needed:
        at_hand = case.has_scenarios_for(errors)
        doses = {
            k: calculated(each, scenarios_for(each, errors)) if at_hand else warped(each, errors)
            for k, each in phases.items()
        }
        sources["set"] = _Source(*source("set", doses), labels, not at_hand)
    if treatments:
        doses = {k: warped(each, treatments.nodes[1:], sampled=True) for k, each in phases.items()}
        sources["sampled"] = _Source(*source("sampled", doses), [""] * len(treatments.nodes), True)
    return last, sources


def _weighted(last: Problem, quantities: QuantityMap) -> slice:
    case, sites, first = last.case, last.voxels, 0
    if case.quantity in ("effect", "BED"):
        quantity = quantity_at(case, case.weighted_dose, sites)
        first = quantities.add(quantity, last.scales.dose_units.rbe, np.arange(sites.size))[0]
    return slice(first, first + sites.size)


def _doses(
    last: Problem, quantities: QuantityMap, wish: _Wish, source: _Source, columns: Ints
) -> GoalDoses:
    """Let terms see a goal's quantity, whose parts lie at the linear dose's `columns`."""
    quantity = quantity_at(last.case, quantity_for(last.case, wish.metric.goal), wish.sites)
    smooth, units = quantity.smoothed(wish.metric.criterion.sign), last.scales.units_of(quantity)
    planned = quantities.add(smooth, units.rbe, columns)
    exact = planned if smooth is quantity else quantities.add(quantity, units.rbe, columns)
    return GoalDoses(planned, exact, wish.to_ct, units, source.labels, source.is_warped)


def _samples(treatments: Treatments) -> Samples:
    return Samples(
        treatments.mixtures(_PLANNED, FRESH_SEED + 1),
        treatments.mixtures(_CALIBRATING, FRESH_SEED + 2),
        treatments.mixtures(FRESH_COUNT, FRESH_SEED),
    )


def _mixing(terms: Sequence[GoalTerm], places: Ints, width: int) -> sparse.csr_array:
    """The rows of all limits, on `width` columns of which terms see column k at `places[k]`."""
    blocks = []
    for term in terms:
        own = term.mixing
        arrays = own.data, places[term.doses.columns[own.indices]], own.indptr
        blocks.append(sparse.csr_array(arrays, shape=(own.shape[0], width)))
    return sparse.vstack(blocks, format="csr")


def _program(
    last: Problem,
    sources: Sequence[_Source],
    terms: Sequence[GoalTerm],
    mixing: sparse.csr_array,
    depth: int,
) -> Program:
    case, counts = last.case, np.array([term.mixing.shape[0] for term in terms])
    signs = [np.full((n, 1), -float(t.limit.sign)) for n, t in zip(counts, terms, strict=True)]
    shifts = sparse.csr_array(sparse.block_diag(signs))
    influence = Extended([source.influence for source in sources], mixing, shifts, depth)
    sites = np.concatenate([source.sites for source in sources])

    # A tenth of a limit's rows bear on it, as a guess.
    stiffness = np.array([term.limit.stiffness for term in terms]) / 10
    curvature = np.bincount(sites, mixing.power(2).T @ np.repeat(stiffness, counts))
    at = np.flatnonzero(curvature)
    diagonal = by_spot(case, at, curvature[at] * last.scales.per_physical**2, squared=True)

    given, offsets = last.program, [s.offset for s in sources if s.offset is not None]
    places, none = z_order(case.grid)[sites % case.grid.size], np.zeros(len(terms))
    return replace(
        given,
        influence=influence,
        objective=Sum([]),
        linear=np.append(given.linear, none),
        lower=np.append(given.lower, none),
        upper=np.append(given.upper, none),
        diagonal=np.append(given.diagonal + diagonal, stiffness * counts),
        places=np.append(places, places[mixing.indices[mixing.indptr[:-1]]]),
        offset=influence.joined(offsets) if offsets else None,
    )

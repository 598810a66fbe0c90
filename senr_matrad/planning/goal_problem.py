"""A method's problem, extended by the rows, slack variables and limits of clinical goals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SenrError
from ..influence.extended import Extended
from ..influence.protocol import Influence
from ..influence.stack import Stack
from ..model.case import Case, Structure, error_label
from ..model.error_sets import has_scenarios_for, sizes_for
from ..model.goal_metrics import Metric, metrics_of
from ..model.interpolation import interpolation
from ..model.settings import Settings
from ..runtime.arrays import Ints
from ..solvers.program import Program
from ..terms.local import Sum
from ..warp.estimate import farthest
from ..warp.field import Field, fields_of
from ..warp.influence import WarpInfluence
from ..warp.treatments import FRESH_COUNT, FRESH_SEED, Treatments
from .formulate import Problem, z_order
from .goal_terms import GoalTerm, Samples
from .last_level import last_level
from .methods import errors_for, pose
from .regions import Region
from .scenario_matrices import scenarios_for, trusted_matrices

# Times the tolerance and the highest prescription: for a convex sheet, and for a local optimum or
# an estimate, which are no more exact than that.
_FINE_MARGIN, _MARGIN = 0.03, 0.5
# Of the highest prescription. A plan puts many voxels just at a limit, and the warp's small errors
# take half of them beyond it.
_ALLOWANCE = 0.003
_MISS_COST = 0.1  # of the zero-dose objective, for a miss of the whole prescription
_MOST_ROWS = 5000  # of a goal; more only up to two for each of its dose-grid voxels
_PLANNED, _CALIBRATING = 300, 4000  # treatments


@dataclass(frozen=True, eq=False)
class GoalProblem:
    """`program`'s variables are the spots of `last`, and then one slack for each of `goals`.

    Its objective is still empty. `miss_cost` is what a unit of slack costs while it is minimised.
    """

    last: Problem
    program: Program
    goals: Sequence[GoalTerm]
    miss_cost: float


class _Source(NamedTuple):
    """The doses that a goal sees, and the name of each scenario."""

    influence: Influence
    voxels: Ints
    labels: Sequence[str]


def pose_goals(case: Case, settings: Settings) -> GoalProblem:
    """The problem for `settings` with goals, and with defaults filled in."""
    if settings.solver != "newton":
        raise SenrError("Goals need the default solver. Leave solver out.", "badSetting")
    goals = settings.goals or ()
    if any(goal.criterion.quantity for goal in goals):
        raise SenrError("Planning takes only goals on dose. Use those.", "unsupported")
    metrics, parts = metrics_of(case, goals), last_level(case, goals, settings.margin)
    lookups = [interpolation(case, metric.voxels) for metric in metrics]
    sizes = sizes_for(case, settings.setup_mm, settings.range_percent)
    treatments = None
    if any(goal.share for goal in goals):
        treatments = Treatments(*sizes, settings.random_setup_mm or 0, case.fractions)
    voxels = [own for own, _ in lookups]
    last, sources = _sources(case, settings, parts, metrics, voxels, treatments)

    distinct = list({id(s.influence): s for s in [sources["last"], *sources.values()]}.values())
    edges = np.cumsum([0, *(source.voxels.size for source in distinct)])
    firsts = {id(source.influence): first for source, first in zip(distinct, edges, strict=False)}
    units, samples = last.scales.units, _samples(treatments) if treatments else None
    miss_cost = _MISS_COST * last.scales.zero_dose_objective / units.dose
    warped = any(isinstance(source.influence, WarpInfluence) for source in distinct)
    by_volume = any(metric.criterion.kind in ("D", "V") for metric in metrics)
    share = _MARGIN if warped or by_volume else _FINE_MARGIN
    share /= 2 if treatments else 1  # a margin adds to the share of treatments too
    terms, blocks, row = [], [], int(edges[-1])
    for metric, (own, to_ct) in zip(metrics, lookups, strict=True):
        source = sources[_kind(metric)]
        columns = firsts[id(source.influence)] + source.voxels.searchsorted(own)
        block = _rows_of(metric, to_ct)
        arrays = block.data, columns[block.indices], block.indptr
        blocks.append(sparse.csr_array(arrays, shape=(block.shape[0], edges[-1])))
        thinned = metric.criterion.kind != "Mean" or metric.goal.under == "voxelwise"
        on_voxels = metric.criterion.kind != "Mean" and metric.criterion.limit is not None
        estimated = (
            on_voxels and _kind(metric) == "set" and isinstance(source.influence, WarpInfluence)
        )
        terms.append(
            GoalTerm(
                metric=metric,
                units=units,
                margin=share * (settings.tolerance or 0) * units.dose,
                allowance=_ALLOWANCE * units.dose * estimated,
                columns=columns,
                to_ct=to_ct,
                labels=source.labels,
                samples=samples if metric.goal.share else None,
                rows=slice(row, row := row + block.shape[0]),
                miss_cost=miss_cost,
                is_sampled=bool(metric.goal.share) or (thinned and block.shape[0] < to_ct.shape[0]),
            )
        )
    return GoalProblem(last, _program(case, last, distinct, terms, blocks), terms, miss_cost)


def _kind(metric: Metric) -> str:
    return (
        "sampled" if metric.goal.share else "nominal" if metric.goal.under == "nominal" else "set"
    )


def _sources(
    case: Case,
    settings: Settings,
    parts: list[Region],
    metrics: Sequence[Metric],
    voxels: Sequence[Ints],
    treatments: Treatments | None,
) -> tuple[Problem, dict[str, _Source]]:
    """The last level's problem, and the doses for each kind of goal. They share what they can."""
    needed = {
        kind: np.unique(
            np.concatenate([v for v, m in zip(voxels, metrics, strict=True) if _kind(m) == kind])
        )
        for kind in map(_kind, metrics)
    }
    errors = errors_for(case, settings, "combined")
    if "set" in needed and not errors.any():
        raise SenrError("Goals under errors need an error. Give a size.", "badSetting")

    @cache
    def fields() -> list[Field]:
        return list(fields_of(case, farthest(errors, *([treatments.nodes] if treatments else []))))

    warped = settings.method == "wc-warp"
    shared = warped or (settings.method == "wc" and bool(settings.error_set or settings.errors))
    for kind in [k for k in needed if k == "nominal" or (k == "set" and shared)]:
        parts = [
            *parts,
            Region(Structure("goals", "oar", np.zeros(0, int)), needed[kind], kind == "nominal"),
        ]
    last = pose(case, settings, parts, fields() if warped else None)

    own = _Source(last.program.influence, last.voxels, ["nominal"])
    sources = {"last": own, "nominal": own}
    labels = ["nominal", *(error_label(row[:3], row[3]) for row in errors)]
    if "set" in needed and shared:
        sources["set"] = own._replace(labels=labels)
    elif "set" in needed and has_scenarios_for(case, errors):
        matrices = trusted_matrices(case, scenarios_for(case, errors))
        sources["set"] = _Source(Stack(matrices, needed["set"]), needed["set"], labels)
    elif "set" in needed:
        warp = WarpInfluence(case, needed["set"], errors, fields=fields())
        sources["set"] = _Source(warp, needed["set"], labels)
    if treatments:
        nodes, at = treatments.nodes, needed["sampled"]
        warp = WarpInfluence(case, at, nodes[1:], sampled=True, fields=fields())
        sources["sampled"] = _Source(warp, at, [""] * len(nodes))
    return last, sources


def _samples(treatments: Treatments) -> Samples:
    return Samples(
        treatments.mixtures(_PLANNED, FRESH_SEED + 1),
        treatments.mixtures(_CALIBRATING, FRESH_SEED + 2),
        treatments.mixtures(FRESH_COUNT, FRESH_SEED),
    )


def _rows_of(metric: Metric, to_ct: sparse.csr_array) -> sparse.csr_array:
    """The rows that the goal's limit is on: the mean, the CT voxels, or an even sample of them."""
    count, most = to_ct.shape[0], max(_MOST_ROWS, 2 * to_ct.shape[1])
    if metric.criterion.kind == "Mean" and metric.goal.under != "voxelwise":
        return sparse.csr_array(to_ct.sum(axis=0)[None] / count)
    if count <= most:
        return to_ct
    return to_ct[np.sort(np.random.default_rng(0).choice(count, most, replace=False))]


def _program(
    case: Case,
    last: Problem,
    sources: Sequence[_Source],
    terms: Sequence[GoalTerm],
    blocks: Sequence[sparse.csr_array],
) -> Program:
    counts = np.array([block.shape[0] for block in blocks])
    mixing = sparse.vstack(blocks, format="csr")
    signs = [np.full((n, 1), -float(t.limit.sign)) for n, t in zip(counts, terms, strict=True)]
    influence = Extended(
        [s.influence for s in sources], mixing, sparse.csr_array(sparse.block_diag(signs))
    )
    voxels = np.concatenate([source.voxels for source in sources])

    # A tenth of a limit's rows bear on it, as a guess.
    stiffness = np.array([term.limit.stiffness for term in terms]) / 10
    curvature = np.bincount(voxels, mixing.power(2).T @ np.repeat(stiffness, counts))
    at = np.flatnonzero(curvature)
    diagonal = Stack([case.matrix], at).adjoint(curvature[None, at].astype(float), squared=True)

    offset, given = None, last.program
    if case.correction is not None:
        others = [
            np.tile(case.correction[s.voxels], (s.influence.shape[0], 1)) for s in sources[1:]
        ]
        assert given.offset is not None
        offset = influence.joined([given.offset, *others])
    places, none = z_order(case.grid)[voxels], np.zeros(len(terms))
    return replace(
        given,
        influence=influence,
        objective=Sum([]),
        linear=np.append(given.linear, none),
        lower=np.append(given.lower, none),
        upper=np.append(given.upper, none),
        diagonal=np.append(given.diagonal + diagonal, stiffness * counts),
        places=np.append(places, places[mixing.indices[mixing.indptr[:-1]]]),
        offset=offset,
    )

"""A case's objectives on the dose grid, as a program for the solvers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...influence.parts import Parts
from ...influence.protocol import Influence
from ...influence.stack import dose_of
from ...model.case import Case
from ...model.correction import Correction
from ...model.error_sets import ErrorSet
from ...model.grid import Grid
from ...model.objectives import Constraint, DoseFunction, ObjectiveLimit
from ...model.quantity import Quantity
from ...runtime.arrays import Floats, Ints, united
from ...solvers.program import Program
from ...terms.build import Builder, Place
from ...terms.local import Sum
from ...terms.quantities import QuantityMap
from . import spot_places
from .phases import by_phase, quantity_at, side_by_side, sites_of
from .regions import Region
from .saved_cube import constrained_doses
from .scaling import Scales, level_of, scales_of
from .start import plain_weights

_LETD_ABOVE = 0.1  # of the highest prescription, for an objective that names no dose


class ScenarioDoses(NamedTuple):
    """One phase's doses: how to make the parts of some names at some voxels, and their weights.

    The influences are the sources of `Parts`. They may append further doses, such as
    sensitivities, which have no weight. `errors` are those of the others.
    """

    influences: Callable[[Ints, Sequence[str]], Sequence[Influence]]
    weights: Sequence[float]
    errors: ErrorSet


class Watched(NamedTuple):
    """Sorted sites whose doses a goal needs; if `nominal`, only with no error."""

    sites: Ints
    nominal: bool


class Scope(NamedTuple):
    """The regions that are optimised, and the further sites and quantities that goals read."""

    regions: Sequence[Region]
    watched: Sequence[Watched] = ()
    quantities: Sequence[Quantity] = ()

    def moved(self, case: Case, phase: int) -> Ints | None:
        """The voxels of a phase that are needed under the errors; None for all."""
        needs = [(own.read, own.nominal) for own in self.regions if own.phase == phase]
        for sites, nominal in self.watched:
            needs += [(voxels, nominal) for k, voxels, _ in by_phase(case, sites) if k == phase]
        if not any(nominal for _, nominal in needs):
            return None
        return united([voxels for voxels, nominal in needs if not nominal])


@dataclass(frozen=True, eq=False)
class Problem:
    """The dose objective alone, with the scales and start weights that go with it.

    `voxels` are the sites that the program's influence covers (see `phases.py`). The program's
    objective is `terms` of what is `seen`, whose first columns are the case's quantity there.
    """

    case: Case
    program: Program
    terms: Sum
    builder: Builder
    scales: Scales
    plain_weights: Floats
    voxels: Ints
    regions: Sequence[Region]

    def seen(self, dose: Floats) -> Floats:
        """What terms see of a point's dose."""
        return self.builder.quantities.seen(dose)


def formulate(
    case: Case,
    scope: Scope,
    doses: Mapping[int, ScenarioDoses],
    worst_case: bool = False,
    everywhere: bool = False,
) -> Problem:
    """The paper's equation 2: minimise f(A x) over x >= 0, with f a sum over the structures.

    `doses` are by phase. With `everywhere`, A covers the whole grid and not only the structures.
    """
    regions, watched, of_goals = scope
    if worst_case:
        _warn_of_nominal_constraints(regions)
    used = np.zeros((case.n_phases, case.grid.size), bool)
    used[list(doses)] = everywhere
    for region in regions:
        used[region.phase, region.read] = True
    for each in watched:
        used.ravel()[each.sites] = True
    sites, main = np.flatnonzero(used), case.quantity_of()
    own = [case.quantity_of(f.quantity) for region in regions for f in region.functions]
    wanted = [main, *own, *of_goals]
    names = list(dict.fromkeys(name for quantity in wanted for name in quantity.parts))
    scales = scales_of(case, regions, sites, {k: sum(d.weights) for k, d in doses.items()}, names)

    quantities = QuantityMap()
    if any(quantity.name != "dose" for quantity in wanted):
        factors = [scales.units.dose / scales.typical[name] for name in names]
        quantities = QuantityMap(names, factors, is_identity=False)
        quantities.add(quantity_at(case, main, sites), scales.units.rbe, np.arange(sites.size))
    builder = Builder(quantities)
    for quantity in wanted:
        builder.require_convex(quantity.is_linear, f"the quantity {quantity.name}")
    for count, region in enumerate(regions):
        rows = sites.searchsorted(sites_of(case, region.phase, region.voxels))
        is_target, weights = region.structure.kind == "target", doses[region.phase].weights
        place = Place(
            region.structure.name, is_target, rows, scales.units, weights, region.phase, 0
        )
        for order, function in enumerate(region.functions):
            key = (-1 - count if region.place is None else region.place, order)
            at = place._replace(key=key)
            if region.in_cube is not None and isinstance(function, Constraint):
                read = sites.searchsorted(sites_of(case, region.phase, region.read))
                at = at._replace(columns=read, mix=constrained_doses(case, region, function))
            _add(case, builder, scales, region, function, at, worst_case)
    _warn_of_missing_tissue(case, regions)

    lower, upper = _bounds(case)
    influence = influence_of(case, doses, sites, quantities)
    program = Program(
        influence=influence,
        objective=builder.total(),
        linear=np.zeros(case.n_spots),
        lower=lower,
        upper=upper,
        diagonal=scales.diagonal,
        places=z_order(case.grid)[sites % case.grid.size],
        slabs=spot_places.slabs(case),
        neighbours=spot_places.neighbours(case),
        negligible=1e-11 * scales.zero_dose_objective,
        offset=offset_of(case, influence, sites, doses, quantities),
    )
    start = plain_weights(scales)
    return Problem(case, program, builder.terms(), builder, scales, start, sites, regions)


def influence_of(
    case: Case, doses: Mapping[int, ScenarioDoses], sites: Ints, quantities: QuantityMap
) -> Influence:
    """The linear doses that `step` takes, at some sites."""
    found = []
    for phase, voxels, _ in by_phase(case, sites):
        own = doses[phase].influences(voxels, quantities.parts)
        found.append(own[0] if quantities.is_identity else Parts(own, quantities.scales))
    return side_by_side(found)


def _add(
    case: Case,
    builder: Builder,
    scales: Scales,
    region: Region,
    function: DoseFunction,
    place: Place,
    worst_case: bool,
) -> None:
    """Add a function where its quantity is seen, with its doses in that quantity."""
    first = case.optimized_phases[0]
    if isinstance(function, Constraint) and function.robustness == "none" and region.phase != first:
        warn(
            f"As in matRad, the constraints on {place.name!r} hold only in phase {first + 1}. Set "
            "their robustness to 'VWWC' to hold them in every phase."
        )
        return
    if function.quantity is None:
        function = _converted(case.in_phase(region.phase), region, function)
    else:
        usual_gy = _LETD_ABOVE * scales.dose_units.dose / scales.dose_units.per_gy
        quantity = case.quantity_of(function.quantity, function.above_gy or usual_gy).smoothed()
        units = scales.units_of(quantity)
        columns = builder.quantities.add(quantity, units.rbe, place.columns)
        place = place._replace(columns=columns, units=units)
    builder.add(function, place, worst_case and not region.nominal)


def _converted(case: Case, region: Region, function: DoseFunction) -> Any:
    """matRad's setBiologicalDosePrescriptions."""
    if isinstance(function, ObjectiveLimit):
        return replace(function, objective=_converted(case, region, function.objective))
    levels: dict[str, Any] = {
        name: level_of(case, region.structure, region.voxels, getattr(function, name))
        for name in ("dose_gy", "min_gy", "max_gy")
        if hasattr(function, name)
    }
    return replace(function, **levels)


def _warn_of_nominal_constraints(regions: Sequence[Region]) -> None:
    names = dict.fromkeys(
        region.structure.name
        for region in regions
        if any(isinstance(g, Constraint) and g.robustness == "none" for g in region.functions)
    )
    if names:
        warn(
            f"The constraints on {', '.join(map(repr, names))} hold for the nominal dose only. "
            "Set their robustness to 'VWWC' to hold them under the errors too."
        )


def _warn_of_missing_tissue(case: Case, regions: Sequence[Region]) -> None:
    """matRad gives no alpha and beta to a voxel that lies in no target or organ."""
    for region in regions if case.quantity in ("RBExDose", "BED") else ():
        own = case.in_phase(region.phase)
        missing = region.voxels[own.quantity_of().beta_x[region.voxels] == 0]
        if missing.size > 0.01 * region.voxels.size:
            dosed = np.count_nonzero(dose_of(own.matrix, np.ones(case.n_spots))[missing])
            if dosed > 0.01 * region.voxels.size:
                warn(
                    f"Part of {region.structure.name!r} gets dose but has a betaX of 0, so as in "
                    f"matRad its {case.quantity} counts as 0. Give it the type OAR or TARGET and "
                    "a betaX, and calculate dij again."
                )


def offset_of(
    case: Case,
    influence: Influence,
    sites: Ints,
    doses: Mapping[int, ScenarioDoses],
    quantities: QuantityMap,
) -> Floats | None:
    """The case's correction, in each of the influence's doses."""
    if case.correction is None:
        return None
    if case.phases or not quantities.is_identity:
        raise SenrError(
            "A refined dose corrects the physical dose of one CT phase, so it cannot be planned "
            "with a biological quantity, LET or several phases. Plan without refining.",
            "unsupported",
        )
    offset = np.zeros(influence.shape[:2])
    offset[: len(doses[0].weights)] = Correction(case, case.correction).under(
        sites, doses[0].errors
    )
    return offset


def with_program(problem: Problem, **changes: object) -> Problem:
    """The problem with some fields of its program changed."""
    return replace(problem, program=replace(problem.program, **changes))  # type: ignore[arg-type]


def _bounds(case: Case) -> tuple[Floats, Floats]:
    def filled(given: Floats | None, default: float) -> Floats:
        values = np.ravel(default if given is None else given).astype(float)
        if values.size not in (1, case.n_spots):
            raise SenrError(
                f"There are {values.size} weight bounds for {case.n_spots} spots. Give one a spot.",
                "mismatch",
            )
        return np.broadcast_to(values, case.n_spots).copy()

    lower, upper = filled(case.min_weights, 0), filled(case.max_weights, np.inf)
    if not ((lower >= 0) & (lower < np.inf) & (lower <= upper)).all():
        raise SenrError(
            "Some spot's weight bounds are NaN, negative or the wrong way round. "
            "Correct dij.minMU and dij.maxMU, or turn pln.propOpt.boundMU off."
        )
    return lower, upper


def z_order(grid: Grid) -> Ints:
    """Each voxel's place on a Z-order curve."""
    keys = []
    for axis, size in enumerate(grid.shape):
        index = np.arange(size)
        keys.append(sum(((index >> bit) & 1) << (3 * bit + axis) for bit in range(20)))
    return np.add.outer(np.add.outer(keys[0], keys[1]), keys[2]).ravel()

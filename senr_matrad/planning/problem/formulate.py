"""A case's objectives on the dose grid, as a program for the solvers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...influence.columns import dose_of
from ...model.case import Case
from ...model.objectives import Constraint, DoseFunction, ObjectiveLimit
from ...runtime.arrays import Floats, Ints
from ...solvers.program import Program
from ...terms.build import Builder, Place
from ...terms.local import Sum
from ...terms.quantities import QuantityMap
from ...terms.slots import Slots
from . import spot_places
from .doses import calculated
from .layout import Block, Layout, ScenarioDoses
from .phases import by_phase, quantity_at
from .regions import Region, Scope
from .saved_cube import constrained_doses
from .scaling import Scales, level_of, scales_of
from .start import plain_weights

_LETD_ABOVE = 0.1  # of the highest prescription, for an objective that names no dose


@dataclass(frozen=True, eq=False)
class Problem:
    """The dose objective alone, with the scales and start weights that go with it.

    `layout` has the program's doses, and `blocks` by phase those under the method's errors. The
    objective is `terms` of what is `seen`, which begins with the case's quantity for each dose.
    """

    case: Case
    program: Program
    terms: Sum
    builder: Builder
    scales: Scales
    plain_weights: Floats
    layout: Layout
    blocks: Mapping[int, Block]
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
    used, moved = np.zeros((2, case.n_phases, case.grid.size), bool)
    used[list(doses)] = moved[list(doses)] = everywhere
    for region in regions:
        used[region.phase, region.read] = True
        moved[region.phase, region.read] |= not region.nominal
    for each in watched:
        used.ravel()[each.sites] = True
        moved.ravel()[each.sites] |= not each.nominal
    sites, main = np.flatnonzero(used), case.quantity_of()
    own = [case.quantity_of(f.quantity) for region in regions for f in region.functions]
    wanted = [main, *own, *of_goals]
    names = list(dict.fromkeys(name for quantity in wanted for name in quantity.parts))
    scales = scales_of(case, regions, sites, {k: sum(d.weights) for k, d in doses.items()}, names)

    blocks = {
        k: Block.of(k, voxels, doses[k], names)
        for k, voxels, _ in by_phase(case, np.flatnonzero(moved))
    }
    unmoved = [
        Block.of(k, voxels, calculated(case.in_phase(k), ()), names)
        for k, voxels, _ in by_phase(case, np.flatnonzero(used & ~moved))
    ]
    layout, quantities = Layout(case, [*blocks.values(), *unmoved]), QuantityMap()

    def slots_of(region: Region, voxels: Ints) -> Slots:
        if region.nominal:
            return layout.nominal(region.phase, voxels)
        return layout.slots(blocks[region.phase], voxels)

    if any(quantity.name != "dose" for quantity in wanted):
        factors = [scales.units.dose / scales.typical[name] for name in names]
        quantities = QuantityMap(names, factors, layout.sites.size, is_identity=False)
        every = Slots(np.arange(layout.sites.size))
        quantities.add(quantity_at(case, main, layout.sites), scales.units.rbe, every)
    builder = Builder(quantities)
    for quantity in wanted:
        builder.require_convex(quantity.is_linear, f"the quantity {quantity.name}")
    for count, region in enumerate(regions):
        slots = slots_of(region, region.voxels)
        is_target, weights = region.structure.kind == "target", doses[region.phase].weights
        place = Place(
            region.structure.name, is_target, slots, scales.units, weights, region.phase, 0
        )
        for order, function in enumerate(region.functions):
            key = (-1 - count if region.place is None else region.place, order)
            at = place._replace(key=key)
            if region.in_cube is not None and isinstance(function, Constraint):
                read = slots_of(region, region.read)
                at = at._replace(slots=read, mix=constrained_doses(case, region, function))
            _add(case, builder, scales, region, function, at, worst_case)
    _warn_of_missing_tissue(case, regions)

    lower, upper = _bounds(case)
    program = Program(
        influence=layout.influence(quantities),
        objective=builder.total(),
        linear=np.zeros(case.n_spots),
        lower=lower,
        upper=upper,
        diagonal=scales.diagonal,
        places=layout.places(quantities),
        slabs=spot_places.slabs(case),
        neighbours=spot_places.neighbours(case),
        negligible=1e-11 * scales.zero_dose_objective,
        offset=layout.offset(quantities),
    )
    start = plain_weights(scales)
    return Problem(case, program, builder.terms(), builder, scales, start, layout, blocks, regions)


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
        slots = builder.quantities.add(quantity, units.rbe, place.slots)
        place = place._replace(slots=slots, units=units)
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

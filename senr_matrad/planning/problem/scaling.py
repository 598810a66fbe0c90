"""A problem's own scales, which make solvers and lambda independent of units and penalties."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import SenrError
from ...influence.columns import dose_of
from ...model.case import Case, Structure
from ...model.objectives import Constraint, DoseFunction, MeanDose, Objective
from ...model.quantity import DOSE, LET, Quantity
from ...runtime.arrays import Floats, Ints
from ...terms.build import Units
from .phases import by_spot, sites_of
from .regions import Region, prescriptions


class Scales(NamedTuple):
    """What is known of a problem before any plan is.

    Attributes
    ----------
    units, dose_units
        Those of the quantity that is optimised, and of the RBE-weighted dose.
    zero_dose_objective
        What the targets would add to the objective if they got no dose.
    target_gain
        For each spot, how fast its weight lowers that objective, halved.
    diagonal
        For each spot, a positive estimate of the objective's second derivative.
    typical
        Each linear part's mean in the highest target, when that gets its prescription.
    """

    units: Units
    dose_units: Units
    zero_dose_objective: float
    target_gain: Floats
    diagonal: Floats
    typical: Mapping[str, float]

    @property
    def per_physical(self) -> float:
        """About what terms see of one Gy of physical dose."""
        return self.units.dose / self.typical[DOSE]

    def units_of(self, quantity: Quantity) -> Units:
        """For the RBE-weighted dose, or a quantity of LET."""
        if LET not in quantity.parts:
            return self.dose_units
        typical = self.typical[LET] / (self.typical[DOSE] if quantity.name == "LETd" else 1)
        factor = typical / self.units.dose
        per_gy = 1 / (quantity.repeats * factor)
        return self.units._replace(per_gy=per_gy, rbe=factor, name=quantity.unit)


def scales_of(
    case: Case,
    regions: Sequence[Region],
    sites: Ints,
    total_weights: Mapping[int, float],
    linear_parts: Sequence[str],
) -> Scales:
    """`sites` hold all of `regions`; `total_weights` are those of each phase's scenarios."""
    weighted, targets = case.weighted_dose, prescriptions(regions)
    top, top_gy = max(targets, key=lambda target: target[1])
    per_gy = 1 / (case.fractions * weighted.rbe)
    highest = per_gy * top_gy
    rise = level_of(case.in_phase(top.phase), top.structure, top.voxels, top_gy) / top_gy
    factor = weighted.rbe * rise

    def penalty(region: Region) -> float:
        """The region's largest weight on a mean squared dose, or its like."""
        weights = [
            function.penalty
            * (total_weights[region.phase] if function.robustness == "STOCH" else 1)
            * (factor / highest if _is_linear(function) else factor**2)
            for function in region.functions
            if isinstance(function, Objective) and function.quantity is None
        ]
        return max(weights, default=0.0)

    def rows(region: Region) -> Ints:
        return sites.searchsorted(sites_of(case, region.phase, region.voxels))

    usual = max(map(penalty, regions)) or 1.0
    curvatures, slopes, at_zero = np.zeros(sites.size), np.zeros(sites.size), 0.0
    for region in regions:
        other = any(isinstance(f, Constraint) or f.quantity for f in region.functions)
        weight = max(penalty(region), 0.1 * usual * other)
        curvatures[rows(region)] += 2 * weight / region.voxels.size
    for region, dose_gy in targets:
        weight, dose = penalty(region) or usual, dose_gy * per_gy
        slopes[rows(region)] += weight * dose / region.voxels.size
        at_zero += weight * dose**2
    gain, diagonal = by_spot(case, sites, slopes), by_spot(case, sites, curvatures, squared=True)
    if not gain.any():
        raise SenrError(
            "No spot gives dose to a target. Calculate dij for this cst and check the isocentre.",
            "noDose",
        )
    typical = {DOSE: highest}
    if further := [name for name in linear_parts if name != DOSE]:
        typical = typical_parts(case.in_phase(top.phase), gain, top.voxels, top_gy, further)
        gain, diagonal = gain * highest / typical[DOSE], diagonal * (highest / typical[DOSE]) ** 2
    dose_units = Units(per_gy, weighted.rbe, highest, usual)
    units = Units(per_gy / rise, factor, highest, usual, "Gy" * (case.quantity != "effect"))
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max())
    return Scales(units, dose_units, at_zero, gain, diagonal, typical)


def level_of(case: Case, structure: Structure, voxels: Ints, dose_gy: float) -> float:
    """What a dose of one of a structure's objectives stands for in the case's quantity."""
    quantity = case.quantity_of()
    if quantity.name not in ("effect", "BED"):
        return dose_gy
    alpha_x, beta_x = (
        float(np.median(own[voxels])) if given is None else given
        for given, own in (
            (structure.alpha_x, quantity.alpha_x),
            (structure.beta_x, quantity.beta_x),
        )
    )
    if not (0 < alpha_x < np.inf and 0 <= beta_x < np.inf):
        raise SenrError(
            f"{structure.name!r} has alphaX = {alpha_x:g} and betaX = {beta_x:g}, so its doses "
            f"cannot be turned into {quantity.name}. Give it its tissue's values in the fifth "
            "column of cst, and calculate dij again."
        )
    return quantity.level(dose_gy, alpha_x, beta_x)


def typical_parts(
    case: Case, weights: Floats, voxels: Ints, dose_gy: float, names: Sequence[str]
) -> dict[str, float]:
    """The means of physical dose and other parts at `voxels`, for a multiple of `weights`.

    That multiple gives them a mean RBE-weighted dose of `dose_gy`.
    """
    weighted = case.weighted_dose.at(voxels)
    needed = dict.fromkeys([DOSE, *weighted.parts, *names])
    doses = {name: dose_of(case.part(name), weights)[voxels] for name in needed}
    if not doses[DOSE].mean() > 0:
        raise SenrError(
            "No spot gives dose to the target with the highest prescription. Calculate dij for "
            "this cst and check the isocentre.",
            "noDose",
        )
    multiple = dose_gy / (case.fractions * doses[DOSE].mean())
    for _ in range(8):
        reached_gy = weighted.total([multiple * doses[name] for name in weighted.parts]).mean()
        if not reached_gy > 0:
            raise SenrError(
                "The target has no RBE-weighted dose, because its betaX or its alpha x dose is 0. "
                "Set alphaX and betaX in the fifth column of cst, and calculate dij again.",
                "noDose",
            )
        multiple *= dose_gy / reached_gy
    return {name: float(multiple * own.mean()) or 1.0 for name, own in doses.items()}


def _is_linear(function: DoseFunction) -> bool:
    return isinstance(function, MeanDose) and not function.quadratic

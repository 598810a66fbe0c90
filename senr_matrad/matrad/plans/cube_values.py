"""What matRad_calcCubes shows of one scenario's doses, voxel by voxel on the dose grid."""

from collections.abc import Mapping

import numpy as np

from ...model.case import Case
from ...model.quantity import ALPHA, DOSE, LET, SQRT_BETA, Quantity
from ...runtime.arrays import Bools, Floats, Ints
from ..read import Saved

_THRESHOLD = 0.01  # of the highest dose; below it matRad shows no LET, RBE or BED


def cube_values(
    case: Case, rbe: float | None, voxels: Ints, doses: Mapping[str, Floats], total: Floats
) -> dict[str, Floats]:
    """The values at `voxels` by the names of matRad's cubes, for a case of one phase.

    `doses` are one beam's or all beams' parts at `voxels`; any other dose keeps its name. `total`
    is the physical dose of all beams there. A constant `rbe` takes the place of a variable one.
    """
    physical, least = doses[DOSE], _THRESHOLD * total.max(initial=0)
    found = {"physicalDose": physical}
    if rbe is not None:
        found["RBExDose"] = physical * rbe
    if LET in doses:
        found["LET"] = _ratio(doses[LET], physical, physical > least)
    variable = ALPHA in doses and rbe is None
    in_dij = isinstance(case.source, Saved) and case.source.has_tissues
    with_bed = variable or in_dij or case.quantity != DOSE
    if with_bed and case.alpha_x is not None and case.beta_x is not None:
        tissue = case.alpha_x[voxels], case.beta_x[voxels]
        parts = (ALPHA, SQRT_BETA) if variable else (DOSE,)

        def value(name: str) -> Floats:
            return Quantity(name, parts, 1, rbe or 1, *tissue).of([doses[part] for part in parts])

        if variable:
            dosed = (tissue[1] != 0) & (physical > 0)
            weighted = value("RBExDose") * dosed
            found |= {
                "RBExDose": weighted,
                "RBE": _ratio(weighted, physical, physical > least),
                "effect": value("effect"),
                "alpha": _ratio(doses[ALPHA], physical, dosed),
                "beta": _ratio(doses[SQRT_BETA], physical, dosed) ** 2,
                "alphaDoseCube": doses[ALPHA] * dosed,
                "SqrtBetaDoseCube": doses[SQRT_BETA] * dosed,
            }
        found["BED"] = value("BED") * (total > least)
    return found | {
        name: v for name, v in doses.items() if name not in (DOSE, ALPHA, SQRT_BETA, LET)
    }


def _ratio(values: Floats, physical: Floats, where: Bools) -> Floats:
    return np.divide(values, physical, np.zeros(physical.size), where=where)

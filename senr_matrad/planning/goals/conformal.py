"""What is optimised beside the goals: the cst's objectives, an even target dose, and a fall-off."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...errors import SenrError
from ...influence.stack import dose_of
from ...model.case import Case, Structure
from ...model.objectives import Objective, SquaredDeviation, SquaredOverdosing
from ...model.resample import nearest_voxels
from ...model.structures import is_body, prescription_gy
from ...runtime.arrays import Bools, Floats, Ints
from ...terms.local import Term
from ...terms.losses import SquaredLoss
from ...terms.penalties import Voxelwise
from ...terms.robustness import InScenario
from ..problem.regions import Region, regions_in
from ..problem.scaling import Scales
from . import constants


def cst_regions(case: Case, prescribed: Mapping[int, float], margin_mm: float) -> list[Region]:
    """The regions that have objectives. The body outline's objectives see the nominal dose alone.

    `prescribed` is the result of `prescriptions_for`.
    """
    if not prescribed:
        raise SenrError(
            "Neither a goal nor an objective asks for dose, so the best plan would give none. Give "
            "the target a lower limit, such as D98%[Gy] >= 57.",
            "noTarget",
        )
    return [
        r for k, own in case.optimized.items() for r in _in_phase(own, prescribed, margin_mm, k)
    ]


def _in_phase(
    case: Case, prescribed: Mapping[int, float], margin_mm: float, phase: int
) -> list[Region]:
    top_gy, structures = max(prescribed.values()), list(case.structures)
    first = min(structure.priority for structure in structures)
    penalties = [penalty for structure in structures for penalty in _penalties(structure)]
    penalty = max(penalties, default=0) or constants.TARGET_PENALTY
    for place, dose_gy in prescribed.items():
        own = structures[place]
        if not (prescription_gy(own) and own.kind == "target" and any(_penalties(own))):
            objectives = (*own.objectives, SquaredDeviation(penalty, dose_gy))
            priority = own.priority if own.objectives else first - dose_gy / top_gy
            structures[place] = replace(
                own, kind="target", objectives=objectives, priority=priority
            )
    outlines = [s for s in structures if is_body(case, s)]
    found, dosed = [], dosed_voxels(case)
    for region in regions_in(replace(case, structures=structures), margin_mm, phase):
        if region.structure in outlines and all(f.robustness == "none" for f in region.functions):
            region = region._replace(nominal=True)
            if all(isinstance(function, SquaredOverdosing) for function in region.functions):
                region = region.at(region.voxels[dosed[region.voxels]])
        found += [region] * bool(region.voxels.size)
    return found


def dosed_voxels(case: Case) -> Bools:
    """Where any plan can have dose, flat on the dose grid of one phase. Most of a body cannot."""
    dosed = dose_of(case.matrix, np.ones(case.n_spots)) != 0
    return dosed if case.correction is None else dosed | (case.correction != 0)


def _penalties(structure: Structure) -> list[float]:
    """Those of its objectives on dose."""
    return [f.penalty for f in structure.objectives if isinstance(f, Objective) and not f.quantity]


def conformal_terms(
    case: Case, prescribed: Mapping[int, float], scales: Scales, voxels: Ints, columns: Ints
) -> tuple[list[Term], Floats]:
    """For one phase, whose RBE-weighted dose at `voxels` is seen at `columns`.

    Returns the terms, and about their curvature at each voxel.
    """
    wanted, allowed = np.zeros(voxels.size), np.zeros(voxels.size)
    for place, dose_gy in prescribed.items():
        outside = np.ones(case.grid.shape, bool)
        outside.ravel()[nearest_voxels(case.structures[place].voxels, case.ct_grid, case.grid)] = 0
        if not outside.all():
            away_mm = ndimage.distance_transform_edt(outside, case.grid.spacing_mm).take(voxels)
            fallen = constants.FALLOFF_PER_MM * np.maximum(away_mm - constants.FALLOFF_START_MM, 0)
            share = np.maximum(constants.FALLOFF_TOP - fallen, constants.FALLOFF_FLOOR)
            dose = dose_gy * scales.dose_units.per_gy
            wanted = np.maximum(wanted, dose * (away_mm == 0))
            allowed = np.maximum(allowed, dose * share)
    inside = wanted > 0
    each = scales.dose_units.penalty / max(int(inside.sum()), 1)
    terms: list[Term] = [
        InScenario(
            Voxelwise(-1, wanted[inside], SquaredLoss(constants.CONFORMAL * each)), columns[inside]
        ),
        InScenario(Voxelwise(1, allowed, SquaredLoss(constants.CONFORMAL * each)), columns),
        InScenario(Voxelwise(1, 0.0, SquaredLoss(constants.ANY_DOSE * each)), columns[~inside]),
    ]
    return terms, 2 * each * constants.CONFORMAL * np.where(inside, 1, constants.OUTSIDE_CURVATURE)

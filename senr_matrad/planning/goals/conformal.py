"""What is optimised beside the goals: the cst's objectives, an even target dose, and a fall-off.

The dose is asked to fall by 2.5% of the prescription for each mm beyond 6 mm from a target.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np
from scipy import ndimage

from ...errors import SenrError, warn
from ...influence.columns import dose_of
from ...model.case import Case, Structure
from ...model.goals.defaults import peaks_gy
from ...model.goals.goal import Goal
from ...model.goals.matching import metrics_of
from ...model.goals.targets import differ, prescriptions_for, spared
from ...model.objectives import (
    DoseFunction,
    MaxDVH,
    MinDVH,
    Objective,
    SquaredDeviation,
    SquaredOverdosing,
    SquaredUnderdosing,
)
from ...model.resample import nearest_voxels
from ...model.structures import is_body, prescription_gy
from ...runtime.arrays import Bools, Floats, Ints
from ...terms.local import Term
from ...terms.losses import SquaredLoss
from ...terms.penalties import Voxelwise
from ...terms.robustness import InScenario
from ...terms.slots import Slots
from ..problem.regions import Region, regions_in
from ..problem.scaling import Scales
from . import constants


def cst_regions(case: Case, goals: Sequence[Goal], margin_mm: float) -> list[Region]:
    """The regions that have objectives. Those of the body outline see the nominal dose alone."""
    prescribed = prescriptions_for(case, goals)
    if not prescribed:
        raise SenrError(
            "Neither a goal nor an objective asks for dose, so the best plan would give none. Give "
            "the target a lower limit, such as D98%[Gy] >= 57.",
            "noTarget",
        )
    peaks = peaks_gy(case, metrics_of(case, goals, prescribed), prescribed)
    organs, found = spared(case, goals), []
    for place in organs:
        if prescription_gy(case.structures[place]):
            warn(
                f"The goals spare {case.structures[place].name!r}, so it counts as an organ, and "
                "its objectives that ask for dose are not used. To treat it, give it a lower limit."
            )
    for phase, each in case.optimized.items():
        structures = _as_prescribed(each, prescribed, peaks)
        for place in organs:
            structures[place] = _as_organ(structures[place])
        found += _in_phase(each, structures, margin_mm, phase)
    return found


def _as_prescribed(
    case: Case, prescribed: Mapping[int, float], peaks: Mapping[int, float]
) -> list[Structure]:
    """The structures, with targets whose objectives ask for what the sheet does."""
    top_gy, structures = max(prescribed.values()), list(case.structures)
    first = min(structure.priority for structure in structures)
    penalties = [penalty for structure in structures for penalty in _penalties(structure)]
    penalty = max(penalties, default=0) or constants.TARGET_PENALTY
    for place, dose_gy in prescribed.items():
        target = structures[place]
        objectives, priority, in_cst = target.objectives, target.priority, prescription_gy(target)
        if not (in_cst and target.kind == "target" and any(_penalties(target))):
            priority = priority if objectives else first - dose_gy / top_gy
            objectives = (*objectives, SquaredDeviation(penalty, dose_gy))
        elif differ(in_cst, dose_gy):
            objectives = [
                replace(f, dose_gy=f.dose_gy * dose_gy / in_cst) if _is_on_dose(f) else f
                for f in objectives
            ]
        if place in peaks:
            objectives = [new for f in objectives for new in _up_to(f, peaks[place])]
        structures[place] = replace(target, kind="target", objectives=objectives, priority=priority)
    # Where targets overlap, the higher prescription holds, whatever their priorities.
    by_dose = sorted(prescribed, key=lambda place: (-prescribed[place], place))
    for count, place in enumerate(by_dose):
        higher = [structures[at] for at in by_dose[:count] if prescribed[at] > prescribed[place]]
        overlapping = [
            each.priority
            for each in higher
            if each.priority >= structures[place].priority
            and np.isin(each.voxels, structures[place].voxels).any()
        ]
        if overlapping:
            priority = np.nextafter(max(overlapping), np.inf)
            structures[place] = replace(structures[place], priority=float(priority))
    return structures


def _is_on_dose(function: DoseFunction) -> TypeGuard[Objective]:
    return isinstance(function, Objective) and not function.quantity


def _up_to(function: DoseFunction, peak_gy: float) -> list[DoseFunction]:
    """What is left of a target's objective, if any dose up to `peak_gy` is welcome."""
    if not _is_on_dose(function) or isinstance(function, SquaredUnderdosing | MinDVH):
        return [function]
    if isinstance(function, SquaredOverdosing | MaxDVH):
        return [replace(function, dose_gy=max(function.dose_gy, peak_gy))]
    return [
        SquaredUnderdosing(function.penalty, function.dose_gy, robustness=function.robustness),
        SquaredOverdosing(function.penalty, peak_gy, robustness=function.robustness),
    ]


def _as_organ(structure: Structure) -> Structure:
    def asks_for_dose(function: DoseFunction) -> bool:
        return (
            _is_on_dose(function) and prescription_gy(replace(structure, objectives=[function])) > 0
        )

    kept = [function for function in structure.objectives if not asks_for_dose(function)]
    return replace(structure, kind="oar", objectives=kept)


def _in_phase(
    case: Case, structures: Sequence[Structure], margin_mm: float, phase: int
) -> list[Region]:
    case = replace(case, structures=structures)
    outlines = [place for place, each in enumerate(structures) if is_body(case, each)]
    found, dosed = [], dosed_voxels(case)
    for region in regions_in(case, margin_mm, phase, whole_constraints=True):
        is_outline = (region.place or 0) % len(structures) in outlines
        if is_outline and all(f.robustness == "none" for f in region.functions):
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
    return [f.penalty for f in structure.objectives if _is_on_dose(f)]


def conformal_terms(
    case: Case, goals: Sequence[Goal], scales: Scales, voxels: Ints, slots: Slots
) -> tuple[list[Term], Floats]:
    """For one phase, whose RBE-weighted dose at `voxels` is seen in `slots`.

    Returns the terms, and about their curvature at each voxel.
    """
    prescribed = prescriptions_for(case, goals)
    peaks = peaks_gy(case, metrics_of(case, goals, prescribed), prescribed)
    wanted, allowed = np.zeros(voxels.size), np.zeros(voxels.size)
    for place, dose_gy in prescribed.items():
        outside = np.ones(case.grid.shape, bool)
        outside.ravel()[nearest_voxels(case.structures[place].voxels, case.ct_grid, case.grid)] = 0
        if not outside.all():
            away_mm = ndimage.distance_transform_edt(outside, case.grid.spacing_mm).take(voxels)
            fallen = constants.FALLOFF_PER_MM * np.maximum(away_mm - constants.FALLOFF_START_MM, 0)
            share = np.maximum(constants.FALLOFF_TOP - fallen, constants.FALLOFF_FLOOR)
            if place in peaks:
                share[away_mm == 0] = peaks[place] / dose_gy
            dose = dose_gy * scales.dose_units.per_gy
            wanted = np.maximum(wanted, dose * (away_mm == 0))
            allowed = np.maximum(allowed, dose * share)
    inside = wanted > 0
    each = scales.dose_units.penalty / max(int(inside.sum()), 1)
    terms: list[Term] = [
        InScenario(
            Voxelwise(-1, wanted[inside], SquaredLoss(constants.CONFORMAL * each)),
            slots.at(np.flatnonzero(inside)),
        ),
        InScenario(Voxelwise(1, allowed, SquaredLoss(constants.CONFORMAL * each)), slots),
        InScenario(
            Voxelwise(1, 0.0, SquaredLoss(constants.ANY_DOSE * each)),
            slots.at(np.flatnonzero(~inside)),
        ),
    ]
    return terms, 2 * each * constants.CONFORMAL * np.where(inside, 1, constants.OUTSIDE_CURVATURE)

"""What is optimised after the goals: the cst's objectives, with plain ones where it has none."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import SenrError
from ...model.case import Case, Structure
from ...model.objectives import Objective, SquaredDeviation, SquaredOverdosing
from ...model.structures import contour_mask, is_body, prescription_gy
from ..problem.regions import Region, regions_in

_TARGET_PENALTY = 1000.0
# On all tissue outside the targets: the penalty, and the dose as a share of the prescription.
_NORMAL_TISSUE = ((0.1, 0.3), (0.01, 0.0))


def last_level(case: Case, prescribed: Mapping[int, float], margin_mm: float) -> list[Region]:
    """The regions of the last level. The body outline's objectives see the nominal dose alone.

    `prescribed` is the result of `prescriptions_for`.
    """
    if not prescribed:
        raise SenrError(
            "Neither a goal nor an objective asks for dose, so the best plan would give none. Give "
            "the target a lower limit, such as D98%[Gy] >= 57.",
            "noTarget",
        )
    phases = case.optimized_phases
    return [r for k in phases for r in _in_phase(case.in_phase(k), prescribed, margin_mm, k)]


def _in_phase(
    case: Case, prescribed: Mapping[int, float], margin_mm: float, phase: int
) -> list[Region]:
    top_gy, structures = max(prescribed.values()), list(case.structures)
    first = min(structure.priority for structure in structures)
    penalties = [penalty for structure in structures for penalty in _penalties(structure)]
    penalty = max(penalties, default=0) or _TARGET_PENALTY
    for place, dose_gy in prescribed.items():
        own = structures[place]
        if not (prescription_gy(own) and own.kind == "target" and any(_penalties(own))):
            objectives = (*own.objectives, SquaredDeviation(penalty, dose_gy))
            priority = own.priority if own.objectives else first - dose_gy / top_gy
            structures[place] = replace(
                own, kind="target", objectives=objectives, priority=priority
            )
    outlines = [s for s in structures if is_body(case, s)]
    if not any(any(_penalties(s)) for s in outlines or [s for s in structures if s.kind == "oar"]):
        sparing = [SquaredOverdosing(a * penalty, b * top_gy) for a, b in _NORMAL_TISSUE]
        last = max(structure.priority for structure in structures) + 1
        everything = np.flatnonzero(contour_mask(case))
        outlines.append(Structure("normal tissue", "external", everything, sparing, last))
        structures.append(outlines[-1])
    return [
        region._replace(
            nominal=region.structure in outlines
            and all(function.robustness == "none" for function in region.functions)
        )
        for region in regions_in(replace(case, structures=structures), margin_mm, phase)
    ]


def _penalties(structure: Structure) -> list[float]:
    """Those of its objectives on dose."""
    return [f.penalty for f in structure.objectives if isinstance(f, Objective) and not f.quantity]

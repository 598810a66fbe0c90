"""The traces that an edit leaves in a plan with no fingerprint: matRad's own, or an older one.

An export has no dij to calculate the dose with, so it must go by these.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError, muted
from ...matfile.values import fields, is_empty, number, numbers, records
from ...model.patient import Patient
from ...model.saved_plan import RECALCULATE, SavedPlan, are_same
from ...runtime.arrays import Floats
from ..made_on import case_path_of
from ..variables.isocentres import isocentres_of
from ..variables.workspace import gather

_SAME_MM = 0.01
_SAME_INTEGRAL = 0.05  # as a share, between a dose on its own grid and on the CT's


def require_unedited(
    plan: SavedPlan, path: Path, result: Mapping[str, Any], patient: Patient, dose: Floats
) -> bool:
    """Refuse a plan that was edited without its `dose`. Returns whether its weights are as made."""
    _require_same_angles(plan, patient)
    if plan.checksum is not None:
        # matRad's own plans are left out: there, stf and pln are often changed on purpose.
        _require_same_isocentres(plan, patient)
        _require_same_fractions(plan, path)
        if not plan.has_mu_data and plan.mu is not None and not are_same(plan.mu, plan.weights):
            raise plan.refusal(
                "has MU that are not those of its weights",
                f"If only dij had the MU data, set numParticlesPerMU in stf's rays. {RECALCULATE}",
            )
    then = _first_weights(plan, result, patient)
    if then is None or are_same(plan.weights, then):
        return True
    if plan.checksum is None:
        raise plan.refusal(
            "has other weights than resultGUI.wUnsequenced, for which it was calculated",
            f"{RECALCULATE} If its dose is already that of resultGUI.w, remove wUnsequenced.",
        )
    integral = plan.checksum[0] + (plan.refinement.correction.sum() if plan.refinement else 0)
    volumes = np.prod(patient.ct_grid.spacing_mm) / np.prod(patient.grid.spacing_mm)
    found, expected = dose.sum(dtype=float) * volumes / integral, plan.weights.sum() / then.sum()
    if abs(found - expected) >= min(abs(found - 1), _SAME_INTEGRAL * expected):
        raise plan.other_weights()
    return False


def _first_weights(plan: SavedPlan, result: Mapping[str, Any], patient: Patient) -> Floats | None:
    """The optimiser's. The rays' weights in a plan of matRad's may be those of an earlier one."""
    if np.size(result.get("wUnsequenced", [])) == plan.weights.size:
        return numbers(result["wUnsequenced"], "resultGUI.wUnsequenced")
    rays = [ray for beam in records(patient.source["stf"]) for ray in records(beam.get("ray"))]
    if plan.checksum is None or not all("weight" in ray for ray in rays):
        return None
    return np.concatenate([numbers(ray["weight"], "stf.ray.weight") for ray in rays])


def _require_same_angles(plan: SavedPlan, patient: Patient) -> None:
    """matRad calculates with each beam's source point, and DICOM is given its angles."""
    pairs = zip(plan.beams, records(patient.source["stf"]), strict=True)
    for count, (beam, record) in enumerate(pairs, start=1):
        if is_empty(record.get("sourcePoint")):
            continue
        source = numbers(record["sourcePoint"], "stf.sourcePoint", 3)
        if not np.allclose(source, -np.linalg.norm(source) * beam.direction, rtol=0, atol=1):
            raise plan.refusal(
                f"has other angles in beam {count} than its rays were made for",
                "Make stf again for these angles, and plan on that.",
            )


def _require_same_isocentres(plan: SavedPlan, patient: Patient) -> None:
    placing = fields(fields(patient.source["pln"]).get("propStf"))
    if is_empty(placing.get("isoCenter")) or np.size(placing["isoCenter"]) % 3:
        return
    planned = isocentres_of(placing)
    for count, beam in enumerate(plan.beams, start=1):
        if beam.isocenter_mm is None:
            continue
        if np.linalg.norm(planned - beam.isocenter_mm, axis=1).min() > _SAME_MM:
            raise plan.refusal(
                f"has another isocentre in stf({count}) than in pln",
                f"{RECALCULATE} If its dose is already that of stf, correct pln.propStf.isoCenter.",
            )


def _require_same_fractions(plan: SavedPlan, path: Path) -> None:
    """By the pln of its case, if that is still there."""
    try:
        with muted():
            case = case_path_of(path)
            pln = gather([case], roles=("pln",)).variables.get("pln") if case else None
        then = number(fields(pln).get("numOfFractions"), "pln.numOfFractions")
    except SenrError:
        return
    if then != plan.fractions:
        raise plan.other_fractions(then)

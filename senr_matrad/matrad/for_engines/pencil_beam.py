"""Our pencil beam for a patient of matRad's, and what in a pln it cannot follow."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...matfile.values import fields, is_empty, text
from ...model.machine import Machine
from ...model.patient import Patient
from ...model.physics import LATERAL_MODELS
from ...model.spots import Beam
from ...pencil_beam.biology import MODELS
from ...pencil_beam.dose import PencilBeam
from ...pencil_beam.medium import Medium
from ..variables.physics import SHIFTER_SCATTER, physics_of
from ..variables.rbe import CONSTANT_MODELS, model_of

_FOLLOWED = {
    *("doseGrid", "calcLET", "useGivenEqDensityCube", "ignoreOutsideDensities", SHIFTER_SCATTER),
    *("dosimetricLateralCutOff", "geometricLateralCutOff", "geometricCutOff"),
    *("airOffsetCorrection", "ssdDensityThreshold"),
}
_HARMLESS = {
    *("keepRadDepthCubes", "numOfDijFillSteps", "visBoolLateralCutOff", "enableGPU", "precision"),
    *("calcBioDose", "numOfBeams"),
}
_CHOICES = {"engine": ("HongPB",), "cutOffMethod": ("integral",), "lateralModel": LATERAL_MODELS}


def pencil_beam_of(
    patient: Patient, machine: Machine, beams: Sequence[Beam], phase: int = 0
) -> PencilBeam:
    physics = physics_of(fields(patient.source["pln"]))
    return PencilBeam(Medium.of(patient, phase), machine, beams, physics, patient.rbe_model)


def why_not_builtin(pln: Mapping[str, Any]) -> str:
    """What in pln only matRad can honour; empty if there is nothing."""
    names = [
        f"pln.propDoseCalc.{name}" + (f" = {text(value)!r}" if text(value) else "")
        for name, value in fields(pln.get("propDoseCalc")).items()
        if not (is_empty(value) or name in _FOLLOWED | _HARMLESS)
        and text(value) not in _CHOICES.get(name, ())
    ]
    model = model_of(pln.get("bioModel", pln.get("bioParam")))[0]
    if model not in (None, *CONSTANT_MODELS, *MODELS):
        names.append(f"the biological model {model!r}")
    return f"Our pencil beam does not follow {' or '.join(names)}." if names else ""

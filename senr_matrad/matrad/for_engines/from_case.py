"""The patient of a case, for an engine that calculates its dose again."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from ...errors import SenrError
from ...matfile.values import fields
from ...model.case import Case
from ...model.patient import Patient
from ..plans.write import case_variables
from ..read import Saved
from ..variables.patient import patient_from
from ..variables.physics import SHIFTER_SCATTER
from .patient import for_matrad_3
from .site import site_of

# An engine keeps what it has set up for as long as it is given the same patient.
_PATIENTS: WeakKeyDictionary[Case, Patient] = WeakKeyDictionary()


def patient_in_case(case: Case) -> Patient:
    """It has the case's dose grid, and every phase of the CT, even if dij has only the first."""
    if case not in _PATIENTS:
        _PATIENTS[case] = _made(case)
    return _PATIENTS[case]


def _made(case: Case) -> Patient:
    source = case.source
    if not isinstance(source, Saved) or not {"ct", "stf"} <= set(source.variables):
        raise SenrError(
            "A dose engine needs matRad's ct and stf. Save them with the case.", "noStf"
        )
    variables = for_matrad_3(case_variables(case, on_dose_grid=True))
    variables["pln"] = _with_proven_physics(case, fields(variables["pln"]))
    patient = patient_from(variables | site_of(source.paths, source.hlut), source.hlut)
    only_first = not case.phases and not any(phase for phase, _ in source.order)
    if len(patient.phases) != case.n_phases and not only_first:
        raise SenrError(
            f"ct has {len(patient.phases)} phases, and dij {case.n_phases}. Save the case with "
            "the ct that dij was calculated on.",
            "mismatch",
        )
    return replace(patient, grid=case.grid)


def _with_proven_physics(case: Case, pln: dict[str, Any]) -> dict[str, Any]:
    """matRad's releases differ in their defaults, so pln is made to say what dij has counted."""
    from .proof import proof_of  # loads numba

    proof = proof_of(case.in_phase(0))
    if proof.pencil_beam is None:
        return pln
    options = fields(pln.get("propDoseCalc")) | {"ignoreOutsideDensities": not proof.counts_outside}
    if any(beam.is_shifted for beam in case.beams):
        options[SHIFTER_SCATTER] = proof.pencil_beam.physics.shifter_scatter
    return pln | {"propDoseCalc": options}

"""A case whose matrices our pencil beam calculates and no file holds.

Its record has the fields of senrExport that say how the dose was calculated. A plan keeps that
record, and with the plan's ct, cst, pln and stf it gives the same case again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from scipy import sparse

from ...matfile.values import cell, fields, numbers
from ...model.case import Case, Scenario
from ...model.error_sets import Error, ErrorSet
from ...model.patient import Patient
from ...model.quantity import DOSE
from ...pencil_beam.dose import PencilBeam
from ...runtime import threads
from ..read import Saved, case_of
from ..variables.dij import PARTS
from ..variables.workspace import Workspace
from .builtin import kept_parts, tissues_of
from .export import dij_of, variables_of
from .proof import take_as_proven


def calculated_case(
    patient: Patient,
    pencil_beams: Sequence[PencilBeam],
    record: Mapping[str, Any],
    inputs: Sequence[Path],
) -> Case:
    """With a pencil beam for each CT phase. A scenario's matrix is calculated when it is needed."""
    parts = kept_parts(patient, pencil_beams[0], record, nominal=True)
    phases = [each.matrices(parts=parts) for each in pencil_beams]
    dij = dij_of(patient) | tissues_of(patient) | {"numOfScenarios": len(phases)}
    for field, part in {"physicalDose": DOSE, **PARTS}.items():
        if part in parts:
            dij[field] = cell(*(matrices[part] for matrices in phases)).T
    variables = variables_of(patient.source) | {"dij": dij, "senrExport": record}
    case = case_of(Workspace(tuple(inputs), [], variables))
    assert isinstance(case.source, Saved)
    case = replace(case, source=replace(case.source, dose_record=record))
    case = _with_scenarios(case, patient, pencil_beams, record)
    ignores = fields(fields(variables["pln"])["propDoseCalc"])["ignoreOutsideDensities"]
    counts_outside = not numbers(ignores, "pln.propDoseCalc.ignoreOutsideDensities").all()
    for number, pencil_beam in enumerate(pencil_beams):
        take_as_proven(case.in_phase(number), pencil_beam, counts_outside)
    return case


def _with_scenarios(
    case: Case, patient: Patient, pencil_beams: Sequence[PencilBeam], record: Mapping[str, Any]
) -> Case:
    weights = numbers(record.get("weights"), "The scenarios' weights")
    rows = numbers(record.get("errors"), "The scenarios' errors", 5 * weights.size)
    errors = ErrorSet.from_rows(rows.reshape(5, -1).T).errors
    shares = numbers(record.get("phaseWeights", 1.0), "The phases' weights", len(pencil_beams))
    parts, scenarios = kept_parts(patient, pencil_beams[0], record, nominal=False), []
    for phase, pencil_beam in enumerate(pencil_beams):
        for error, weight in zip(errors[1:], shares[phase] * weights[1:], strict=True):
            stored: dict[str, Any] = {p: partial(_matrix, pencil_beam, error, p) for p in parts}
            dose = stored.pop(DOSE)
            scenarios.append(Scenario(dose, *error[:3], weight, parts=stored, phase=phase))
    first, *later = (weights[0] * shares).tolist()
    phases = [replace(p, nominal_weight=w) for p, w in zip(case.phases, later, strict=True)]
    return replace(case, nominal_weight=first, phases=phases, scenarios=scenarios)


def _matrix(pencil_beam: PencilBeam, error: Error, part: str) -> sparse.csc_array:
    with threads.using():
        return pencil_beam.matrices(error, [part])[part]

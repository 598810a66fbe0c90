"""Read the linear parts of a dose, as matRad's task (forwardParts.m) gives them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields
from ...model.forward_dose import ForwardDose
from ...model.patient import Patient
from ...model.quantity import DOSE
from ...model.resample import linear
from ..variables.dij import PARTS
from ..variables.grids import grid_of

_FIELDS = {DOSE: "physicalDose"} | {part: field for field, part in PARTS.items()}


def doses_in(reply: Any, patient: Patient, names: Iterable[str]) -> list[ForwardDose]:
    """For each CT phase, the dose and the parts of those `names`, on the patient's dose grid."""
    record, parts = fields(reply), {}
    grid = grid_of(fields(record["doseGrid"]), "dij.doseGrid")
    for name in {DOSE, *names}:
        if _FIELDS[name] not in record:
            raise SenrError(
                f"The engine calculated no {_FIELDS[name]}, which dij has. Save the case with the "
                "pln that dij was calculated with, and use the engine that calculated it.",
                "noPart",
            )
        phases = np.reshape(record[_FIELDS[name]], (grid.size, -1), order="F").T
        parts[name] = np.array([linear(each, grid, patient.grid).ravel() for each in phases])
    doses = parts.pop(DOSE)
    return [
        ForwardDose(patient.grid, slice(None), dose[None], parts={n: parts[n][k] for n in parts})
        for k, dose in enumerate(doses)
    ]

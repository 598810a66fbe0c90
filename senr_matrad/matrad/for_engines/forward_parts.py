"""Read the linear parts of a dose, as matRad's task (forwardParts.m) gives them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields
from ...model.case import Case
from ...model.quantity import DOSE
from ...model.resample import linear
from ...runtime.arrays import Floats
from ..variables.dij import PARTS
from ..variables.grids import grid_of

_FIELDS = {DOSE: "physicalDose"} | {part: field for field, part in PARTS.items()}


def parts_in(reply: Any, case: Case, names: Iterable[str]) -> dict[str, Floats]:
    """The linear parts of those `names`, each of shape (phases, the case's dose-grid voxels)."""
    record, parts = fields(reply), {}
    grid = grid_of(fields(record["doseGrid"]), "dij.doseGrid")
    for name in names:
        if _FIELDS[name] not in record:
            raise SenrError(
                f"The engine calculated no {_FIELDS[name]}, which dij has. Save the case with the "
                "pln that dij was calculated with, and use the engine that calculated it.",
                "noPart",
            )
        phases = np.reshape(record[_FIELDS[name]], (grid.size, -1), order="F").T
        if len(phases) != case.n_phases:
            raise SenrError(
                f"ct has {len(phases)} phases, and dij {case.n_phases}. Save the case with the ct "
                "that dij was calculated on.",
                "mismatch",
            )
        parts[name] = np.array([linear(each, grid, case.grid).ravel() for each in phases])
    return parts

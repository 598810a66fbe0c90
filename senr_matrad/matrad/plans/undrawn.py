"""A structure for the matter outside the contours, which other programs would leave out."""

from collections.abc import Sequence

import numpy as np

from ...matfile.values import fields
from ...model.case import Structure
from ...model.paths import NOTICED_MM, Paths
from ...model.patient import Patient
from ...model.spots import Beam
from ..variables.density import table_for, undrawn_matter

UNDRAWN = "Couch and undrawn matter"


def undrawn_structures(patient: Patient, beams: Sequence[Beam]) -> list[Structure]:
    """One, if the dose counted such matter in a beam; else none."""
    ct, pln = (fields(patient.source[name]) for name in ("ct", "pln"))
    if np.all(fields(pln.get("propDoseCalc")).get("ignoreOutsideDensities", True)):
        return []
    grid = patient.ct_grid
    undrawn = undrawn_matter(ct, pln, patient, patient.phases[0].hu, table_for(ct))
    if Paths(grid, patient.structures, beams).most_mm(undrawn)[1] <= NOTICED_MM:
        return []
    plane = np.arange(grid.size // grid.shape[0])  # one at a time, to spare memory
    planes = (plane + k * plane.size for k in range(grid.shape[0]))
    return [Structure(UNDRAWN, "oar", np.concatenate([at[undrawn(at) > 0] for at in planes]))]

"""The RT Ion Plan of a DICOM folder, as a case and its weights."""

import tempfile
from pathlib import Path

from ..engines.protocol import Wanted
from ..matrad.for_engines.stated import with_stated
from ..model.case import Case
from ..model.stated import UNSTATED, Stated
from ..runtime.arrays import Floats
from .patients import imported, patient_of

KEPT_PHYSICS = (
    "A case keeps the machine, HU table and overrides with which its dose was calculated. Give "
    "them to `senr-matrad dose` or `plan`, or with a DICOM folder."
)


def clinical_plan(folder: Path, stated: Stated = UNSTATED) -> tuple[Case, Floats]:
    """Our pencil beam calculates the dose of the plan's own spots."""
    from ..engines.builtin import Builtin  # loads the pencil beam

    found = imported(folder, stated, with_spots=True)
    assert found.weights is not None
    patient, inputs = patient_of(folder, found, stated)
    patient = with_stated(patient, stated.override, stated.hu_table, None)
    wanted = Wanted(None, False, None, False)
    with tempfile.TemporaryDirectory() as scratch:  # for its copy of the machine
        return Builtin().case(patient, wanted, inputs, Path(scratch)), found.weights

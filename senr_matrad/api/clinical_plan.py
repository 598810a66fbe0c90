"""The RT Ion Plan of a DICOM folder, as a case and its weights."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..engines.protocol import Wanted
from ..model.case import Case
from ..runtime.arrays import Floats
from .patients import imported, patient_of


def clinical_plan(folder: Path, names: Mapping[str, str] | None = None) -> tuple[Case, Floats]:
    """Our pencil beam calculates the dose of the plan's own spots."""
    from ..engines.builtin import Builtin  # loads the pencil beam

    found = imported(folder, names, with_spots=True)
    assert found.weights is not None
    patient, wanted = patient_of(folder, found), Wanted(None, False, None, False)
    with tempfile.TemporaryDirectory() as scratch:  # for its copy of the machine
        return Builtin().case(patient, wanted, [folder], Path(scratch)), found.weights

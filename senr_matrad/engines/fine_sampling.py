"""matRad's fine-sampling pencil beam as an engine, whichever engine pln names."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..matrad.for_engines.spots import for_engine
from ..model.error_sets import ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.patient import Patient
from ..model.spots import Beam
from ..runtime.arrays import Floats
from .abilities import ABILITIES
from .protocol import Wanted
from .tasks import TaskEngine

_NAME = "SubsamplingPB"


class FineSampling:
    """See `Engine`."""

    abilities = ABILITIES["fine-sampling"]

    def __init__(self, matrad: TaskEngine) -> None:
        self._matrad = matrad
        self.description = f"fine sampling, in {matrad.description}"

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        return self._matrad.prepare(for_engine(patient, _NAME), folder, wanted)

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        return self._matrad.matrices(folder, numbers)

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        return self._matrad.doses(for_engine(patient, _NAME), beams, weights, errors, parts)

    def finish(self) -> None:
        self._matrad.finish()

    def close(self) -> None:
        self._matrad.close()

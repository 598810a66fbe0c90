"""matRad's fine-sampling pencil beam as an engine, whichever engine pln names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..matrad.for_engines.spots import for_engine
from ..model.error_sets import ErrorSet
from ..runtime.arrays import Floats
from .protocol import Variables, Wanted
from .tasks import TaskEngine

_NAME = "SubsamplingPB"


class FineSampling:
    """See `Engine`."""

    def __init__(self, matrad: TaskEngine) -> None:
        self._matrad = matrad
        self.description = f"fine sampling, in {matrad.description}"

    def prepare(self, patient: Variables, folder: Path, wanted: Wanted) -> list[int]:
        return self._matrad.prepare(for_engine(patient, _NAME), folder, wanted)

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        return self._matrad.matrices(folder, numbers)

    def forward(self, patient: Variables, weights: Floats, errors: ErrorSet) -> Iterator[Floats]:
        return self._matrad.forward(for_engine(patient, _NAME), weights, errors)

    def parts(
        self, patient: Variables, weights: Floats, errors: ErrorSet, let: bool
    ) -> Iterator[Any]:
        return self._matrad.parts(for_engine(patient, _NAME), weights, errors, let)

    def finish(self) -> None:
        self._matrad.finish()

    def close(self) -> None:
        self._matrad.close()

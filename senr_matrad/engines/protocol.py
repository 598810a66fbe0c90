"""What every dose engine offers."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ..model.error_sets import ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.patient import Patient
from ..model.spots import Beam
from ..model.uncertainty import Uncertainty
from ..runtime.arrays import Floats
from .abilities import Abilities

Variables = Mapping[str, Any]  # matRad's ct, cst, pln and perhaps stf


@dataclass(frozen=True)
class Wanted:
    """Which matrices an export is to hold, as for senr_exportCase.

    Attributes
    ----------
    uncertainty
        The set of errors that was named, if any.
    scenarios
        Whether each of its errors gets a matrix.
    reach
        Spots are placed far enough out for errors of (mm, %); with None, as the engine would.
    """

    uncertainty: Uncertainty | None = None
    scenarios: bool = False
    reach: tuple[float, float] | None = None
    overwrite: bool = False


class Engine(Protocol):
    """Its iterators give one item as each piece of work ends; closing one stops the work."""

    description: str
    abilities: Abilities

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        """Place the spots and write case.mat. Returns the matrices still missing; 1 is nominal."""

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        """Calculate and write those matrices of the export that was last prepared."""

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        """For each error in turn, the dose per fraction in each CT phase, on the dose grid."""

    def finish(self) -> None:
        """All went well, so nothing needs to be kept for resuming."""

    def close(self) -> None:
        """End what was started."""

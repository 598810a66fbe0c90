"""Doses that our pencil beam calculates."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..model.error_sets import Error, ErrorSet
from ..pencil_beam.dose import PencilBeam
from ..runtime.arrays import Floats, Ints
from .kept import KeptDoses
from .protocol import Parts


class ExactDoses:
    """See `DoseModel`. Few voxels are calculated alone; of many, the whole dose is kept."""

    def __init__(self, pencil_beam: PencilBeam) -> None:
        self._whole = pencil_beam
        self._kept = KeptDoses(pencil_beam.doses, pencil_beam.medium.grid.size)
        self._smaller: list[tuple[Ints, PencilBeam]] = []

    def covers(self, error: Error) -> bool:
        return error.scenario is None

    def is_exact(self, error: Error) -> bool:
        return True

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        is_kept = self._kept.has(weights, errors, parts)
        if voxels is None or is_kept or voxels.size > self._whole.medium.voxels.size / 2:
            return self._kept.doses(weights, errors, voxels, parts)
        return self._within(voxels).doses(weights, errors, parts, voxels)

    def for_samples(self) -> "ExactDoses":
        return self

    def _within(self, voxels: Ints) -> PencilBeam:
        """Planning asks again and again for the voxels of the set of errors and of the samples."""
        for known, smaller in self._smaller:
            if np.array_equal(known, voxels):
                return smaller
        self._smaller = [*self._smaller[-1:], (voxels, self._whole.within(voxels))]
        return self._smaller[-1][1]

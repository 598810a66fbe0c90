"""How far a matrix from elsewhere lies from ours.

matRad gives some voxels no dose at all, mostly at the skin. Those that a beam's matrix has skipped
are not compared.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.quantity import DOSE
from ..model.spots import Beam
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from .dose import PencilBeam

_NOTICED = 1e-3  # of a beam's highest dose; a voxel that lacks less lies at a cut-off
_PIECE = 1000  # spots that are compared at once


class Misses(NamedTuple):
    """For each spot: the sum of its doses' differences, and of the given doses themselves."""

    differences: Floats
    doses: Floats

    def share(self, spots: Ints | slice = slice(None)) -> float:
        return float(self.differences[spots].sum() / max(self.doses[spots].sum(), 1e-300))


def layers_in(beam: Beam) -> list[Ints]:
    """Its spots by energy and range shifter."""
    assert beam.energies_mev is not None and beam.range_shifters_mm is not None
    kinds = beam.energies_mev + 1j * beam.range_shifters_mm
    return [beam.spots[kinds == kind] for kind in np.unique(kinds)]


class Comparison:
    """`dose` is the given matrix of the physical dose."""

    def __init__(self, dose: sparse.csc_array, beams: Sequence[Beam]) -> None:
        self._beams = {k: beam for k, beam in enumerate(beams) if beam.spots.size}
        self._dosed = {k: np.zeros(dose.shape[0], bool) for k in self._beams}
        for k, beam in self._beams.items():
            _mark(dose.indptr, dose.indices, dose.data, beam.spots, self._dosed[k])
        self._our_sums: dict[int, Floats] = {}

    def misses(
        self, ours: PencilBeam, given: sparse.csc_array, part: str = DOSE, whole: bool = False
    ) -> Misses:
        """Of the `whole` matrix, or else of one spot in each layer."""
        found = Misses(*np.zeros((2, given.shape[1])))
        for k, beam in self._beams.items():
            spots = beam.spots
            if not whole:
                spots = np.array([layer[layer.size // 2] for layer in layers_in(beam)])
            sums = self._our_sums[k] = np.zeros(given.shape[0])
            for piece in np.array_split(spots, -(-spots.size // _PIECE)):
                pair = ours.matrices(parts=[part], spots=piece)[part], given
                arrays = [array for m in pair for array in (m.indptr, m.indices, m.data)]
                _compare(*arrays, piece, self._dosed[k], sums, *found)
        return found

    def skipped(self) -> dict[int, Ints]:
        """For each beam, the voxels that the matrix last compared has and the given one lacks."""
        return {
            k: np.flatnonzero(~self._dosed[k] & (sums > _NOTICED * sums.max()))
            for k, sums in self._our_sums.items()
        }


@kernel
def _mark(starts: Ints, rows: Ints, values: Floats, spots: Ints, dosed: Bools) -> None:
    for spot in spots:
        for p in range(starts[spot], starts[spot + 1]):
            dosed[rows[p]] |= values[p] != 0


@kernel
def _compare(
    our_starts: Ints,
    our_rows: Ints,
    our_values: Floats,
    starts: Ints,
    rows: Ints,
    values: Floats,
    spots: Ints,
    dosed: Bools,
    our_sums: Floats,
    differences: Floats,
    doses: Floats,
) -> None:
    left = np.zeros(dosed.size, np.float32)
    for spot in spots:
        ours = range(np.uint64(our_starts[spot]), np.uint64(our_starts[spot + 1]))
        given = range(np.uint64(starts[spot]), np.uint64(starts[spot + 1]))
        dose = difference = 0.0
        for p in given:
            left[np.uint32(rows[p])] = values[p]
            dose += abs(values[p])
        for p in ours:
            row = np.uint32(our_rows[p])
            difference += abs(left[row] - our_values[p]) * dosed[row]
            our_sums[row] += our_values[p]
            left[row] = 0
        for p in given:
            difference += abs(left[np.uint32(rows[p])])
            left[np.uint32(rows[p])] = 0
        differences[spot], doses[spot] = difference, dose

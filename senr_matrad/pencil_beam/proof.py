"""How far a matrix from elsewhere lies from ours.

matRad gives some voxels no dose at all, mostly at the skin. Those that a beam's matrix has skipped
are not compared.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.error_sets import NOMINAL
from ..model.quantity import DOSE
from ..model.spots import Beam
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from .dose import PencilBeam

_NOTICED = 1e-3  # of a beam's highest dose; a voxel that lacks less lies at a cut-off
_PIECE = 1000  # spots that are compared at once
_SUSPECTS = 100  # in each beam
_UNEVEN = 0.01  # of a spot's weight
# Differences are sums over voxels, as shares of the dose. Where a ray grazes a voxel's edge,
# rounding decides which depth that voxel gets, so single spots may differ more than a layer.
_LAYER_LIMIT, _SPOT_LIMIT = 0.005, 0.05


class Misses(NamedTuple):
    """For each spot compared: the sum of its doses' differences, and of the given doses."""

    differences: Floats
    doses: Floats

    def share(self, spots: Ints | slice = slice(None)) -> float:
        return float(self.differences[spots].sum() / max(self.doses[spots].sum(), 1e-300))

    def excess(self, layer: Ints) -> float:
        """The share by which a layer or its worst spot differs, if that is too much; else 0."""
        least = self.doses[layer].max() / 2  # a spot that grazes the skin has few voxels
        spot = (self.differences[layer] / (np.maximum(self.doses[layer], least) + 1e-300)).max()
        shares = (self.share(layer), _LAYER_LIMIT), (float(spot), _SPOT_LIMIT)
        return max((share for share, limit in shares if share > limit), default=0.0)


def layers_in(beam: Beam) -> list[Ints]:
    """Its spots by energy and range shifter."""
    assert beam.energies_mev is not None and beam.range_shifters_mm is not None
    kinds = beam.energies_mev + 1j * beam.range_shifters_mm
    return [beam.spots[kinds == kind] for kind in np.unique(kinds)]


def _middles(beam: Beam) -> Ints:
    return np.array([layer[layer.size // 2] for layer in layers_in(beam)])


class Comparison:
    """`dose` is the given matrix of the physical dose."""

    def __init__(self, dose: sparse.csc_array, beams: Sequence[Beam]) -> None:
        self._beams = {k: beam for k, beam in enumerate(beams) if beam.spots.size}
        self._dosed = {k: np.zeros(dose.shape[0], bool) for k in self._beams}
        for k, beam in self._beams.items():
            _mark(dose.indptr, dose.indices, dose.data, beam.spots, self._dosed[k])
        self._our_sums: dict[int, Floats] = {}

    def sampled(self, ours: PencilBeam, given: sparse.csc_array) -> Misses:
        """Of one spot in each layer."""
        found = Misses(*np.zeros((2, given.shape[1])))
        for k, beam in self._beams.items():
            self._add(found, ours, given, DOSE, k, _middles(beam))
        return found

    def misses(self, ours: PencilBeam, given: sparse.csc_array, part: str = DOSE) -> Misses:
        """Of one spot in each layer and the suspects, and of each layer in which those miss."""
        found = Misses(*np.zeros((2, given.shape[1])))
        for k, beam in self._beams.items():
            spots = np.union1d(_middles(beam), self._suspects(ours, given, part, k))
            self._add(found, ours, given, part, k, spots)
            doubted = [layer for layer in layers_in(beam) if found.excess(layer)]
            if doubted:
                self._add(found, ours, given, part, k, np.setdiff1d(np.concatenate(doubted), spots))
        return found

    def _suspects(self, ours: PencilBeam, given: sparse.csc_array, part: str, beam: int) -> Ints:
        """The spots that best explain how the two sums of all of a beam's spots differ.

        A sum is far quicker than a matrix. Spots that have changed places show only under random
        weights, and their neighbours fit best, so then all are suspects.
        """
        spots, weights = self._beams[beam].spots, np.zeros((2, given.shape[1]))
        weights[0, spots], weights[1, spots] = 1, np.random.default_rng(0).random(spots.size)
        sums = next(ours.doses(weights, NOMINAL, [part]))[part]
        if part == DOSE:
            self._our_sums[beam] = sums[0]
        left = np.ascontiguousarray((sums * self._dosed[beam]).T)
        even, uneven = _fits(given.indptr, given.indices, given.data, spots, weights, left)
        if (abs(uneven - even / 2) > _UNEVEN).any():
            return spots
        is_empty = np.isnan(even)
        return np.union1d(spots[is_empty], spots[np.argsort(-abs(even))[:_SUSPECTS]])

    def _add(
        self,
        found: Misses,
        ours: PencilBeam,
        given: sparse.csc_array,
        part: str,
        beam: int,
        spots: Ints,
    ) -> None:
        for first in range(0, spots.size, _PIECE):
            piece = spots[first : first + _PIECE]
            pair = ours.matrices(parts=[part], spots=piece)[part], given
            arrays = [array for m in pair for array in (m.indptr, m.indices, m.data)]
            _compare(*arrays, piece, self._dosed[beam], *found)

    def skipped(self) -> dict[int, Ints]:
        """For each beam, the voxels that have our dose and none of the given matrix."""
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
def _fits(
    starts: Ints, rows: Ints, values: Floats, spots: Ints, weights: Floats, left: Floats
) -> Floats:
    """Take the given sums from ours, in `left`. Then fit each spot's dose to what remains.

    Returns the fitted weights for each of the two sums; NaN for a spot with no dose.
    """
    for spot in spots:
        one, other = weights[0, spot], weights[1, spot]
        for p in range(np.uint64(starts[spot]), np.uint64(starts[spot + 1])):
            left[np.uint32(rows[p]), 0] -= one * values[p]
            left[np.uint32(rows[p]), 1] -= other * values[p]
    fits = np.full((2, spots.size), np.nan)
    for k, spot in enumerate(spots):
        one = other = square = 0.0
        for p in range(np.uint64(starts[spot]), np.uint64(starts[spot + 1])):
            one += values[p] * left[np.uint32(rows[p]), 0]
            other += values[p] * left[np.uint32(rows[p]), 1]
            square += values[p] * values[p]
        if square > 0:
            fits[0, k], fits[1, k] = one / square, other / square
    return fits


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
            left[row] = 0
        for p in given:
            difference += abs(left[np.uint32(rows[p])])
            left[np.uint32(rows[p])] = 0
        differences[spot], doses[spot] = difference, dose

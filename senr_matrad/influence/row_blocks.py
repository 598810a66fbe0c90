"""Sparse rows kept in short dense pieces, which is how Newton steps read them.

Spots that follow each other lie on one ray or the next, and reach much the same voxels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Floats, Ints, united
from ..runtime.lanes import LANES
from ..runtime.scratch import Scratch
from . import kernels
from .columns import Columns


class RowBlocks(NamedTuple):
    """Row i is made of the blocks from `starts[i]` to `starts[i + 1]`.

    Block p holds the `LANES` float32 numbers ``values[places[p]]``, for the columns from
    ``groups[p] * LANES`` on.
    """

    starts: Ints
    groups: Ints
    places: Ints
    values: Floats


# Two matrices whose product is some rows of dose.
Factors = tuple[sparse.csr_array, RowBlocks]


class Sieve:
    """Copies rows of dose matrices into `RowBlocks`, with work arrays that it keeps."""

    def __init__(self, grid_size: int) -> None:
        self._grid_size, self._scratch, self._stretch = grid_size, Scratch(), 0

    def distinct(self, voxels: Ints) -> tuple[Ints, Ints]:
        """As `np.unique` with its inverse, but without sorting."""
        distinct = united([voxels])
        places = self._scratch.empty("places", (self._grid_size,), np.int32)
        places[distinct] = np.arange(distinct.size)
        return distinct, places[voxels]

    def rows(self, wanted: Sequence[tuple[Columns, Ints]], spots: Ints, units: int) -> RowBlocks:
        """Some rows of each matrix, one below the other, at the columns `spots`.

        They are followed by `units` further rows, each with a 1 in a further column of its own.
        """
        edges, rooms, cuts = np.arange(0, spots.size, LANES), [], []
        for matrix, voxels in wanted:
            work = np.add.reduceat(matrix.sizes[spots], edges)
            rooms.append(np.minimum(work, voxels.size))
            groups = np.flatnonzero(rooms[-1])
            ranges = threads.split(np.cumsum([0, *work[groups]]), least=200_000)
            cuts.append([groups[first:stop] for first, stop in ranges])
        # Each thread writes its own stretch of `values`, without gaps. The stretches stay in place
        # between calls, so that their pages are used again.
        needs = np.ones(max(map(len, cuts)), np.int64)  # `sift` writes one too many
        for room, shares in zip(rooms, cuts, strict=True):
            needs[: len(shares)] += [room[groups].sum() for groups in shares]
        if needs.max() > self._stretch:
            self._stretch = int(1.5 * needs.max())
        cursors = [units + k * self._stretch for k in range(needs.size)]
        size = units + needs.size * self._stretch
        values = self._scratch.empty("values", (size, LANES), np.float32)
        owners = self._scratch.empty("owners", (size, 2), np.uint32)
        slots = self._scratch.empty("slots", (self._grid_size,), np.uint32)
        slots[:], spans, row = 0, [], 0
        for (matrix, at), shares in zip(wanted, cuts, strict=True):
            arrays = matrix.starts, matrix.sizes, matrix.rows, matrix.doses, spots
            jobs = [
                (*arrays, groups, slots, at.size, cursor, values, owners)
                for groups, cursor in zip(shares, cursors, strict=False)
                if groups.size
            ]
            slots[at] = np.arange(1, at.size + 1)
            ends = threads.run(kernels.sift, jobs)
            slots[at] = 0
            spans += [(first, end, row) for first, end in zip(cursors, ends, strict=False)]
            cursors[: len(ends)], row = ends, row + at.size
        owners[:units, 1], lanes = np.divmod(spots.size + np.arange(units), LANES)
        owners[:units, 0], values[:units] = 1 + np.arange(units), np.eye(LANES)[lanes]
        spans.append((0, units, row))
        starts, groups, places = kernels.by_row(owners, np.array(spans, np.int64), row + units)
        return RowBlocks(starts, groups, places, values)

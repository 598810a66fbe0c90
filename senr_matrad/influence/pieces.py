"""The ways in which doses under errors are read from the dose of a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Bools, Floats, Ints
from .remap import Remap

# Newton steps do without the weights below this share of a row's largest, which are most of them.
FAINT = 0.1


@dataclass(frozen=True, eq=False)
class Piece:
    """What the dose of some spots adds to a block of doses, of shape (scenarios, voxels).

    Attributes
    ----------
    matrix, spots
        A checked matrix, which is used in place, and some of its columns or None for all.
    voxels, unmoved
        The block's voxels, and the scenarios that take the dose there as it is.
    remap
        Gives the other scenarios, if they get any dose.
    factors
        For each voxel, on what is taken as it is. A `remap` has them in its weights.
    """

    matrix: sparse.csc_array
    spots: Ints | None
    voxels: Ints
    unmoved: Bools
    remap: Remap | None = None
    factors: Floats | float = 1.0

    @property
    def size(self) -> int:
        return self.unmoved.size * self.voxels.size

    def times(self, factors: Floats | float) -> "Piece":
        if np.all(factors == 1):
            return self
        remap = self.remap and self.remap.times(np.broadcast_to(factors, self.voxels.size))
        return replace(self, remap=remap, factors=self.factors * factors)

    def mark_read(self, is_read: Bools) -> None:
        is_read[self.voxels] = True
        if self.remap:
            is_read[self.remap.sources] = True

    def add_to(self, block: Floats, cube: Floats) -> None:
        """`block` is flat, and `cube` the dose of our spots."""
        values = self.factors * cube.take(self.voxels)
        for line in np.flatnonzero(self.unmoved):
            block.reshape(-1, values.size)[line] += values
        if self.remap:
            self.remap.add_to(block, cube)

    def add_transposed(self, block: Floats, cubes: Sequence[Floats]) -> None:
        """The transpose of `add_to`, into the sum of `cubes`, one a thread."""
        lines = block.reshape(-1, self.voxels.size)
        cubes[0][self.voxels] += self.factors * lines[self.unmoved].sum(axis=0)
        if self.remap and lines[1:].any():  # a nominal mean has no slope under errors
            self.remap.add_transposed(block, cubes)

    def on_cube(self, combination: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
        """A combination of the block's doses as one of the cube's: rows, voxels and values."""
        scenario, place = np.divmod(combination.indices, self.voxels.size)
        is_unmoved = self.unmoved[scenario]
        factors = np.broadcast_to(self.factors, self.voxels.size)[place]
        values = np.where(is_unmoved, factors * combination.data, combination.data)
        starts = combination.indptr.astype(np.int64)
        if (remap := self.remap) is None:
            rows = np.repeat(np.arange(starts.size - 1), np.diff(starts))
            return rows[is_unmoved], self.voxels[place[is_unmoved]], values[is_unmoved]
        unmoved = np.where(is_unmoved, self.voxels[place], -1)
        shared = values, remap.entries_of(combination.indices), unmoved, self.matrix.shape[0], FAINT
        jobs = [(starts[a : b + 1], *shared) for a, b in threads.split(starts, least=5000)]
        found = sparse.vstack(threads.run(remap.combined, jobs), format="csr").tocoo()
        return found.row, found.col, found.data

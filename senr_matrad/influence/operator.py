"""The linear map from spot weights to all the doses that a problem reads."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from . import kernels
from .columns import Columns
from .pieces import Piece
from .row_blocks import Factors, Sieve


class _Source(NamedTuple):
    """Some columns of one matrix; each piece that reads their dose, after its first place."""

    columns: Columns
    readers: Sequence[tuple[int, Piece]]
    read: Ints


class Influence:
    """D, whose doses are those of some `blocks` in turn. Each block is the sum of its pieces.

    A matrix is gone through once, however many pieces read it. The `slacks` further variables
    follow the spots, and each is one further "dose". `shape` is (doses, variables).
    """

    def __init__(self, blocks: Sequence[Sequence[Piece]], slacks: int = 0) -> None:
        firsts = np.cumsum([0, *(pieces[0].size for pieces in blocks)]).tolist()
        readers = [
            (first, p) for first, pieces in zip(firsts, blocks, strict=False) for p in pieces
        ]
        self._sources = list(_sources_of(readers))
        self._grid_size, self._spots = blocks[0][0].matrix.shape
        self._doses, self.shape = firsts[-1], (firsts[-1] + slacks, self._spots + slacks)
        # Work cubes, one a thread. Those for slopes are zero between calls.
        self._sums: list[Floats] = []
        self._slopes: list[Floats] = []
        self._sieve = Sieve(self._grid_size)

    def forward(self, weights: Floats) -> Floats:
        """D times weights of either sign, as a new float64 array."""
        weights, dose = np.require(weights, float, ["C", "W"]), np.zeros(self.shape[0])
        used, cubes = np.flatnonzero(weights[: self._spots]), self._for_threads(self._sums)

        def add_share(source: _Source, spots: Ints, cube: Floats) -> None:
            cube[source.read] = 0
            kernels.spread(*source.columns.arrays, spots, weights, cube)

        for source in self._sources:
            shares = source.columns.shares(used)
            threads.run(add_share, [(source, *pair) for pair in zip(shares, cubes, strict=False)])
            for cube in cubes[1 : len(shares)]:
                kernels.empty_into(cube, cubes[0], source.read)
            for first, piece in source.readers:
                piece.add_to(dose[first : first + piece.size], cubes[0])
        dose[self._doses :] = weights[self._spots :]
        return dose

    def adjoint(self, slopes: Floats, spots: Ints | None = None) -> Floats:
        """The transpose of D times `slopes`. If `spots` are given, only their entries are right."""
        out, cubes = np.zeros(self.shape[1]), self._for_threads(self._slopes)
        spots = None if spots is None else spots[spots < self._spots]
        for columns, readers, read in self._sources:
            try:
                for first, piece in readers:
                    piece.add_transposed(slopes[first : first + piece.size], cubes)
                for cube in cubes[1:]:
                    kernels.empty_into(cube, cubes[0], read)
                if cubes[0].take(read).any():
                    columns.collect(cubes[0], out, spots)
            finally:  # a plan goes on after an interrupt
                for cube in cubes:
                    cube[read] = 0
        out[self._spots :] = slopes[self._doses :]
        return out

    def rows(self, combination: sparse.csr_array, spots: Ints) -> Factors:
        """Two factors whose product is ``combination @ D[:, spots]``. Slacks come last in `spots`.

        The result only shapes Newton steps, so it may be approximate.
        """
        real, slacks = spots[spots < self._spots], spots[spots >= self._spots] - self._spots
        of_block = cache(lambda first, size: combination[:, first : first + size])
        entries, wanted, count = [], [], 0
        for source in self._sources:
            found = (piece.on_cube(of_block(first, piece.size)) for first, piece in source.readers)
            rows, voxels, values = map(np.concatenate, zip(*found, strict=True))
            distinct, places = self._sieve.distinct(voxels)
            entries.append((values, rows, count + places))
            wanted.append((source.columns, distinct))
            count += distinct.size
        of_slacks = combination[:, self._doses :][:, slacks].tocoo()
        entries.append((of_slacks.data, of_slacks.row, count + of_slacks.col))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        order, size = np.argsort(rows, kind="stable"), combination.shape[0]
        starts = np.append(0, np.bincount(rows, minlength=size).cumsum())
        left = sparse.csr_array(
            (values[order], columns[order], starts), (size, count + slacks.size)
        )
        return left, self._sieve.rows(wanted, real, slacks.size)

    def _for_threads(self, cubes: list[Floats]) -> list[Floats]:
        cubes += [np.zeros(self._grid_size) for _ in range(threads.count() - len(cubes))]
        return cubes


def _sources_of(readers: Sequence[tuple[int, Piece]]) -> Iterator[_Source]:
    """The columns of each matrix, in groups that are read by the same pieces."""
    for matrix in {id(piece.matrix): piece.matrix for _, piece in readers}.values():
        its = [reader for reader in readers if reader[1].matrix is matrix]
        takes = np.zeros((len(its), matrix.shape[1]), bool)
        for line, (_, piece) in zip(takes, its, strict=True):
            line[slice(None) if piece.spots is None else piece.spots] = True
        left = takes.any(axis=0)
        while left.any():
            is_reader = takes[:, left.argmax()]
            alike = (takes == is_reader[:, None]).all(axis=0)
            left &= ~alike
            chosen = [its[k] for k in np.flatnonzero(is_reader)]
            is_read = np.zeros(matrix.shape[0], bool)
            for _, piece in chosen:
                piece.mark_read(is_read)
            yield _Source(Columns(matrix, np.flatnonzero(alike)), chosen, np.flatnonzero(is_read))

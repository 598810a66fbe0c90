"""Products with one sparse dose matrix."""

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from . import kernels


class Columns:
    """A checked matrix's arrays, in the types for which the kernels are compiled."""

    def __init__(self, matrix: sparse.csc_array, spots: Ints | None = None) -> None:
        self.starts = matrix.indptr.astype(np.int64)
        self.rows = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        self.doses = matrix.data
        self.sizes = np.diff(self.starts)
        if spots is not None:
            self.sizes *= np.isin(np.arange(self.sizes.size), spots)

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        return self.starts, self.rows, self.doses

    def shares(self, spots: Ints | None = None) -> list[Ints]:
        """The non-empty columns among `spots`, cut into one share a thread."""
        spots = np.flatnonzero(self.sizes) if spots is None else spots[self.sizes[spots] > 0]
        work = np.concatenate([[0], np.cumsum(self.sizes[spots])])
        return [spots[start:stop] for start, stop in threads.split(work, least=200_000)]

    def collect(
        self, cube: Floats, out: Floats, spots: Ints | None = None, squared: bool = False
    ) -> None:
        """Add to `out` each spot's dose, or its square, summed with the weights in `cube`."""
        jobs = [(*self.arrays, share, cube, squared, out) for share in self.shares(spots)]
        threads.run(kernels.collect, jobs)


def dose_of(matrix: sparse.csc_array, weights: Floats) -> Floats:
    """``matrix @ weights`` for a checked matrix, in double precision and without a copy."""
    if np.shape(weights) != (matrix.shape[1],):
        raise ValueError(f"{np.shape(weights)} weights for {matrix.shape[1]} spots")
    columns, weights = Columns(matrix), np.require(weights, float, ["C", "W"])
    shares = columns.shares(np.flatnonzero(weights))
    cubes = [np.zeros(matrix.shape[0]) for _ in shares]
    threads.run(
        kernels.spread, [(*columns.arrays, s, weights, cubes[i]) for i, s in enumerate(shares)]
    )
    for cube in cubes[1:]:
        cubes[0] += cube
    return cubes[0]

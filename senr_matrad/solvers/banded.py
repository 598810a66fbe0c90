"""The Cholesky factor L L' = A of a matrix whose entries lie near its diagonal.

A spot overlaps only the spots near it along the patient's long axis, so in that order a Hessian is
banded, and so is its factor. With D a diagonal block, and P the rows below it within the band:

    D <- chol(D),   P <- P D'^-1,   the block to the lower right of D  <-  itself - P P'
"""

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel

_WIDTH = 192  # of a diagonal block


@kernel
def band_of(matrix: Floats) -> tuple[Ints, Ints]:
    """For a symmetric matrix: where each row's entries begin and end. Neither ever falls."""
    size = len(matrix)
    begins, ends, end = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for i in range(size):
        last = size
        while last > max(end, i + 1) and matrix[i, last - 1] == 0:
            last -= 1
        begins[end:last] = i
        ends[i] = end = last
    return begins, ends


class BandedFactor:
    """Of ``matrix[chosen][:, chosen]`` plus a diagonal, in float32. `ends` are from `band_of`."""

    def __init__(
        self, matrix: Floats, ends: Ints, chosen: Ints, diagonal: Floats | None = None
    ) -> None:
        ends = chosen.searchsorted(ends[chosen])
        spans = [(j, min(j + _WIDTH, chosen.size)) for j in range(0, chosen.size, _WIDTH)]
        jobs = [(matrix, chosen[j : ends[e - 1]], chosen[j:e]) for j, e in spans]
        panels = [block(*job) for job in jobs]
        self._panels = []

        def update(below: Floats, first: int, later: range) -> None:
            for k in later:
                own = below[spans[k][0] - first :]
                panels[k][: len(own), : len(own[:_WIDTH])] -= own @ own[:_WIDTH].T

        for k, (first, end) in enumerate(spans):
            panel = panels[k]
            if diagonal is not None:
                panel[np.diag_indices(end - first)] += diagonal[first:end]
            upper, failed = lapack.spotrf(panel[: end - first].T, lower=0, overwrite_a=1)
            if failed:
                raise LinAlgError
            below = panel[end - first :]
            if below.size:
                below = blas.strsm(1.0, upper, below.T, trans_a=1, overwrite_b=1).T
            self._panels.append((first, end, upper, below))
            reached = range(k + 1, k + 1 - (-len(below) // _WIDTH))
            count = min(threads.count(), len(reached) // 2) or 1
            threads.run(update, [(below, end, reached[i::count]) for i in range(count)])

    def forward(self, right: Floats) -> Floats:
        """L^-1 times the columns of `right`, in place. Columns with leading zeros come last."""
        starts = np.minimum.accumulate((right != 0).argmax(axis=0)[::-1])[::-1]
        for first, end, upper, below in self._panels:
            if count := starts.searchsorted(end):
                own = blas.strsm(1.0, upper, right[first:end, :count].T, side=1).T
                right[first:end, :count] = own
                right[end : end + len(below), :count] -= below @ own
        return right

    def solve(self, right: Floats) -> Floats:
        """A^-1 times a vector, in place."""
        for first, end, upper, below in self._panels:
            right[first:end] = blas.strsv(upper, right[first:end], trans=1)
            right[end : end + len(below)] -= below @ right[first:end]
        return self.backward(right)

    def backward(self, right: Floats) -> Floats:
        """L'^-1 times a vector, in place."""
        for first, end, upper, below in reversed(self._panels):
            own = right[first:end] - right[end : end + len(below)] @ below
            right[first:end] = blas.strsv(upper, own)
        return right


@kernel
def block(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    out = np.empty((rows.size, columns.size), np.float32)
    for i in range(rows.size):
        row = matrix[rows[i]]
        for j in range(columns.size):
            out[i, j] = row[np.uint64(columns[j])]
    return out

"""Dose at some CT voxels, as `to_ct_grid` gives it, without interpolating a whole cube."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from .case import Case

_ROUNDING = 1e-9
_AT_ONCE = 2**18  # CT voxels


class Lookup:
    """Interpolates with no matrix, which would take a gigabyte for a scanner's body outline.

    It reads the sorted dose-grid voxels `sources`, and gives `size` values.
    """

    def __init__(self, case: Case, ct_voxels: Ints) -> None:
        self.size = ct_voxels.size
        self._walk: tuple[Any, ...] = ()
        if case.grid == case.ct_grid or not self.size:
            self.sources, self._places = np.unique(ct_voxels, return_inverse=True)
            return
        steps, weights = _neighbours(case)
        used, sides = np.zeros(case.grid.size, bool), case.ct_grid.shape[1:]
        _mark(ct_voxels, *sides, steps, used)
        self.sources = np.flatnonzero(used)
        self._places = self.sources - self.sources[0]
        steps[0] -= self.sources[0]
        self._walk = ct_voxels, *sides, steps, weights

    def __call__(self, values: Floats, zeros: bool = True) -> Floats:
        """A new array of the CT voxels' values, given those at `sources`; or the nonzero ones."""
        if not self._walk:
            found = values[self._places]
            return found if zeros else found[found != 0]
        # Pages that stay untouched cost nothing.
        cube, out = np.empty(self._places[-1] + 1), np.empty(self.size)
        cube[self._places] = values
        return out[: _interpolate(*self._walk, cube, zeros, out)]

    def matrix(self, some: Ints | slice = slice(None)) -> sparse.csr_array:
        """What takes the values at `sources` to `some` of the CT voxels, by their places.

        All its rows have equally many entries.
        """
        if self._walk:
            voxels, *walk = self._walk
            corners, shares = _corners(voxels[some], *walk)
            numbers = np.empty(self._places[-1] + 1, np.int32)
            numbers[self._places] = np.arange(self.sources.size)
            columns = numbers[corners]
        else:
            columns = self._places[some][:, None]
            shares = np.ones(columns.shape)
        entries = shares.ravel(), columns.ravel(), columns.shape[1] * np.arange(len(columns) + 1)
        return sparse.csr_array(entries, shape=(len(columns), self.sources.size))

    def sums(self) -> Floats:
        """What each source adds to the sum of all the CT voxels' values."""
        return sum((part.sum(axis=0) for part in self._parts()), np.zeros(self.sources.size))

    def nearest(self) -> Ints:
        """For each CT voxel, the place in `sources` that it takes most of its value from."""
        found = []
        for part in self._parts():
            largest = part.data.reshape(part.shape[0], -1).argmax(axis=1)
            found.append(part.indices[part.indptr[:-1] + largest])
        return np.concatenate(found)

    def _parts(self) -> Iterator[sparse.csr_array]:
        for first in range(0, self.size, _AT_ONCE):
            yield self.matrix(slice(first, first + _AT_ONCE))


def corner_voxels(case: Case, ct_voxels: Ints) -> Ints:
    """Those of `ct_voxels`, in their order, that hold the highest and the lowest of any dose.

    Between two planes of the dose grid, the dose is linear along each axis. So a voxel that has
    both its neighbours there among `ct_voxels` has the mean of their doses, and can be left out.
    """
    steps, weights = _neighbours(case)
    inside = weights.sum(axis=2) > 0
    is_between = np.zeros(inside.shape, bool)
    for i, axis in enumerate(case.ct_grid.axes):
        stride = math.prod(case.grid.shape[case.grid.axes.index(axis) + 1 :])
        in_one_cell = steps[i, 2:, 1] - steps[i, :-2, 0] <= stride
        is_between[i, 1:-1] = in_one_cell & inside[i, 2:] & inside[i, :-2]
    if not is_between.any():
        return ct_voxels
    mask = np.zeros(case.ct_grid.size, bool)
    mask[ct_voxels] = True
    return ct_voxels[_are_corners(ct_voxels, *case.ct_grid.shape[1:], is_between, mask)]


def _neighbours(case: Case) -> tuple[Ints, Floats]:
    """For each axis of the CT and index along it, two dose-grid planes and their shares.

    Both have shape (3, index, 2). A plane is given as its part in a voxel's number.
    """
    grid, ct_grid = case.grid, case.ct_grid
    shape = 3, max(ct_grid.shape), 2
    steps, weights = np.zeros(shape, np.int64), np.zeros(shape)
    strides = dict(zip(grid.axes, (grid.shape[1] * grid.shape[2], grid.shape[2], 1), strict=True))
    for i, axis in enumerate(ct_grid.axes):
        given, wanted = grid.centres_mm(axis), ct_grid.centres_mm(axis)
        inside = (wanted > given[0] - _ROUNDING) & (wanted < given[-1] + _ROUNDING)
        places = np.interp(wanted, given, np.arange(given.size))
        low = np.floor(places + _ROUNDING).astype(int)
        share = np.where(places - low < _ROUNDING, 0, places - low)
        steps[i, : wanted.size] = np.transpose([low, low + (share > 0)]) * strides[axis]
        weights[i, : wanted.size] = np.transpose([1 - share, share]) * inside[:, None]
    return steps, weights


@kernel
def _are_corners(voxels: Ints, rows: int, columns: int, is_between: Bools, mask: Bools) -> Bools:
    found, plane = np.empty(voxels.size, np.bool_), rows * columns
    start, i, j = -columns, 0, 0
    for n, voxel in enumerate(voxels):
        if not 0 <= voxel - start < columns:
            i, j = divmod(voxel // columns, rows)
            start = (i * rows + j) * columns
        found[n] = not (
            (is_between[0, i] and mask[voxel - plane] and mask[voxel + plane])
            or (is_between[1, j] and mask[voxel - columns] and mask[voxel + columns])
            or (is_between[2, voxel - start] and mask[voxel - 1] and mask[voxel + 1])
        )
    return found


@kernel
def _corners(
    voxels: Ints, rows: int, columns: int, steps: Ints, weights: Floats
) -> tuple[Ints, Floats]:
    """The eight dose voxels round each CT voxel, and their shares in it."""
    corners, shares = np.empty((voxels.size, 8), np.int32), np.empty((voxels.size, 8))
    for n, voxel in enumerate(voxels):
        line, k = divmod(voxel, columns)
        i, j = divmod(line, rows)
        for corner in range(8):
            a, b, c = corner // 4, corner // 2 % 2, corner % 2
            corners[n, corner] = steps[0, i, a] + steps[1, j, b] + steps[2, k, c]
            shares[n, corner] = weights[0, i, a] * weights[1, j, b] * weights[2, k, c]
    return corners, shares


@kernel
def _mark(voxels: Ints, rows: int, columns: int, steps: Ints, used: Bools) -> None:
    start, i, j = -columns, 0, 0
    for voxel in voxels:
        if not 0 <= voxel - start < columns:
            i, j = divmod(voxel // columns, rows)
            start = (i * rows + j) * columns
        for a in range(2):
            for b in range(2):
                for c in range(2):
                    used[steps[0, i, a] + steps[1, j, b] + steps[2, voxel - start, c]] = True


@kernel
def _interpolate(
    voxels: Ints,
    rows: int,
    columns: int,
    steps: Ints,
    weights: Floats,
    cube: Floats,
    zeros: bool,
    out: Floats,
) -> int:
    """Returns how many values were written. Voxels that follow each other share most work."""
    start, count, last_low, last_high, below, above = -columns, 0, 0, 0, 0.0, 0.0
    lines, shares = np.empty(4, np.int64), np.empty(4)
    for voxel in voxels:
        if not 0 <= voxel - start < columns:
            i, j = divmod(voxel // columns, rows)
            start, last_low = (i * rows + j) * columns, -1
            for n in range(4):
                lines[n] = steps[0, i, n // 2] + steps[1, j, n % 2]
                shares[n] = weights[0, i, n // 2] * weights[1, j, n % 2]
        k = np.uint64(voxel - start)
        low, high = steps[2, k, 0], steps[2, k, 1]
        if low != last_low or high != last_high:
            last_low, last_high, below, above = low, high, 0.0, 0.0
            for n in range(4):
                below += shares[n] * cube[np.uint64(lines[n] + low)]
                above += shares[n] * cube[np.uint64(lines[n] + high)]
        value = weights[2, k, 0] * below + weights[2, k, 1] * above
        out[np.uint64(count)] = value
        count += zeros or value != 0
    return count

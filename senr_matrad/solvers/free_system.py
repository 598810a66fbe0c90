"""Solve H_FF x = r_F for a positive definite H, as the set F of free variables changes.

A base set B is factored once, H_BB = LL'. A variable that joins later borders the system with its
column of H; one that leaves, with a unit column whose multiplier holds it at zero. With the borders
U, their corner C and Y = L^-1 U, only the small Schur complement is solved anew:

    h = L^-1 r_B,   (C - Y'Y) z = r_U - Y'h,   x_B = L'^-1 (h - Yz)
"""

import numpy as np
from scipy.linalg import LinAlgError, lapack

from ..runtime.arrays import Bools, Floats, Ints
from .banded import BandedFactor, block

MOST_CHANGED = 0.1  # of the factored set; beyond that a new factor is cheaper than a border


class FreeSystem:
    """Keeps L, Y and the Schur complement from one solve to the next."""

    def __init__(self, matrix: Floats, ends: Ints) -> None:
        self._matrix, self._ends = matrix, ends
        self._in_base = np.zeros(len(matrix), bool)
        self._changed: Ints = np.zeros(0, np.int64)

    def solve(self, free: Bools, right: Floats) -> Floats:
        """x with ``matrix[free][:, free] @ x[free] == right[free]``, and zero elsewhere."""
        out = np.zeros(free.size)
        if not free.any():
            return out
        differs = free != self._in_base
        new = np.setdiff1d(np.flatnonzero(differs), self._changed, assume_unique=True)
        if self._changed.size + new.size > MOST_CHANGED * self._in_base.sum():
            self._factor(free)
        elif new.size:
            self._border(new)
        right = np.where(free, right, 0).astype(np.float32)
        half = self._lower.forward(right[self._base, None])[:, 0]
        live = np.flatnonzero((free != self._in_base)[self._changed])
        if live.size:
            borders, which = self._borders[: self._changed.size], self._changed[live]
            schur = block(self._schur, live, live).T.astype(float)
            *_, values, failed = lapack.dgesv(schur, right[which] - (borders @ half)[live], 1)
            if failed:
                raise LinAlgError
            out[which] = values
            half -= out[self._changed].astype(np.float32) @ borders
        out[self._base] = self._lower.backward(half)
        return np.where(free, out, 0)

    def _factor(self, free: Bools) -> None:
        self._in_base, self._base = free.copy(), np.flatnonzero(free)
        self._lower = BandedFactor(self._matrix, self._ends, self._base)
        room = int(MOST_CHANGED * self._base.size) + 1
        self._changed = np.zeros(0, np.int64)
        self._borders = np.empty((room, self._base.size), np.float32)
        self._schur = np.empty((room, room), np.float32)

    def _border(self, new: Ints) -> None:
        first, leaving = self._changed.size, self._in_base[new]
        self._changed = changed = np.concatenate([self._changed, new])
        columns = block(self._matrix, new, self._base)
        columns[leaving] = 0
        columns[leaving, self._base.searchsorted(new[leaving])] = 1
        columns = self._lower.forward(columns.T.copy()).T
        self._borders[first : changed.size] = columns
        corner = block(self._matrix, new, changed) * np.outer(~leaving, ~self._in_base[changed])
        corner -= columns @ self._borders[: changed.size].T
        self._schur[first : changed.size, : changed.size] = corner
        self._schur[: changed.size, first : changed.size] = corner.T

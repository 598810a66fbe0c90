"""Minimise g'd + d'Hd / 2 within bounds on d, for a dense and badly conditioned H.

With the slope s = g + Hd, and F the variables that are not on a bound:

    coordinate descent   d_j <- clip(d_j - s_j / H_jj)
    block pivoting       d_F <- clip(d_F - H_FF^-1 s_F)
    splitting            x <- (H + R)^-1 (R (d - u) - g),   d <- clip(x + u),   u <- u + x - d

The first finds F roughly, but crawls along the flat valleys that overlapping spots make. After each
pivot, variables that broke a bound leave F, and those whose slope points off their bound join it.
That ends at the minimum, but takes several factors. Splitting (ADMM; Boyd et al., Found. Trends
Mach. Learn. 3, 1, 2011) takes one, and leaves out only the flattest valleys. If H is from a small
sample of the curvature, those are mostly an effect of the sample.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from .banded import BandedFactor, band_of
from .free_system import FreeSystem

Band = tuple[Ints, Ints]
_FIRST_SWEEPS, _SWEEPS = 3, 20
_MOST_SWAPS, _MOST_PIVOTS = 12, 30
_COUPLING = 0.02  # R, as a share of H's diagonal
_SPLITS, _RELAXATION = 20, 1.7


class BoxQuadratic:
    """`matrix` is H, in float32 and positive definite. One that `is_rough` is not pivoted."""

    def __init__(self, matrix: Floats, is_rough: bool = False) -> None:
        self._matrix, self._band, self._is_rough = matrix, band_of(matrix), is_rough

    def minimise(
        self, gradient: Floats, lower: Floats, upper: Floats, enough: float = np.inf
    ) -> tuple[Floats, float, bool]:
        """The step d in [lower, upper] that lowers g'd + d'Hd / 2, and by how much.

        The last result says whether d is the minimum, or near it. If coordinate descent alone
        gains `enough`, its d is not refined. The bounds hold zero.
        """
        unit = float(np.abs(gradient).max()) or 1.0  # keeps float32 in range
        start, low, high = gradient / unit, lower / unit, upper / unit
        step, slope, solved = np.zeros(start.size), start.astype(np.float32), False
        given = self._matrix, self._band

        def gain(step: Floats, slope: Floats) -> float:
            return -0.5 * float(step @ (start + slope))

        _descend(*given, slope, low, high, step, _FIRST_SWEEPS)
        is_enough = gain(step, slope) * unit**2 >= enough
        if is_enough or not self._is_rough:
            _descend(*given, slope, low, high, step, _SWEEPS - _FIRST_SWEEPS)
        if gain(step, slope) * unit**2 < enough:
            refined, its_slope = step.copy(), slope.copy()
            try:
                if self._is_rough:
                    _move(*given, its_slope, refined, self._split(start, low, high, step, slope))
                    _descend(*given, its_slope, low, high, refined, _FIRST_SWEEPS)
                solved = self._is_rough or _pivot(*given, its_slope, low, high, refined)
            except LinAlgError:  # rounding has made the matrix singular
                refined, its_slope = step, slope
            if gain(refined, its_slope) > gain(step, slope):
                step, slope = refined, its_slope
            else:
                _descend(*given, slope, low, high, step, _SWEEPS if self._is_rough else 200)
        exact = np.where(step <= low, lower, np.where(step >= high, upper, step * unit))
        return exact, gain(step, slope) * unit**2, solved

    @cached_property
    def _coupled(self) -> tuple[Floats, BandedFactor]:
        """R, and the factor of H + R."""
        coupling, every = _COUPLING * self._matrix.diagonal(), np.arange(len(self._matrix))
        return coupling, BandedFactor(self._matrix, self._band[1], every, coupling)

    def _split(
        self, gradient: Floats, lower: Floats, upper: Floats, step: Floats, slope: Floats
    ) -> Floats:
        """It goes on from a `step`, at which the model has this `slope`."""
        coupling, factor = self._coupled
        pushed = np.where((step <= lower) | (step >= upper), -slope / coupling, 0)
        for _ in range(_SPLITS):
            free = factor.solve((coupling * (step - pushed) - gradient).astype(np.float32))
            free = step + _RELAXATION * (free - step) + pushed
            step = np.clip(free, lower, upper)
            pushed = free - step
        return step


def _pivot(
    matrix: Floats, band: Band, slope: Floats, lower: Floats, upper: Floats, step: Floats
) -> bool:
    """Move `step` towards the minimum, keeping `slope` up to date; true if it gets there."""
    free = (step > lower) & (step < upper)
    system = FreeSystem(matrix, band[1])
    for swap in range(_MOST_PIVOTS):
        _move(matrix, band, slope, step, step + system.solve(free, -slope))
        outside = (step < lower) | (step > upper)
        # Swapping both ways can cycle; only dropping variables always ends.
        released = ~free & np.where(step <= lower, slope < 0, slope > 0)
        _move(matrix, band, slope, step, np.clip(step, lower, upper))
        if not outside.any() and (swap >= _MOST_SWAPS or not released.any()):
            return bool(released.sum() <= 0.005 * step.size)
        free = (free & ~outside) | (released & (swap < _MOST_SWAPS))
    return False


@kernel
def _move(matrix: Floats, band: Band, slope: Floats, step: Floats, target: Floats) -> None:
    for j in range(step.size):
        if target[j] != step[j]:
            _add_row(matrix, band, j, target[j] - step[j], slope)
            step[j] = target[j]


@kernel
def _descend(
    matrix: Floats,
    band: Band,
    slope: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
    sweeps: int,
) -> None:
    for _ in range(sweeps):
        for j in range(step.size):
            moved = min(max(step[j] - slope[j] / matrix[j, j], lower[j]), upper[j])
            if moved != step[j]:
                _add_row(matrix, band, j, moved - step[j], slope)
                step[j] = moved


@inlined
def _add_row(matrix: Floats, band: Band, j: int, factor: float, slope: Floats) -> None:
    row, change = matrix[j], np.float32(factor)
    for i in range(np.uint64(band[0][j]), np.uint64(band[1][j])):
        slope[i] += change * row[i]

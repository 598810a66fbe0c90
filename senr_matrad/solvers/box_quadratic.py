"""Minimise g'd + d'Hd / 2 within bounds on d, for a dense and badly conditioned H.

With the slope s = g + Hd, and F the variables that are not on a bound:

    coordinate descent   d_j <- clip(d_j - s_j / H_jj)
    block pivoting       d_F <- clip(d_F - H_FF^-1 s_F)

The first finds F roughly, but crawls along the flat valleys that overlapping spots make. After each
pivot, variables that broke a bound leave F, and those whose slope points off their bound join it.
"""

import numpy as np
from scipy.linalg import LinAlgError

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from .banded import band_of
from .free_system import FreeSystem

Band = tuple[Ints, Ints]
_SWEEPS = 20
_MOST_SWAPS, _MOST_PIVOTS = 12, 30


def minimise(
    matrix: Floats, gradient: Floats, lower: Floats, upper: Floats, enough: float = np.inf
) -> tuple[Floats, float, bool]:
    """The step d in [lower, upper] that lowers g'd + d' matrix d / 2, and by how much.

    The last result says whether d is the minimum. If coordinate descent alone gains `enough`,
    its d is not refined. `matrix` is float32 and positive definite; the bounds hold zero.
    """
    unit = float(np.abs(gradient).max()) or 1.0  # keeps float32 in range
    start, low, high = gradient / unit, lower / unit, upper / unit
    step, slope = np.zeros(start.size), start.astype(np.float32)

    band = band_of(matrix)

    def gain(step: Floats, slope: Floats) -> float:
        return -0.5 * float(step @ (start + slope))

    _descend(matrix, band, slope, low, high, step, _SWEEPS)
    solved = False
    if gain(step, slope) * unit**2 < enough:
        pivoted, pivoted_slope = step.copy(), slope.copy()
        try:
            solved = _pivot(matrix, band, pivoted_slope, low, high, pivoted)
        except LinAlgError:  # rounding has made the matrix singular
            pivoted, pivoted_slope = step, slope
        if gain(pivoted, pivoted_slope) > gain(step, slope):
            step, slope = pivoted, pivoted_slope
        else:
            _descend(matrix, band, slope, low, high, step, 200)
    exact = np.where(step <= low, lower, np.where(step >= high, upper, step * unit))
    return exact, gain(step, slope) * unit**2, solved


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

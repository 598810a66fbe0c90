"""What the warp reads of a patient, apart from the dose."""

import itertools
from typing import Any

import numpy as np

from ..errors import SenrError
from ..model.case import Case
from ..model.grid import Grid
from ..model.stopping_power import stopping_power
from ..model.structures import contour_mask, interior
from ..runtime.arrays import Bools, Floats, Ints

_ROUNDING = 1e-9


def density_of(case: Case) -> Floats | None:
    """Stopping power on the CT grid, or a refusal of a case that cannot be warped."""
    if case.source is not None and case.source.scatters:
        raise SenrError(
            "Errors cannot be estimated from a fine-sampling or Monte Carlo dij: beside bone or "
            "air, D95 would be wrong by tens of percent. Plan on matRad's default pencil beam and "
            "call refine, or calculate scenarios and use method 'wc'.",
            "scatteredDose",
        )
    if not case.beams:
        raise SenrError(
            "Estimating errors needs the beams, and the case has none. Save stf with the "
            "workspace, or in MATLAB pass it: senr_fluenceOptimization(..., 'ct', ct, 'stf', stf).",
            "noStf",
        )
    density = case.density
    if density is None and case.ct_hu is not None:
        density = stopping_power(case.ct_hu)
    if density is None:
        if all(beam.depth_mm is not None for beam in case.beams):
            return None
        raise SenrError(
            "Estimating errors needs the CT, and the case has none. Save ct with the workspace, "
            "or in MATLAB pass it: senr_fluenceOptimization(..., 'ct', ct, 'stf', stf).",
            "noCt",
        )
    if not (np.min(density) >= 0 and np.max(density) < np.inf):
        raise SenrError("The CT holds NaN, infinite or negative densities. Correct them.")
    return np.ascontiguousarray(density, np.float32)


class Anatomy:
    """The grids, the `density` and the contours. It does not keep the case, so it may be kept.

    `interior` is the case's. `contoured` is the union of the contours on the CT, if the dose is
    matRad's, which has no depth and no dose outside them.
    """

    def __init__(self, case: Case) -> None:
        self.grid, self.ct_grid, self.density = case.grid, case.ct_grid, density_of(case)
        self.interior = interior(case)
        self.contoured: Bools | None = None
        if case.source is not None and self.density is not None:
            self.contoured = contour_mask(case).reshape(case.ct_grid.shape)
        self.outline = Outline(case.ct_grid, self.contoured)


class Outline:
    """The ends of each line of a CT's `contoured` voxels; with None, of the whole CT."""

    def __init__(self, grid: Grid, contoured: Bools | None) -> None:
        self._grid, last = grid, grid.shape[2] - 1
        self._lines, self._ends = np.ones(grid.shape[:2], bool), np.array([[[0]], [[last]]])
        if contoured is not None:
            self._lines = np.asarray(contoured.any(axis=2))
            firsts, lasts = (
                [plane[:, ::way].argmax(axis=1) for plane in contoured] for way in (1, -1)
            )
            self._ends = np.array([firsts, last - np.array(lasts)])

    def behind_mm(self, direction: Floats) -> float:
        """How far along a beam matRad's lattice lies: one voxel behind the last contoured one."""
        grid = self._grid
        first, second, third = (grid.centres_mm(a) * direction["xyz".index(a)] for a in grid.axes)
        along = first[:, None] + (second + third[self._ends].max(axis=0))
        return float(along.max(initial=-np.inf, where=self._lines)) + max(grid.spacing_mm)


class Corners:
    """The CT voxels between which the centres of some dose-grid voxels lie.

    `cells` are their indices, shape (voxels x corners, 3). As in `resample.linear`, a neighbour
    with no share is left out, so that it does not pass on its NaN. A voxel beyond the CT gets 0,
    or if `extended` the value at the CT's edge.
    """

    def __init__(self, grid: Grid, ct_grid: Grid, voxels: Ints, extended: bool = False) -> None:
        index = dict(zip(grid.axes, np.unravel_index(voxels, grid.shape), strict=True))
        sides: list[Any] = []
        self._nearest = np.zeros(voxels.size, np.int64)
        for axis in ct_grid.axes:
            given, wanted = ct_grid.centres_mm(axis), grid.centres_mm(axis)
            places = np.interp(wanted, given, np.arange(given.size))
            low = np.floor(places + _ROUNDING).astype(np.int32)
            share = np.where(places - low < _ROUNDING, 0, places - low)
            inside = (wanted > given[0] - _ROUNDING) & (wanted < given[-1] + _ROUNDING)
            inside |= extended
            high, at = low + (share > 0), index[axis]
            sides.append([(low[at], ((1 - share) * inside)[at])])
            if share.any():
                sides[-1].append((high[at], (share * inside)[at]))
                upper = (share > 0) & (wanted - given[low] >= given[high] - wanted)
                self._nearest = 2 * self._nearest + upper[at]
        corners = list(itertools.product(*sides))
        cells = np.array([[i, j, k] for (i, _), (j, _), (k, _) in corners], np.int32)
        self.cells = np.ascontiguousarray(cells.transpose(2, 0, 1)).reshape(-1, 3)
        self._shares = np.column_stack([a * b * c for (_, a), (_, b), (_, c) in corners])

    def linear(self, values: Floats) -> Floats:
        """Each dose-grid voxel's value, given one for each of `cells`."""
        return np.einsum("ij,ij->i", values.reshape(self._shares.shape), self._shares)

    def nearest(self, values: Floats) -> Floats:
        """The same, from the nearest CT voxel."""
        at = np.arange(self._nearest.size), self._nearest
        return values.reshape(self._shares.shape)[at] * (self._shares[at] > 0)

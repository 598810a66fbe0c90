"""One beam's dose under errors, as a linear map of its nominal dose."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..influence.stack import dose_of
from ..model.case import Beam, Case
from ..model.structures import eroded, interior
from ..runtime import threads
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.memory import require_memory
from . import kriging
from .remap import Remap, shares
from .view import View, density_of

_NEIGHBOURS = 32
# Over these distances in (u, v, depth) doses are alike; they grow with voxels above 3 mm.
_LENGTHS_MM = np.array([16.0, 16.0, 9.0])
_NUGGET = 1e-5  # the share of a sample's variance that is noise
_CROWDED = 0.4  # of a voxel; of samples this close together one is kept
_STRAY = 1.25  # of a voxel; a point this far from every sample is extrapolated


class Field:
    """The voxels around one beam, as samples of its dose in (u, v, depth).

    `plain` is its dose with unit weights, and `inner` the case's `interior`.
    """

    def __init__(
        self,
        case: Case,
        beam: Beam,
        density: Floats | None,
        inner: Bools,
        plain: Floats,
        errors: Floats,
    ) -> None:
        self.spots = beam.spots
        self._side_mm = side_mm = max(case.grid.spacing_mm)
        dosed = np.flatnonzero(plain)
        reach_mm = np.linalg.norm(errors[:, :3], axis=1).max() + 3 * side_mm
        self._view = view = View(case, beam, density, dosed, reach_mm)
        deepest_mm = np.nanmax(view.depth_mm[dosed], initial=0) / (
            1 + min(errors[:, 3].min(), 0) / 100
        )
        reached = view.depth_mm <= deepest_mm + 3 * side_mm
        # matRad skips voxels at the skin, and around any that its rays missed. Taken as samples,
        # those would drag down the dose nearby.
        calculated = inner & eroded(np.isfinite(view.depth_mm), case.grid)
        self._voxels = np.flatnonzero(reached & ((plain != 0) | calculated))
        points = view.points_mm(self._voxels, np.zeros((1, 4)))[0]
        within = ((points[:, :2] >= view.window_mm[0]) & (points[:, :2] <= view.window_mm[1])).all(
            1
        )
        self._voxels, points = self._voxels[within], points[within]
        # In air, voxel after voxel has the same coordinates. One of them is enough.
        cells = np.floor(points / (_CROWDED * min(case.grid.spacing_mm))).astype(np.int64)
        cells -= cells.min(axis=0, initial=0)
        keys = np.ravel_multi_index(cells.T, cells.max(axis=0, initial=0) + 1)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        # In the grid's order, so that samples which follow each other share the cache.
        chosen, self._homes = np.unique(firsts[groups], return_inverse=True)
        self._samples = np.ascontiguousarray(points[chosen])
        self._plain = plain[self._voxels[chosen]] / plain.max()
        self._neighbours = np.empty((chosen.size, min(_NEIGHBOURS, chosen.size)), np.uint32)
        tree, ranks = cKDTree(self._samples), np.arange(self._neighbours.shape[1]) + 1
        for first in range(0, chosen.size, 20_000):
            part = slice(first, first + 20_000)
            self._neighbours[part] = tree.query(
                self._samples[part], ranks, workers=threads.count()
            )[1]
        self._sampled = self._voxels[chosen].astype(np.uint32)
        self._scales = 1 / (_LENGTHS_MM * max(1, side_mm / 3))

    def remap(self, voxels: Ints, errors: Floats, retrace: bool) -> Remap:
        """The map from the nominal dose, flat on the grid, to the dose at `voxels`.

        Rows for an error of zero stay empty: that dose is the nominal one itself.
        """
        _, places, own = np.intersect1d(voxels, self._voxels, True, return_indices=True)
        scenarios = np.flatnonzero(errors.any(axis=1))
        size = self._neighbours.shape[1]
        require_memory(
            (size + 60) * scenarios.size * own.size, f"Warping for {scenarios.size} errors"
        )
        points = self._view.points_mm(voxels[places], errors[scenarios], retrace).reshape(-1, 3)
        anchors = np.tile(self._homes[own].astype(np.int32), scenarios.size)
        distances = np.empty(anchors.size, np.float32)
        lookup = self._samples, self._neighbours
        parts = shares(anchors.size)
        threads.run(kriging.walk, [(*lookup, points[s], anchors[s], distances[s]) for s in parts])

        rows = np.add.outer(scenarios * voxels.size, places).ravel()
        strays = rows[(distances > _STRAY * self._side_mm) & (self._plain[anchors] > 0.1)]
        order = np.flatnonzero(self._plain[anchors])
        order = order[np.argsort(anchors[order], kind="stable")]
        points, anchors = points[order], anchors[order]
        units, levels = np.empty(order.size, np.float32), np.empty((order.size, size), np.int8)
        jobs = [
            (*lookup, points[s], anchors[s], self._scales, _NUGGET, units[s], levels[s])
            for s in shares(order.size)
        ]
        threads.run(kriging.weigh, jobs)
        used = np.bincount(anchors, minlength=len(self._samples)) > 0
        anchors = (np.cumsum(used, dtype=np.int32) - 1)[anchors]
        sources = self._sampled[self._neighbours[used]]
        index = np.uint32 if len(errors) * voxels.size < 2**32 else np.uint64
        return Remap(rows[order].astype(index), anchors, units, levels, sources, strays)


def fields_of(case: Case, errors: Floats) -> Iterator[Field]:
    """A field for each beam that gives dose, wide enough for `errors`."""
    density, inner = density_of(case), interior(case)
    for beam in case.beams:
        plain = beam_dose(case.matrix, beam.spots, np.ones(case.n_spots))
        if plain.any():
            yield Field(case, beam, density, inner, plain, errors)


def beam_dose(matrix: sparse.csc_array, spots: Ints, weights: Floats) -> Floats:
    """The nominal dose of some spots, flat on the grid."""
    own = np.zeros(matrix.shape[1])
    own[spots] = weights[spots]
    return dose_of(matrix, own)

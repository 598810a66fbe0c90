"""One beam's dose under errors, as a linear map of its nominal dose."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..influence.columns import dose_of
from ..influence.remap import COUNT, Remap
from ..model.case import Case
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.spots import Beam
from ..model.structures import eroded
from ..runtime import threads
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from ..runtime.memory import require_memory
from . import kriging
from .anatomy import Anatomy
from .limits import warn_of_sharp_peaks
from .neighbours import neighbours_of, walk
from .peaks import peaks_of
from .view import View

# Over these distances in (u, v, depth) doses are alike; they grow with voxels above 3 mm.
_LENGTHS_MM = np.array([16.0, 16.0, 9.0])
# Behind sharper Bragg peaks than protons', the length in depth is this many falloffs, or the least.
_FALLOFFS, _LEAST_LENGTH_MM = 3.2, 4.0
_NUGGET = 1e-5  # the share of a sample's variance that is noise
_CROWDED = 0.4  # of a voxel; of samples this close together one is kept
_STRAY = 1.25  # of a voxel; a point this far from every sample is extrapolated


class Located(NamedTuple):
    """Where errors take the voxels that a field has, which are `places` among those asked for.

    Each point's anchor is its nearest sample. The arrays begin with the axes (errors, places).
    """

    places: Ints
    points: Floats
    anchors: Ints
    distances: Floats


class Field:
    """The voxels around one beam, as samples of its dose in (u, v, depth).

    `plain` is its dose in `matrix` with unit weights, and `reach` comes from `farthest`.
    """

    def __init__(
        self, anatomy: Anatomy, beam: Beam, matrix: sparse.csc_array, plain: Floats, reach: ErrorSet
    ) -> None:
        grid, self.spots = anatomy.grid, beam.spots
        self._side_mm = side_mm = max(grid.spacing_mm)
        dosed = np.flatnonzero(plain)
        self._view = view = View(anatomy, beam, dosed, reach.largest_shift_mm + 3 * side_mm)
        deepest_mm = np.nanmax(view.depth_mm[dosed], initial=0) / (1 + reach.range_percent[0] / 100)
        reached = view.depth_mm <= deepest_mm + 3 * side_mm
        # matRad skips voxels at the skin, and around any that its rays missed. Taken as samples,
        # those would drag down the dose nearby.
        calculated = anatomy.interior & eroded(np.isfinite(view.depth_mm), grid)
        self._voxels = view.voxels[(reached & ((plain != 0) | calculated))[view.voxels]]
        points = view.points_mm(self._voxels, NOMINAL)[0]
        # In air, voxel after voxel has the same coordinates. One of them is enough.
        cells = np.floor(points / (_CROWDED * min(grid.spacing_mm))).astype(np.int64)
        cells -= cells.min(axis=0, initial=0)
        keys = np.ravel_multi_index(cells.T, cells.max(axis=0, initial=0) + 1)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        # In the grid's order, so that samples which follow each other share the cache.
        is_first = np.zeros(keys.size, bool)
        is_first[firsts] = True
        self._homes = (np.cumsum(is_first, dtype=np.int32) - 1)[firsts[groups]]
        self._samples, self._sampled = points[is_first], self._voxels[is_first].astype(np.uint32)
        self._plain = plain[self._sampled] / plain.max()
        self._neighbours = neighbours_of(self._samples, np.prod(grid.spacing_mm) ** (1 / 3))
        self.falloff_mm, self.unresolved = peaks_of(matrix, beam.spots, view.depth_mm, side_mm)
        lengths_mm = _LENGTHS_MM.copy()
        lengths_mm[2] = np.clip(_FALLOFFS * self.falloff_mm, _LEAST_LENGTH_MM, lengths_mm[2])
        self._scales = 1 / (lengths_mm * max(1, side_mm / 3))

    def locate(self, voxels: Ints, errors: ErrorSet, retrace: bool) -> Located:
        """For sorted `voxels`. See `View.points_mm` for `retrace`."""
        own = np.minimum(self._voxels.searchsorted(voxels), self._voxels.size - 1)
        places = np.flatnonzero(self._voxels[own] == voxels) if self._voxels.size else own[:0]
        require_memory(70 * len(errors) * places.size, f"Warping for {len(errors)} errors")
        points = self._view.points_mm(voxels[places], errors, retrace)
        found = np.empty(points.shape[:2], np.int32), np.empty(points.shape[:2], np.float32)
        shared = self._samples, self._neighbours, points, self._homes[own[places]]
        parts = threads.split(np.arange(places.size + 1) * len(errors), least=2000)
        threads.run(walk, [(*shared, *part, *found) for part in parts])
        return Located(places, points, *found)

    def highest_near(self, values: Floats | Bools, count: int) -> Floats:
        """For each sample, the highest of `values`, flat on the grid, among its `count` nearest."""
        return _highest(values[self._sampled].astype(np.float32), self._neighbours, count)

    def reading(self, dosed: Bools) -> Bools:
        """The samples whose neighbours include a `dosed` voxel."""
        return (self._plain != 0) & (self.highest_near(dosed, COUNT) > 0)

    def remap(
        self, voxels: Ints, errors: ErrorSet, retrace: bool, wanted: Bools | None = None
    ) -> Remap:
        """The map from the nominal dose, flat on the grid, to the dose at sorted `voxels`.

        Rows for an error of zero stay empty: that dose is the nominal one itself. So do rows
        whose anchor is not `wanted`, if that is known from `reading`.
        """
        scenarios = np.flatnonzero(~errors.is_nominal)
        moving = ErrorSet.of(errors.errors[k] for k in scenarios)
        places, points, anchors, distances = self.locate(voxels, moving, retrace)
        index = np.uint32 if len(errors) * voxels.size < 2**32 else np.uint64
        rows = np.add.outer(scenarios.astype(index) * voxels.size, places.astype(index)).ravel()
        anchors = anchors.ravel()
        far = np.flatnonzero(distances > _STRAY * self._side_mm)
        strays = rows[far[self._plain[anchors[far]] > 0.1]]

        order, counts = _by_anchor(anchors, self._plain != 0 if wanted is None else wanted)
        used = np.flatnonzero(counts)
        anchors = np.repeat(np.arange(used.size, dtype=np.int32), counts[used])
        units, levels = np.empty(order.size, np.float32), np.empty((order.size, COUNT), np.int8)
        shared = self._samples, self._neighbours[used], points.reshape(-1, 3)
        jobs = [
            (*shared, order[s], anchors[s], self._scales, _NUGGET, units[s], levels[s])
            for s in threads.shares(order.size)
        ]
        threads.run(kriging.weigh, jobs)
        return Remap(rows[order], anchors, units, levels, self._sampled[shared[1]], strays, used)

    def interpolated(
        self, doses: Floats, voxels: Ints, errors: ErrorSet, wanted: Bools
    ) -> tuple[Ints, Floats]:
        """What an untraced `remap` makes of `doses` (plans, grid), without its rounding.

        Returns the places of the voxels that the field has, and values (plans, errors, places).
        """
        places, points, anchors, _ = self.locate(voxels, errors, retrace=False)
        order, counts = _by_anchor(anchors.ravel(), wanted)
        anchors = np.repeat(np.arange(counts.size, dtype=np.int32), counts)
        out = np.zeros((len(doses), len(errors) * places.size))
        shared = self._samples, self._neighbours, points.reshape(-1, 3)
        rest = self._scales, _NUGGET, doses, self._sampled, out
        jobs = [(*shared, order[s], anchors[s], *rest) for s in threads.shares(order.size)]
        threads.run(kriging.interpolate, jobs)
        return places, out.reshape(len(doses), len(errors), places.size)


@kernel
def _highest(values: Floats, neighbours: Ints, count: int) -> Floats:
    out = values.copy()
    for i in range(values.size):
        for k in range(1, count):
            out[i] = max(out[i], values[neighbours[i, k]])
    return out


@kernel
def _by_anchor(anchors: Ints, wanted: Bools) -> tuple[Ints, Ints]:
    """The points whose anchor is `wanted`, sorted by it, and how many each sample has."""
    counts, cursors = np.zeros(wanted.size, np.int64), np.empty(wanted.size, np.int64)
    for anchor in anchors:
        counts[anchor] += wanted[anchor]
    size = 0
    for anchor in range(wanted.size):
        cursors[anchor] = size
        size += counts[anchor]
    order = np.empty(size, np.uint32)
    for i in range(anchors.size):
        if wanted[anchors[i]]:
            order[cursors[anchors[i]]] = i
            cursors[anchors[i]] += 1
    return order, counts


def farthest(*sets: ErrorSet) -> ErrorSet:
    """One error that reaches as far as all of these, and as the usual sampled ones.

    Fields that are made for the same reach give the same doses, to the last bit.
    """
    errors = sum(sets, ErrorSet((Error((7.0, 0.0, 0.0), -7.0),)))
    shift_mm, percent = errors.largest_shift_mm, float(errors.range_percent.min())
    return ErrorSet((Error((shift_mm, 0.0, 0.0), percent),))


def fields_of(case: Case, errors: ErrorSet) -> list[Field]:
    """A field for each beam that gives dose, wide enough for `errors`. They are kept."""
    reach, ones = farthest(errors), np.ones(case.n_spots)
    plains = [beam_dose(case.matrix, beam.spots, ones) for beam in case.beams]
    inputs = (
        (reach, plains, case.beams, case.grid, case.ct_grid),
        case.ct_hu if case.density is None else case.density,
        [structure.voxels for structure in case.structures],
        None if case.source is None else case.source.scatters,
    )

    def make() -> list[Field]:
        anatomy, pairs = Anatomy(case), zip(case.beams, plains, strict=True)
        return [Field(anatomy, b, case.matrix, plain, reach) for b, plain in pairs if plain.any()]

    fields = case.derived.get("fields", inputs, make)
    warn_of_sharp_peaks(case.grid, [f.falloff_mm for f in fields], [f.unresolved for f in fields])
    return fields


def beam_dose(matrix: sparse.csc_array, spots: Ints, weights: Floats) -> Floats:
    """The nominal dose of some spots, flat on the grid."""
    own = np.zeros(matrix.shape[1])
    own[spots] = weights[spots]
    return dose_of(matrix, own)

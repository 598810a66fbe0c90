"""A beam's own coordinates: where a voxel lies across the beam, and how deep in water."""

from collections.abc import Callable

import numpy as np

from ..model.error_sets import ErrorSet
from ..model.spots import Beam
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from .anatomy import Anatomy, Corners, density_of
from .tracing import traced_mm

__all__ = ["View", "density_of"]

_PARALLEL_MM = 1e7  # a source this far away gives parallel rays
_SAME_MM = 0.01


class View:
    """Gives (u, v, depth) in mm for dose-grid voxels, with u and v projected to the isocentre.

    `dosed` are the voxels that the beam reaches. `voxels` are those within `reach_mm` of them as
    the beam sees it, and `depth_mm`, flat on the grid, is known for these.
    """

    def __init__(self, anatomy: Anatomy, beam: Beam, dosed: Ints, reach_mm: float) -> None:
        grid, self._anatomy, self._frame = anatomy.grid, anatomy, beam.frame
        known = beam.isocenter_mm is not None
        self._distance_mm = min(beam.source_distance_mm if known else np.inf, _PARALLEL_MM)
        centre = np.asarray(beam.isocenter_mm) if known else grid.positions_mm(dosed[:1])[0]
        self._source_mm = centre - self._distance_mm * self._frame[0]
        self.voxels = self._around(dosed, reach_mm)

        self._retrace = anatomy.contoured is not None
        given = None if beam.depth_mm is None else np.ravel(beam.depth_mm)
        if anatomy.density is not None:
            self._behind_mm = anatomy.outline.behind_mm(self._frame[0])
            corners = Corners(grid, anatomy.ct_grid, self.voxels)
            on_ct = self._tracer(corners)(np.zeros(3))
            if given is not None:
                ours = corners.nearest(on_ct)[self.voxels.searchsorted(dosed)]
                self._retrace = bool(np.mean(np.abs(ours - given[dosed]) < _SAME_MM) > 0.9)
            # dij.radDepthCubes holds the CT's nearest depths, while the engine interpolated them.
            # So where our trace reproduces them, ours interpolated is the closer.
            if given is None or (self._retrace and grid != anatomy.ct_grid):
                given = np.full(grid.size, np.nan)
                given[self.voxels] = corners.linear(on_ct)
        assert given is not None
        self.depth_mm = given

    def _around(self, dosed: Ints, reach_mm: float) -> Ints:
        grid = self._anatomy.grid
        # What each axis of the grid adds to a voxel's (b, u, v).
        first, second, third = (
            np.outer(self._frame[:, k], grid.centres_mm(axis) - self._source_mm[k])
            for axis, k in zip(grid.axes, map("xyz".index, grid.axes), strict=True)
        )
        plane = (second[:, :, None] + third[:, None]).reshape(3, -1)

        def across(seen: Floats) -> Floats:
            return seen[1:] * (self._distance_mm / seen[0])

        planes, within = np.divmod(dosed, plane.shape[1])
        field = across(first[:, planes] + plane[:, within])
        low, high = field.min(1, keepdims=True) - reach_mm, field.max(1, keepdims=True) + reach_mm
        seen = (across(offset[:, None] + plane) for offset in first.T)
        return np.flatnonzero([((own >= low) & (own <= high)).all(axis=0) for own in seen])

    def _tracer(self, corners: Corners) -> Callable[[Floats], Floats]:
        """A function from a shift to the depths at the `corners`."""
        density, grid = self._anatomy.density, self._anatomy.ct_grid
        assert density is not None
        cells, contoured = corners.cells, self._anatomy.contoured
        # As in matRad, which gives no dose next to a voxel outside the contours.
        at = np.arange(len(cells)) if contoured is None else np.flatnonzero(contoured[*cells.T])
        wanted = cells[at]

        def trace(shift_mm: Floats) -> Floats:
            source, depths = self._source_mm + shift_mm, np.full(len(cells), np.nan, np.float32)
            plane_mm = self._behind_mm - source @ self._frame[0]
            depths[at] = traced_mm(density, grid, self._frame, source, plane_mm, wanted)
            return depths

        return trace

    def points_mm(self, voxels: Ints, errors: ErrorSet, retrace: bool = False) -> Floats:
        """Under each error, shape (errors, voxels, 3).

        With `retrace`, a shift changes the depths as it does in matRad's own tracer.
        """
        grid, nominal = self._anatomy.grid, self.depth_mm[voxels]
        depths, which = nominal[None].astype(np.float32), np.zeros(len(errors), np.int64)
        if retrace and self._retrace and errors.shifts_mm.any():
            shifts, which = np.unique(errors.shifts_mm, axis=0, return_inverse=True)
            corners = Corners(grid, self._anatomy.ct_grid, voxels)
            trace, depths = self._tracer(corners), np.tile(depths, (len(shifts), 1))
            for k in np.flatnonzero(shifts.any(axis=1)):
                traced = corners.linear(trace(shifts[k]))
                np.copyto(depths[k], traced, where=~np.isnan(traced))
        seen = (grid.positions_mm(voxels) - self._source_mm) @ self._frame.T
        moves = np.column_stack([errors.shifts_mm @ self._frame.T, 1 + errors.range_percent / 100])
        out, which = np.empty((len(errors), voxels.size, 3), np.float32), which.ravel()
        parts = threads.split(np.arange(len(errors) + 1) * voxels.size)
        shared = seen, self._distance_mm, depths
        threads.run(_project, [(*shared, which[a:b], moves[a:b], out[a:b]) for a, b in parts])
        return out


@kernel
def _project(
    seen: Floats, distance: float, depths: Floats, which: Ints, moves: Floats, out: Floats
) -> None:
    """`seen` and `moves` are along (b, u, v); a move's last entry is its factor on the depth."""
    for e in range(which.size):
        for i in range(seen.shape[0]):
            scale = distance / (seen[i, 0] - moves[e, 0])
            out[e, i, 0] = (seen[i, 1] - moves[e, 1]) * scale
            out[e, i, 1] = (seen[i, 2] - moves[e, 2]) * scale
            out[e, i, 2] = depths[which[e], i] * moves[e, 3]

"""One beam in one CT phase: the voxels that it may reach, and where they lie under an error."""

from typing import NamedTuple

import numpy as np

from ..model.error_sets import Error
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from ..runtime.lanes import LANES
from ..warp.anatomy import Corners
from ..warp.tracing import traced_mm
from .kernel import AIR, COUNTED_AIR, SCALE, WATER, U, V
from .medium import Medium
from .rays import FOOTPRINT_MM, KEPT_SHIFTS, Rays

_CELL_MM = 6.0  # across the beam; the voxels of a block are taken from one such cell
_FINER = 16  # the lattice for voxels that matRad's rays miss
_NOWHERE_MM = 1e6  # a depth that no spot reaches


class View(NamedTuple):
    """The field's voxels that it may reach under one shift, their depths and nearest rays."""

    chosen: Ints
    depths_mm: Floats
    rays: Ints


class Field:
    """Its voxels are sorted so that those of a block lie close together."""

    def __init__(self, medium: Medium, rays: Rays) -> None:
        self.rays, self._medium = rays, medium
        self._views: dict[tuple[float, ...], View] = {}
        seen = rays.frame @ (medium.grid.positions_mm(medium.voxels) - rays.source_mm).T
        cells = np.floor(seen[1:] * (rays.distance_mm / seen[0]) / _CELL_MM)
        cells -= cells.min(axis=1, initial=0, keepdims=True)
        along = (seen[0] - seen[0].min(initial=np.inf)) / 1e4
        # Row by row along v, as the tracer goes, so that it finds them in the processor's cache.
        self._places = np.argsort(cells[1] * (cells[0].max(initial=0) + 1) + cells[0] + along)
        self._seen = seen.take(self._places, axis=1)

    def leave_out(self, voxels: Ints) -> None:
        """Give no dose to these voxels of the dose grid."""
        kept = ~np.isin(self._medium.voxels[self._places], voxels)
        self._places, self._seen = self._places[kept], self._seen.compress(kept, axis=1)
        self._views = {}

    def view(self, shift_mm: tuple[float, ...]) -> View:
        if shift_mm not in self._views:
            if len(self._views) == KEPT_SHIFTS:
                self._views.popitem()
            self._views[shift_mm] = self._view(np.array(shift_mm))
        return self._views[shift_mm]

    def _view(self, shift_mm: Floats) -> View:
        rays = self.rays
        area = rays.footprint, rays.corner_mm, FOOTPRINT_MM
        chosen, nearest = _reached(self._seen, rays.frame @ shift_mm, rays.distance_mm, *area)
        return View(chosen, self._depths_mm(shift_mm, self._places.take(chosen)), nearest)

    def _depths_mm(self, shift_mm: Floats, places: Ints) -> Floats:
        medium, source_mm = self._medium, self.rays.source_mm + shift_mm
        corners = Corners(medium.grid, medium.ct_grid, medium.voxels[places], extended=True)
        plane_mm = self.rays.behind_mm - source_mm @ self.rays.frame[0]
        beam = medium.density, medium.ct_grid, self.rays.frame, source_mm
        depths = traced_mm(*beam, plane_mm, corners.cells)
        if (missed := np.flatnonzero(np.isnan(depths))).size:
            further_mm = plane_mm + 4 * max(*medium.grid.spacing_mm, *medium.ct_grid.spacing_mm)
            depths[missed] = traced_mm(*beam, further_mm, corners.cells[missed], _FINER)
        depths = corners.linear(depths).astype(np.float32)
        depths[np.isnan(depths)] = _NOWHERE_MM  # the kernel looks depths up with no check
        return depths

    def points(self, error: Error, in_grid_order: bool = False) -> tuple[Ints, Floats]:
        """Places in the medium's voxels, and the kernel's points for them, in whole blocks."""
        view, rays = self.view(error.shift_mm), self.rays
        places = self._places.take(view.chosen)
        if in_grid_order:
            order = np.argsort(places)
            places, view = places[order], View._make(each[order] for each in view)
        count = places.size
        points = np.empty((COUNTED_AIR + 1, -(-count // LANES) * LANES), np.float32)
        airs_mm = np.ascontiguousarray(rays.under(error.shift_mm).rays[:, AIR])
        shift = self._seen, rays.frame @ np.array(error.shift_mm), rays.distance_mm, airs_mm
        change = np.float32(1 + error.range_percent / 100), np.float32(error.range_mm)
        jobs = [(*shift, *change, view, s.start, s.stop, points) for s in threads.shares(count)]
        threads.run(_place, jobs)
        points[:, count:] = points[:, count - 1 : count]
        points[WATER, count:] = _NOWHERE_MM
        return places, points


@kernel
def _reached(
    seen: Floats, move: Floats, distance: float, footprint: Ints, corner: Floats, pixel: float
) -> tuple[Ints, Ints]:
    """The voxels that lie in the footprint, and their rays. `seen` and `move` are (b, u, v)."""
    chosen, rays, count = np.empty(seen.shape[1], np.int32), np.empty(seen.shape[1], np.int32), 0
    for n in range(seen.shape[1]):
        inward = distance / (seen[0, n] - move[0])
        i = np.rint(((seen[1, n] - move[1]) * inward - corner[0]) / pixel)
        j = np.rint(((seen[2, n] - move[2]) * inward - corner[1]) / pixel)
        if 0 <= i < footprint.shape[0] and 0 <= j < footprint.shape[1]:
            chosen[count], rays[count] = n, footprint[np.uint32(i), np.uint32(j)]
            count += rays[count] >= 0
    return chosen[:count].copy(), rays[:count].copy()


@kernel
def _place(
    seen: Floats,
    move: Floats,
    distance: float,
    airs: Floats,
    factor: float,
    added: float,
    view: View,
    first: int,
    stop: int,
    points: Floats,
) -> None:
    """A range error takes a depth times `factor`, plus `added`."""
    for k in range(np.uint64(first), np.uint64(stop)):
        n, air = np.uint32(view.chosen[k]), airs[np.uint32(view.rays[k])]
        scale = (seen[0, n] - move[0]) / distance
        points[U, k], points[V, k] = (seen[1, n] - move[1]) / scale, (seen[2, n] - move[2]) / scale
        points[SCALE, k], points[COUNTED_AIR, k] = scale * scale, air
        points[WATER, k] = max(view.depths_mm[k] * factor + added, np.float32(0)) + air

"""One beam in one CT phase: the voxels that it may reach, and its rays under a shift."""

from typing import NamedTuple

import numpy as np

from ..errors import SenrError
from ..model.error_sets import Error
from ..model.machine import Machine
from ..model.physics import Physics
from ..model.spots import Beam
from ..runtime.arrays import Floats, Ints
from ..runtime.lanes import LANES
from ..warp.anatomy import Corners
from ..warp.tracing import along_rays, traced_mm
from . import layers, shifters
from .kernel import (
    AIR,
    COSINE,
    COUNTED_AIR,
    REACH,
    SCALE,
    SLOPE_U,
    SLOPE_V,
    WATER,
    Layers,
    Spots,
    U,
    V,
)
from .medium import Medium
from .tables import Tables

_NOZZLE_MM = 1000.0  # from the isocentre: what matRad assumes if the machine does not say
_CELL_MM = 6.0  # across the beam; the voxels of a block are taken from one such cell
_FOOTPRINT_MM = 1.0  # the pixels of the area that a beam reaches
_FINER = 16  # the lattice for voxels that matRad's rays miss
_NOWHERE_MM = 1e6  # a depth that no spot reaches
_KEPT_VIEWS = 24  # enough for the clinical test's shifts


class View(NamedTuple):
    """A field under one shift. `chosen` are the field's voxels that it may reach.

    `points` are the kernel's for them, with no range error and without the air in their depth.
    """

    chosen: Ints
    points: Floats
    rays: Floats
    variances_mm2: Floats
    cut_offs: Floats


class Field:
    """`energies` is each spot's place in `tables`. `voxels` are places in the medium's."""

    def __init__(
        self,
        medium: Medium,
        machine: Machine,
        beam: Beam,
        physics: Physics,
        tables: Tables,
        energies: Ints,
    ) -> None:
        assert beam.positions_mm is not None and beam.isocenter_mm is not None
        self.beam, self._medium, self._machine = beam, medium, machine
        self._physics, self._tables, self._energies = physics, tables, energies
        self._frame, self._distance_mm = beam.frame, beam.source_distance_mm
        self._source_mm = beam.isocenter_mm - self._distance_mm * self._frame[0]
        self._behind_mm = medium.outline.behind_mm(self._frame[0])
        places, self._rays = np.unique(beam.positions_mm @ (1, 1j), return_inverse=True)
        self._places_mm = np.column_stack([places.real, places.imag])
        self._thick_mm: Floats = np.zeros(energies.size)
        if beam.range_shifters_mm is not None:
            self._thick_mm = beam.range_shifters_mm
        kinds, self._layers = np.unique(energies + 1j * self._thick_mm, return_inverse=True)
        self._layer_energies = kinds.real.astype(np.int32)
        offsets_mm = np.array([data.offset_mm for data in tables.energies])
        self._added_mm = (kinds.imag - offsets_mm[self._layer_energies]).astype(np.float32)
        self._views: dict[tuple[float, ...], View] = {}
        seen = (medium.grid.positions_mm(medium.voxels) - self._source_mm) @ self._frame.T
        across = seen[:, 1:] * (self._distance_mm / seen[:, :1])
        cells = np.floor(across / _CELL_MM)
        cells -= cells.min(axis=0, initial=0)
        along = (seen[:, 0] - seen[:, 0].min(initial=np.inf)) / 1e4
        self.voxels = np.argsort(
            cells[:, 0] * (cells[:, 1].max(initial=0) + 1) + cells[:, 1] + along
        )
        self._seen = np.ascontiguousarray(seen[self.voxels].T)
        self._draw_footprint()

    def leave_out(self, voxels: Ints) -> None:
        """Give no dose to these voxels of the dose grid."""
        kept = ~np.isin(self._medium.voxels[self.voxels], voxels)
        self.voxels, self._seen, self._views = self.voxels[kept], self._seen[:, kept], {}

    def _draw_footprint(self) -> None:
        """Each pixel's nearest ray, or -1 if none reaches it.

        matRad traces only near the rays, and measures that behind the patient.
        """
        plane_mm = self._behind_mm - self._source_mm @ self._frame[0]
        widest_mm = 1.2 * float(np.sqrt(self._rays_at(np.zeros(3))[2].max()))  # shifts change it
        radius_mm = min(self._physics.reach_mm * self._distance_mm / plane_mm, widest_mm, 1e3)
        half = int(radius_mm / _FOOTPRINT_MM) + 1
        self._corner_mm = self._places_mm.min(axis=0) - (half + 1) * _FOOTPRINT_MM
        centres = np.rint((self._places_mm - self._corner_mm) / _FOOTPRINT_MM).astype(int)
        self._footprint = np.full(centres.max(axis=0) + half + 2, -1, np.int32)
        least = np.full(self._footprint.shape, radius_mm, np.float32)
        steps = np.arange(-half, half + 1, dtype=np.float32) * _FOOTPRINT_MM
        gaps = np.hypot(steps[:, None], steps)
        for ray, (i, j) in enumerate(centres - half):
            around = np.s_[i : i + steps.size, j : j + steps.size]
            np.copyto(self._footprint[around], ray, where=gaps <= least[around])
            np.minimum(least[around], gaps, out=least[around])

    def view(self, shift_mm: tuple[float, ...]) -> View:
        if shift_mm not in self._views:
            if len(self._views) == _KEPT_VIEWS:
                self._views.popitem()
            self._views[shift_mm] = self._view(np.array(shift_mm))
        return self._views[shift_mm]

    def _view(self, shift_mm: Floats) -> View:
        along, *across = self._seen - (self._frame @ shift_mm)[:, None]
        scale = along / self._distance_mm
        across_mm = np.array(across) / scale
        pixels = np.rint((across_mm - self._corner_mm[:, None]) / _FOOTPRINT_MM).astype(np.intp)
        flat = np.ravel_multi_index(tuple(pixels), self._footprint.shape, mode="clip")
        chosen = np.flatnonzero((nearest := self._footprint.take(flat)) >= 0)
        rays, variances, cut_offs = self._rays_at(shift_mm)
        points = np.empty((COUNTED_AIR + 1, chosen.size), np.float32)
        points[[U, V]], points[SCALE] = across_mm[:, chosen], scale[chosen] ** 2
        points[WATER] = self._depths_mm(shift_mm, self._medium.voxels[self.voxels[chosen]])
        points[COUNTED_AIR] = rays[:, AIR][nearest[chosen]]
        return View(chosen.astype(np.int32), points, rays, variances, cut_offs)

    def _depths_mm(self, shift_mm: Floats, voxels: Ints) -> Floats:
        medium, source_mm = self._medium, self._source_mm + shift_mm
        corners = Corners(medium.grid, medium.ct_grid, voxels, extended=True)
        plane_mm = self._behind_mm - source_mm @ self._frame[0]
        beam = medium.density, medium.ct_grid, self._frame, source_mm
        depths = traced_mm(*beam, plane_mm, corners.cells)
        if (missed := np.flatnonzero(np.isnan(depths))).size:
            further_mm = plane_mm + 4 * max(*medium.grid.spacing_mm, *medium.ct_grid.spacing_mm)
            depths[missed] = traced_mm(*beam, further_mm, corners.cells[missed], _FINER)
        return corners.linear(depths).astype(np.float32)

    def _skins_mm(self, shift_mm: Floats) -> Floats:
        """From the source to where each ray meets the skin. One that misses takes the nearest's."""
        medium, source_mm = self._medium, self._source_mm + shift_mm
        ways = self._distance_mm * self._frame[0] + self._places_mm @ self._frame[1:]
        density = medium.first_density
        voxels, entries_mm = along_rays(density, medium.ct_grid, source_mm, source_mm + 2 * ways)
        is_matter = (np.diff(entries_mm) > 1e-6) & (
            density.take(voxels) > self._physics.skin_density
        )
        skins_mm = entries_mm[np.arange(len(ways)), is_matter.argmax(axis=1)]
        hits = is_matter.any(axis=1)
        if not hits.any():
            return np.full(len(ways), self._distance_mm)
        gaps = np.linalg.norm(self._places_mm[~hits, None] - self._places_mm[hits], axis=2)
        skins_mm[~hits] = skins_mm[hits][gaps.argmin(axis=1)]
        return skins_mm

    def _rays_at(self, shift_mm: Floats) -> tuple[Floats, Floats, Floats]:
        """The kernel's rays, each spot's variance at the skin, and each energy's cut-offs."""
        machine, skins_mm = self._machine, self._skins_mm(shift_mm)
        variances = self._sigmas_in_air_mm(skins_mm[self._rays]) ** 2
        scatter = self._shifters_variance(skins_mm[self._rays])
        widest = np.full(len(self._tables.energies), np.nan)
        np.fmax.at(widest, self._energies, variances + scatter)
        cut_offs = self._tables.cut_offs(widest)
        if self._physics.shifter_scatter:
            variances += scatter
        rays = np.zeros((len(skins_mm), AIR + 1), np.float32)
        slopes = self._places_mm / self._distance_mm
        rays[:, [U, V]], rays[:, [SLOPE_U, SLOPE_V]] = self._places_mm, slopes
        rays[:, COSINE] = 1 / (1 + (slopes**2).sum(axis=1))
        highest = np.zeros(len(rays), int)  # as in matRad, it says how far the whole ray reaches
        np.maximum.at(highest, self._rays, self._energies)
        rays[:, REACH] = cut_offs.max(axis=1)[highest] / rays[:, COSINE]
        if self._physics.corrects_air:
            nozzle_mm = np.nan_to_num(machine.nozzle_distance_mm, nan=_NOZZLE_MM)
            air_mm = skins_mm - (self._distance_mm - nozzle_mm) - machine.fitted_air_mm
            rays[:, AIR] = layers.AIR * air_mm
        return rays, variances.astype(np.float32), cut_offs

    def _sigmas_in_air_mm(self, skins_mm: Floats) -> Floats:
        """Beyond the machine's table, a spot goes on widening as it did last."""
        assert self.beam.foci is not None
        sigmas = np.zeros(skins_mm.size)
        for kind in np.unique(kinds := self._energies + 1j * (self.beam.foci - 1)):
            data, alike = self._tables.energies[int(kind.real)], kinds == kind
            places, sizes = (t[int(kind.imag)] for t in (data.air_distances_mm, data.air_sigmas_mm))
            k = places[1:-1].searchsorted(skins_mm[alike])
            slopes = np.append(np.diff(sizes) / np.diff(places), 0)
            sigmas[alike] = sizes[k] + (skins_mm[alike] - places[k]) * slopes[k]
        return sigmas

    def _shifters_variance(self, skins_mm: Floats) -> Floats:
        """Without scatter, it is what matRad 3.2.2 counts in the cut-off alone."""
        ion, scatters = self._machine.ion, self._physics.shifter_scatter
        variances, shifted = np.zeros(skins_mm.size), self._thick_mm > 0
        if not shifted.any() or not (scatters or ion == "protons"):
            return variances
        assert self.beam.shifter_places_mm is not None and self.beam.energies_mev is not None
        if not np.isfinite(places_mm := self.beam.shifter_places_mm[shifted]).all():
            raise SenrError(
                "stf does not say where its range shifter is, and scatter depends on that. Set "
                "sourceRashiDistance in each ray's rangeShifter.",
                "unsupported",
            )
        stated = np.array([data.range_mm for data in self._tables.energies])[
            self._energies[shifted]
        ]
        if scatters:  # 3.2.2 takes the mm for cm
            stated /= 10
        by_rule = shifters.range_cm(ion, self.beam.energies_mev[shifted])
        ranges_cm, gaps_mm = (
            np.where(np.isnan(stated), by_rule, stated),
            skins_mm[shifted] - places_mm,
        )
        variances[shifted] = shifters.added_variance(
            ion, ranges_cm, self._thick_mm[shifted], gaps_mm
        )
        return variances

    def points(self, error: Error, in_grid_order: bool = False) -> tuple[Ints, Floats]:
        """Places in the medium's voxels, and the kernel's points for them, in whole blocks."""
        view = self.view(error.shift_mm)
        places, given = self.voxels[view.chosen], view.points
        if in_grid_order:
            order = np.argsort(places)
            places, given = places[order], given.take(order, axis=1)
        count = places.size
        points = np.empty((len(given), -(-count // LANES) * LANES), np.float32)
        points[:, :count], points[:, count:] = given, given[:, count - 1 :]
        depths_mm = points[WATER] * (1 + error.range_percent / 100) + error.range_mm
        points[WATER] = np.maximum(depths_mm, 0) + points[COUNTED_AIR]
        points[WATER, count:] = _NOWHERE_MM
        return places, points

    def spots(self, error: Error, weights: Floats, factors: Floats) -> tuple[Ints, Spots, Layers]:
        """The beam's spots that have weight, and the kernel's arguments for them."""
        view, tables = self.view(error.shift_mm), self._tables
        used = np.flatnonzero(weights)
        used = used[np.argsort(self._rays[used], kind="stable")]
        starts = self._rays[used].searchsorted(np.arange(len(view.rays) + 1)).astype(np.int32)
        by_spot = self._layers[used].astype(np.int32), view.variances_mm2[used]
        places = np.ascontiguousarray(view.rays[:, [U, V]].T)
        spots = Spots(
            view.rays,
            places,
            view.rays[:, COSINE].min(),
            starts,
            *by_spot,
            weights[used].astype(np.float32),
        )
        by_energy = tables.ends_mm, tables.knot_at, tables.columns, view.cut_offs
        widest = np.maximum.accumulate(view.cut_offs, axis=1)
        return (
            used,
            spots,
            Layers(self._layer_energies, self._added_mm, *by_energy, widest, factors),
        )

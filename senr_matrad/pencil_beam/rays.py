"""One beam's rays and spots under a shift, and the area that they reach."""

from typing import NamedTuple

import numpy as np

from ..errors import SenrError
from ..model.machine import Machine
from ..model.physics import Physics
from ..model.spots import Beam
from ..runtime.arrays import Floats, Ints
from ..runtime.lanes import LANES
from ..warp.tracing import along_rays
from . import layers, shifters
from .kernel import AIR, COSINE, REACH, SLOPE_U, SLOPE_V, VARIANCE, WEIGHT, Layers, Spots, U, V
from .medium import Medium
from .tables import Tables

_NOZZLE_MM = 1000.0  # from the isocentre: what matRad assumes if the machine does not say
FOOTPRINT_MM = 1.0  # the pixels of the area that a beam reaches
KEPT_SHIFTS = 24  # enough for the clinical test's
_NO_SHIFT = (0.0, 0.0, 0.0)


class Shifted(NamedTuple):
    """Each ray's columns for the kernel, each spot's variance, and each energy's cut-offs."""

    rays: Floats
    variances_mm2: Floats
    cut_offs: Floats


class Rays:
    """`energies` is each spot's place in `tables`. Nothing here depends on the medium's voxels.

    `footprint` has each pixel's nearest ray, or -1 if none reaches it. Its first pixel lies at
    `corner_mm`. `behind_mm` is how far along the beam matRad's lattice lies.
    """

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
        assert beam.foci is not None
        self.beam, self._medium, self._machine = beam, medium, machine
        self._physics, self._tables, self._energies = physics, tables, energies
        self.frame, self.distance_mm = beam.frame, beam.source_distance_mm
        self.source_mm = beam.isocenter_mm - self.distance_mm * self.frame[0]
        self.behind_mm = medium.outline.behind_mm(self.frame[0])
        places, self._rays = np.unique(beam.positions_mm @ (1, 1j), return_inverse=True)
        self._places_mm = np.column_stack([places.real, places.imag])
        self._thick_mm: Floats = np.zeros(energies.size)
        if beam.range_shifters_mm is not None:
            self._thick_mm = beam.range_shifters_mm
        kinds, self._layers = np.unique(energies + 1j * self._thick_mm, return_inverse=True)
        self._layer_energies = kinds.real.astype(np.int32)
        offsets_mm = np.array([data.offset_mm for data in tables.energies])
        self._added_mm = (kinds.imag - offsets_mm[self._layer_energies]).astype(np.float32)
        self._by_layer = np.lexsort((self._rays, self._layers))
        kinds = energies + 1j * (beam.foci - 1)
        self._by_focus = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
        self._shifted: dict[tuple[float, ...], Shifted] = {}
        self._draw_footprint()

    def _draw_footprint(self) -> None:
        """matRad traces only near the rays, and measures that behind the patient."""
        plane_mm = self.behind_mm - self.source_mm @ self.frame[0]
        widest_mm = 1.2 * float(np.sqrt(self.under(_NO_SHIFT).cut_offs.max()))  # shifts vary it
        radius_mm = min(self._physics.reach_mm * self.distance_mm / plane_mm, widest_mm, 1e3)
        half = int(radius_mm / FOOTPRINT_MM) + 1
        self.corner_mm = self._places_mm.min(axis=0) - (half + 1) * FOOTPRINT_MM
        centres = np.rint((self._places_mm - self.corner_mm) / FOOTPRINT_MM).astype(int)
        self.footprint = np.full(centres.max(axis=0) + half + 2, -1, np.int32)
        least = np.full(self.footprint.shape, radius_mm, np.float32)
        steps = np.arange(-half, half + 1, dtype=np.float32) * FOOTPRINT_MM
        gaps = np.hypot(steps[:, None], steps)
        for ray, (i, j) in enumerate(centres - half):
            around = np.s_[i : i + steps.size, j : j + steps.size]
            np.copyto(self.footprint[around], ray, where=gaps <= least[around])
            np.minimum(least[around], gaps, out=least[around])

    def under(self, shift_mm: tuple[float, ...]) -> Shifted:
        if shift_mm not in self._shifted:
            if len(self._shifted) == KEPT_SHIFTS:
                self._shifted.popitem()
            self._shifted[shift_mm] = self._under(np.array(shift_mm))
        return self._shifted[shift_mm]

    def _skins_mm(self, shift_mm: Floats) -> Floats:
        """From the source to where each ray meets the skin. One that misses takes the nearest's."""
        medium, source_mm = self._medium, self.source_mm + shift_mm
        ways = self.distance_mm * self.frame[0] + self._places_mm @ self.frame[1:]
        density = medium.first_density
        voxels, entries_mm = along_rays(density, medium.ct_grid, source_mm, source_mm + 2 * ways)
        is_matter = (np.diff(entries_mm) > 1e-6) & (
            density.take(voxels) > self._physics.skin_density
        )
        skins_mm = entries_mm[np.arange(len(ways)), is_matter.argmax(axis=1)]
        hits = is_matter.any(axis=1)
        if not hits.any():
            return np.full(len(ways), self.distance_mm)
        gaps = np.linalg.norm(self._places_mm[~hits, None] - self._places_mm[hits], axis=2)
        skins_mm[~hits] = skins_mm[hits][gaps.argmin(axis=1)]
        return skins_mm

    def _under(self, shift_mm: Floats) -> Shifted:
        machine, skins_mm = self._machine, self._skins_mm(shift_mm)
        variances = self._sigmas_in_air_mm(skins_mm[self._rays]) ** 2
        scatter = self._shifters_variance(skins_mm[self._rays])
        widest = np.full(len(self._tables.energies), np.nan)
        np.fmax.at(widest, self._energies, variances + scatter)
        cut_offs = self._tables.cut_offs(widest)
        if self._physics.shifter_scatter:
            variances += scatter
        rays = np.zeros((len(skins_mm), AIR + 1), np.float32)
        slopes = self._places_mm / self.distance_mm
        rays[:, [U, V]], rays[:, [SLOPE_U, SLOPE_V]] = self._places_mm, slopes
        rays[:, COSINE] = 1 / (1 + (slopes**2).sum(axis=1))
        highest = np.zeros(len(rays), int)  # as in matRad, it says how far the whole ray reaches
        np.maximum.at(highest, self._rays, self._energies)
        rays[:, REACH] = cut_offs.max(axis=1)[highest] / rays[:, COSINE]
        if self._physics.corrects_air:
            nozzle_mm = np.nan_to_num(machine.nozzle_distance_mm, nan=_NOZZLE_MM)
            air_mm = skins_mm - (self.distance_mm - nozzle_mm) - machine.fitted_air_mm
            rays[:, AIR] = layers.AIR * air_mm
        return Shifted(rays, variances.astype(np.float32), cut_offs)

    def _sigmas_in_air_mm(self, skins_mm: Floats) -> Floats:
        """Beyond the machine's table, a spot goes on widening as it did last."""
        sigmas = np.zeros(skins_mm.size)
        for kind, alike in self._by_focus.items():
            data = self._tables.energies[int(kind.real)]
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

    def spots(
        self, shift_mm: tuple[float, ...], weights: Floats, factors: Floats
    ) -> tuple[Ints, Spots, Layers]:
        """The beam's spots that have weight, and the kernel's arguments for them."""
        (rays, variances_mm2, cut_offs), tables = self.under(shift_mm), self._tables
        used = self._by_layer[weights[self._by_layer] != 0]
        rows = np.empty((used.size, WEIGHT + 1), np.float32)
        rows[:, :VARIANCE] = rays[self._rays[used]]
        rows[:, VARIANCE], rows[:, WEIGHT] = variances_mm2[used], weights[used]
        places = np.zeros((2, used.size + LANES), np.float32)
        places[:, : used.size] = rows[:, [U, V]].T
        starts = self._layers[used].searchsorted(np.arange(self._layer_energies.size + 1))
        by_energy = tables.ends_mm, tables.knot_at, tables.columns, cut_offs
        widest = np.maximum.accumulate(cut_offs, axis=1)
        return (
            used,
            Spots(rows, places, rays[:, COSINE].min(), starts),
            Layers(self._layer_energies, self._added_mm, *by_energy, widest, factors),
        )

"""The further spots that setup and range errors need.

A shift moves a voxel across the beam and leaves its depth as it is, and a range error scales that
depth. So a voxel needs the rays within the shift of it, and on each of them the layers from just
before its least depth to just beyond its greatest. A field's edge is at half dose, so the rays
reach one penumbra further. In the outer half of that, they end at the layers nearest to those
depths.

The penumbra is the spots' sigma in air, or the distance between rays if that is more.
"""

from collections.abc import Sequence

import numpy as np

from ..model.grid import Grid
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from ..warp.tracing import traced_mm
from .layers import air_mm, continued, focus_of
from .placement import Aim, Ray, rounded

_FWHM_IN_SIGMAS = 2.355


def seen_by(aim: Aim, grid: Grid, density: Floats, voxels: Ints) -> Floats:
    """For each voxel, its u and v at the isocentre and the depths of its two faces, in mm.

    The depths are NaN where the beam is not traced.
    """
    along_mm, across_mm = aim.seen_mm(grid.positions_mm(voxels))
    cells = np.column_stack(np.unravel_index(voxels, grid.shape))
    plane_mm = along_mm.max() + max(grid.spacing_mm)
    depths_mm = traced_mm(density, grid, aim.frame, aim.source_mm, plane_mm, cells)
    direction = aim.frame[0, ["xyz".index(axis) for axis in grid.axes]]
    half_mm = density.reshape(-1)[voxels] * np.linalg.norm(direction * grid.spacing_mm) / 2
    return np.column_stack([across_mm, depths_mm - half_mm, depths_mm + half_mm])


def widened(rays: Sequence[Ray], aim: Aim, seen: Floats, reach: Sequence[float]) -> list[Ray]:
    """The spots of `rays`, and those that the voxels `seen` need under errors of (mm, %)."""
    machine, spacing_mm = aim.machine, aim.spot_spacing_mm
    seen = seen[~np.isnan(seen[:, 2])]
    energies = np.concatenate([ray.energies for ray in rays])
    shifted = np.concatenate([ray.shifted for ray in rays])
    layers, of_spots = continued(machine, energies, shifted, aim.layer_spacing_mm, aim.shifter_mm)
    widths_mm = np.array([e.fwhm_mm[focus_of(e, machine, spacing_mm)] for e in machine.energies])
    penumbra_mm = max(spacing_mm, float(np.median(widths_mm[energies])) / _FWHM_IN_SIGMAS)
    shift, radius = reach[0] / spacing_mm, (reach[0] + penumbra_mm) / spacing_mm

    peaks_mm = layers.peaks_mm - air_mm(machine)
    depths_mm = seen[:, 2:] * (1 + np.array([-1, 1]) * reach[1] / 100)
    before = np.searchsorted(peaks_mm, depths_mm[:, 0], "right") - 1
    beyond = np.searchsorted(peaks_mm, depths_mm[:, 1])
    around = np.clip(np.column_stack([before, beyond]), 0, peaks_mm.size - 1)
    nearest = np.searchsorted((peaks_mm[:-1] + peaks_mm[1:]) / 2, depths_mm)

    across = seen[:, :2] / spacing_mm
    present = np.repeat([ray.steps for ray in rays], [ray.energies.size for ray in rays], axis=0)
    covered, pad = np.vstack([rounded(across), present]), int(radius) + 2
    corner = covered.min(axis=0) - pad
    wanted = np.zeros((*(covered.max(axis=0) + pad + 1 - corner), peaks_mm.size), bool)
    _mark(wanted, corner, across, (shift + radius) / 2, around)
    _mark(wanted, corner, across, radius, nearest)
    wanted[*(present - corner).T, of_spots] = True

    # matRad's dose calculation takes a ray's energies to be distinct and rising. So the spots
    # behind the range shifter get a ray of their own, at the same place.
    wider = []
    for i, j in np.argwhere(wanted.any(axis=2)):
        for kind in (layers.shifted, ~layers.shifted):
            if (chosen := wanted[i, j] & kind).any():
                spots = layers.energies[chosen], layers.shifted[chosen]
                wider.append(Ray(corner + np.array([i, j]), *spots))
    return wider


@kernel
def _mark(wanted: Bools, corner: Ints, across: Floats, radius: float, layers: Ints) -> None:
    """On each ray within `radius` of a voxel, want its layers from the first to the last."""
    for n in range(len(across)):
        u, v = across[n, 0], across[n, 1]
        for i in range(int(np.floor(u - radius)), int(np.ceil(u + radius)) + 1):
            for j in range(int(np.floor(v - radius)), int(np.ceil(v + radius)) + 1):
                if np.sqrt((i - u) ** 2 + (j - v) ** 2) <= radius:
                    for k in range(layers[n, 0], layers[n, 1] + 1):
                        wanted[i - corner[0], j - corner[1], k] = True

"""Spots where matRad 3.2.2's generator for particle IMPT places them.

Rays on a square lattice cover the targets as the beam sees them. Each ray gets the energies whose
Bragg peaks lie between its entry into the targets and its exit, in water-equivalent depth.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.grid import Grid
from ..model.machine import Machine
from ..runtime.arrays import Bools, Floats, Ints, united
from ..warp.tracing import along_rays
from .layers import AIR, peaks_mm, thinned

_SHIFTER_STEP_MM = 10.0
_TINY = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Aim:
    """A beam that has no spots yet.

    Attributes
    ----------
    frame
        The unit vectors b, u and v, as rows.
    shifter_mm
        The range shifter that moves in for depths that no energy has without one; 0 for none.
        One that stays in is part of `machine`.
    shifts_mm
        Each ray is traced with the isocentre moved by each of these rows.
    fills_rows
        Whether the gaps within each row of rays are tried too.
    """

    machine: Machine
    frame: Floats
    isocentre_mm: Floats
    spot_spacing_mm: float
    layer_spacing_mm: float
    shifter_mm: float
    shifts_mm: Floats
    fills_rows: bool = False

    @property
    def source_mm(self) -> Floats:
        return self.isocentre_mm - self.machine.source_distance_mm * self.frame[0]

    def seen_mm(self, points_mm: Floats) -> tuple[Floats, Floats]:
        """How far along the beam points are from the source, and their (u, v) at the isocentre."""
        turned = (points_mm - self.isocentre_mm) @ self.frame.T
        along_mm = self.machine.source_distance_mm + turned[:, 0]
        return along_mm, turned[:, 1:] * self.machine.source_distance_mm / along_mm[:, None]


class Ray(NamedTuple):
    """Its (u, v) in spot spacings, and its spots: their places in the machine's energies.

    `entry_mm` is the way from the source to the CT, or NaN if the ray was not traced.
    """

    steps: Ints
    energies: Ints
    shifted: Bools
    entry_mm: float = np.nan


def rounded(values: Floats) -> Ints:
    """Halves go away from zero, as in MATLAB."""
    return np.trunc(values + np.copysign(0.5, values)).astype(np.int64)


def with_margin(target: Ints, body: Bools, grid: Grid, margin_mm: Floats) -> Ints:
    """Voxels grown inside the flat mask `body` by an (x, y, z) margin, and at least by one."""
    sides = np.array(grid.spacing_mm)
    counts = rounded(np.maximum(margin_mm[["xyz".index(a) for a in grid.axes]], sides) / sides)
    mask = np.zeros(grid.size, bool)
    mask[target] = True
    newest = target
    for step in range(counts.max()):
        cells = np.transpose(np.unravel_index(newest, grid.shape))
        # matRad grows nothing from a voxel on the CT's border.
        near = newest[((cells > 0) & (cells < np.subtract(grid.shape, 1))).all(axis=1)]
        for stride in np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])[counts > step]:
            near = united([near - stride, near, near + stride])
        newest = near[body[near] & ~mask[near]]
        mask[newest] = True
    return np.flatnonzero(mask)


def placed_rays(aim: Aim, grid: Grid, densities: Sequence[Floats], target: Ints) -> list[Ray]:
    """The rays for the voxels `target`, through each of the CT phases' `densities`."""
    machine, steps = aim.machine, _lattice(aim, grid, target)
    is_target = np.zeros(grid.size, bool)
    is_target[target] = True
    # As in matRad, a ray ends as far behind the isocentre as the source is before it.
    ways_mm = machine.source_distance_mm * aim.frame[0]
    ways_mm = 2 * (ways_mm + aim.spot_spacing_mm * steps @ aim.frame[1:])
    passages: list[list[Floats]] = [[] for _ in steps]
    nearest_mm = np.full(len(steps), np.inf)
    for source_mm in aim.source_mm + aim.shifts_mm:
        for r, entry_mm, voxels, lengths_mm in _crossed(grid, source_mm, ways_mm):
            nearest_mm[r] = min(nearest_mm[r], entry_mm)
            if not (inside := is_target[voxels]).any():
                continue
            air_mm = entry_mm + machine.nozzle_distance_mm - machine.source_distance_mm
            for density in densities:
                water_mm = lengths_mm * density.reshape(-1)[voxels]
                passages[r].append(
                    _passages(water_mm, inside) + AIR * (air_mm - machine.fitted_air_mm)
                )

    is_single = len(densities) == len(aim.shifts_mm) == 1
    peaks, rays = peaks_mm(machine), []
    for place, found, entry_mm in zip(steps, passages, nearest_mm, strict=True):
        if found:
            # With one scenario, matRad also fills the gaps between a ray's passages.
            spans = [(found[0][:, 0].min(), found[0][:, 1].max())] if is_single else _joined(found)
            spots = _spots(spans, peaks, aim.shifter_mm)
            rays.append(Ray(place, *spots, entry_mm))
    return _thinned([ray for ray in rays if ray.energies.size], aim)


def shifter_place_mm(rays: Sequence[Ray], aim: Aim, grid: Grid, thick_mm: float) -> float:
    """From the source: the nearest of the places that matRad gives the shifters of these rays.

    With no such rays, it is in front of the whole CT.
    """
    corners_mm = np.array(list(itertools.product(*(grid.centres_mm(a)[[0, -1]] for a in "xyz"))))
    entry_mm = min((ray.entry_mm for ray in rays), default=aim.seen_mm(corners_mm)[0].min())
    steps = rounded(np.array((entry_mm - 2 * thick_mm) / _SHIFTER_STEP_MM))
    return _SHIFTER_STEP_MM * float(steps)


def _lattice(aim: Aim, grid: Grid, target: Ints) -> Ints:
    """The rays to try, sorted by u and then by v."""
    steps = rounded(aim.seen_mm(grid.positions_mm(target))[1] / aim.spot_spacing_mm)
    pad = 0
    if aim.spot_spacing_mm < max(grid.spacing_mm):  # or rays would pass between voxels' centres
        pad = int(max(grid.spacing_mm) / aim.spot_spacing_mm)
    corner = steps.min(axis=0) - pad
    tried = np.zeros(steps.max(axis=0) + pad + 1 - corner, bool)
    tried[tuple((steps - corner).T)] = True
    for axis in (0, 1):
        tried = np.any([np.roll(tried, k, axis) for k in range(-pad, pad + 1)], axis=0)
    if aim.fills_rows:
        tried = np.logical_or.accumulate(tried) & np.logical_or.accumulate(tried[::-1])[::-1]
    return np.argwhere(tried) + corner


def _crossed(
    grid: Grid, source_mm: Floats, ways_mm: Floats
) -> Iterator[tuple[int, float, Ints, Floats]]:
    """Each ray that meets the CT: its number, the mm to the CT, its voxels, and its mm in each."""
    order, water = ["xyz".index(a) for a in grid.axes], np.broadcast_to(np.float32(1), grid.shape)
    start = (source_mm[order] - grid.origin_mm) / grid.spacing_mm + 0.5
    per_mm = ways_mm[:, order] / np.linalg.norm(ways_mm, axis=1, keepdims=True) / grid.spacing_mm
    paths, entries_mm = along_rays(water, grid, source_mm, source_mm + ways_mm)
    for r, count in enumerate((paths >= 0).sum(axis=1)):
        if not count:
            continue
        borders_mm = entries_mm[r, : count + 1]
        lengths_mm = np.diff(borders_mm)
        is_crossed = lengths_mm > _TINY  # through an edge, a ray only touches a voxel
        cells = start + np.outer((borders_mm[:-1] + lengths_mm / 2)[is_crossed], per_mm[r])
        voxels = np.ravel_multi_index(tuple((cells + _TINY).astype(int).T), grid.shape, "clip")
        yield r, borders_mm[0], voxels, lengths_mm[is_crossed]


def _passages(water_mm: Floats, inside: Bools) -> Floats:
    """The depths of entry and exit for each run of a ray's voxels that are `inside`."""
    middles_mm = np.cumsum(water_mm) - water_mm / 2
    # At the CT's faces, the first and last borders between two voxels stand in.
    borders_mm = (middles_mm[:-1] + middles_mm[1:]) / 2 if inside.size > 1 else middles_mm
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return borders_mm[np.clip(changes - 1, 0, borders_mm.size - 1)].reshape(-1, 2)


def _joined(scenarios: Sequence[Floats]) -> list[tuple[float, float]]:
    """The n-th passages of all scenarios make one span, and spans that overlap are joined."""
    spans: list[tuple[float, float]] = []
    for n in range(max(map(len, scenarios))):
        nth = np.array([passages[n] for passages in scenarios if n < len(passages)])
        entry_mm, exit_mm = nth[:, 0].min(), nth[:, 1].max()
        while spans and entry_mm < spans[-1][1]:
            before = spans.pop()
            entry_mm, exit_mm = min(entry_mm, before[0]), max(exit_mm, before[1])
        spans.append((entry_mm, exit_mm))
    return spans


def _spots(
    spans: Sequence[tuple[float, float]], peaks: Floats, shifter_mm: float
) -> tuple[Ints, Bools]:
    """A ray's energies, and which of them go through the range shifter."""
    behind = np.maximum(peaks - shifter_mm, 0)
    chosen = []
    for entry_mm, exit_mm in spans:
        chosen.append((behind >= entry_mm) & (behind < peaks.min()))
        chosen.append((peaks >= entry_mm) & (peaks <= exit_mm))
    rows, energies = np.nonzero(chosen)
    return energies, rows % 2 == 0


def _thinned(rays: Sequence[Ray], aim: Aim) -> list[Ray]:
    if not rays:
        return []
    used = np.concatenate([ray.energies for ray in rays])
    is_layer, left = thinned(aim.machine, used, aim.layer_spacing_mm), []
    for ray in rays:
        if (kept := is_layer[ray.energies]).any():
            left.append(ray._replace(energies=ray.energies[kept], shifted=ray.shifted[kept]))
    return left

"""The CT voxels that the beams cross on their way to the far side of the targets."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Ints
from .case import Structure
from .grid import Grid
from .spots import Beam

NOTICED_MM = 1.0  # of range, which is about what a CT's voxels resolve
_AROUND_MM = 5.0  # how far spots and their penumbra reach beyond a target
_RAYS_APART_MM = 3.0
_MOST_VOXELS = 20_000  # of the targets, which is enough to aim at them

Reading = Callable[[Ints], Any]  # a value for each of some CT voxels


class Paths:
    """Rays are sampled in even steps. They need no spots, so they serve a case without stf too."""

    def __init__(self, grid: Grid, structures: Sequence[Structure], beams: Sequence[Beam]) -> None:
        targets = [each.voxels for each in structures if each.kind == "target"]
        voxels = np.concatenate([np.zeros(0, int), *targets])
        points_mm = grid.positions_mm(voxels[:: voxels.size // _MOST_VOXELS + 1])
        self._step_mm = max(min(grid.spacing_mm) / 2, 1.0)
        self._beams = {
            number: _sampled(grid, beam, _ends_mm(beam, points_mm), self._step_mm)
            for number, beam in enumerate(beams, start=1)
            if beam.spots.size and voxels.size
        }

    def most_mm(self, reading: Reading) -> tuple[int, float]:
        """The largest integral of a reading along any ray, after the number of that ray's beam."""
        sums = {
            number: float(np.bincount(rays, reading(voxels)).max(initial=0)) * self._step_mm
            for number, (rays, voxels) in self._beams.items()
        }
        return max(sums.items(), key=lambda each: each[1], default=(0, 0.0))

    def highest(self, reading: Reading) -> float:
        return max(float(reading(voxels).max(initial=0)) for _, voxels in self._beams.values())


def _ends_mm(beam: Beam, points_mm: Floats) -> Floats:
    """The deepest point of the widened targets in each cell of a lattice across the beam."""
    offsets = _AROUND_MM * np.array([[1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
    seen = (points_mm @ beam.frame.T + offsets[:, None]).reshape(-1, 3)
    seen = seen[np.argsort(-seen[:, 0])]
    cells = np.rint(seen[:, 1:] / _RAYS_APART_MM) @ (1, 2**20)
    return seen[np.unique(cells, return_index=True)[1]] @ beam.frame


def _sampled(grid: Grid, beam: Beam, ends_mm: Floats, step_mm: float) -> tuple[Ints, Ints]:
    """For each sample within the CT, its ray and its voxel."""
    ways = np.broadcast_to(-beam.direction, ends_mm.shape)
    if beam.isocenter_mm is not None:
        ways = ways + (beam.isocenter_mm - ends_mm) / beam.source_distance_mm
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
    longest_mm = np.linalg.norm(np.multiply(grid.shape, grid.spacing_mm))
    steps_mm = np.arange(step_mm / 4, longest_mm, step_mm, dtype=np.float32)
    voxels = np.zeros((len(ends_mm), steps_mm.size), np.int32)
    within = np.ones(voxels.shape, bool)
    for axis, count, side_mm, origin_mm in zip(
        grid.axes, grid.shape, grid.spacing_mm, grid.origin_mm, strict=True
    ):
        k = "xyz".index(axis)
        first, rate = (np.float32(v / side_mm) for v in (ends_mm[:, [k]] - origin_mm, ways[:, [k]]))
        index = np.rint(first + rate * steps_mm).astype(np.int32)
        within &= (index >= 0) & (index < count)
        voxels = voxels * count + index
    return np.nonzero(within)[0], voxels[within]

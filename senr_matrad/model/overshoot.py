"""How far voxels lie past the targets, along a beam."""

from collections.abc import Iterable

import numpy as np

from ..runtime.arrays import Floats, Ints
from .case import Case
from .resample import nearest_voxels
from .spots import Beam

FAR_MM = (
    20.0  # past the targets; in tissue, the margins for errors and a peak's fall-off end sooner
)
_BESIDE_MM = 6.0  # a ray that passes this near a target is needed to cover it under a shift


def past_targets_mm(case: Case, targets: Iterable[int], beam: Beam, voxels: Ints) -> Floats:
    """For dose-grid `voxels`, the distance from the last of the `targets` on their ray.

    It is negative before that point, and is no water-equivalent depth: a beam that runs on through
    lung gets far. A ray that misses the targets counts from where the nearest one leaves them.
    """
    from scipy import ndimage  # slow to load

    drawn = np.concatenate([case.structures[place].voxels for place in targets])
    inside = nearest_voxels(drawn, case.ct_grid, case.grid)
    points_mm = case.grid.positions_mm(inside) if inside.size else case.ct_grid.positions_mm(drawn)
    cell_mm = min(case.grid.spacing_mm)
    target_mm, target_cells = _seen(beam, points_mm, cell_mm)
    along_mm, cells = _seen(beam, case.grid.positions_mm(voxels), cell_mm)
    widening = round(max(_BESIDE_MM, *case.grid.spacing_mm) / cell_mm)
    first = target_cells.min(axis=0) - widening
    shape = target_cells.max(axis=0) + widening + 1 - first
    last_mm = np.full(shape, -np.inf)
    np.maximum.at(last_mm, tuple((target_cells - first).T), target_mm)
    last_mm = ndimage.maximum_filter(last_mm, 2 * widening + 1)
    nearest = ndimage.distance_transform_edt(
        np.isinf(last_mm), return_distances=False, return_indices=True
    )
    return along_mm - last_mm[tuple(nearest)][tuple(np.clip(cells - first, 0, shape - 1).T)]


def _seen(beam: Beam, points_mm: Floats, cell_mm: float) -> tuple[Floats, Ints]:
    """Each point's place along the beam, and its ray's cell in a lattice across the beam."""
    if beam.isocenter_mm is None:
        seen = points_mm @ beam.frame.T
    else:
        seen = (points_mm - beam.isocenter_mm) @ beam.frame.T
        seen[:, 1:] /= 1 + seen[:, :1] / beam.source_distance_mm
    return seen[:, 0], np.floor(seen[:, 1:] / cell_mm + 0.5).astype(int)

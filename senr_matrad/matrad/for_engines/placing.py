"""The targets on which pyRadPlan places spots.

It takes only a contour, so the targets are grown in mm. That falls short in lung, where matRad's
spots are placed by water-equivalent depth (+senr/+spots/widened.m).
"""

from collections.abc import Sequence

import numpy as np

from ...errors import SenrError
from ...model.case import Structure
from ...model.grid import Grid
from ...runtime.arrays import Floats, Ints

_PENUMBRA_MM, _COLUMN_MM = 3.0, 10.0


def target_voxels(structures: Sequence[Structure]) -> Ints:
    """As in matRad: those of the targets with objectives, or of all if none has any."""
    targets = [s for s in structures if s.kind == "target"]
    drawn = [s.voxels for s in [s for s in targets if s.objectives] or targets if s.voxels.size]
    if not drawn:
        raise SenrError(
            "cst has no target with voxels, so no spots can be placed. Give a structure the type "
            "TARGET.",
            "noTarget",
        )
    return np.unique(np.concatenate(drawn))


def widened(
    structures: Sequence[Structure], grid: Grid, frames: Sequence[Floats], reach: Sequence[float]
) -> Ints:
    """Target voxels, grown inside the contours for errors of (mm, %), in the beams' `frames`."""
    from scipy.ndimage import binary_dilation

    target, body = target_voxels(structures), np.zeros(grid.size, bool)
    for structure in structures:
        body[structure.voxels] = True
    points = grid.positions_mm(np.concatenate([target, np.flatnonzero(body)]))
    depth_mm = max(_deepest(points @ frame.T, target.size) for frame in frames)
    sides = np.array(grid.spacing_mm)
    radii = max(reach[0], reach[1] / 100 * depth_mm) + np.maximum(_PENUMBRA_MM - sides, 0)
    counts = np.floor(radii / sides + 1e-6).astype(int)
    offsets = np.moveaxis(np.indices(2 * counts + 1), 0, -1) - counts
    ball = ((offsets * sides / np.maximum(radii, 1e-9)) ** 2).sum(axis=-1) <= 1 + 1e-6
    mask = np.zeros(grid.size, bool)
    mask[target] = True
    return np.flatnonzero(binary_dilation(mask.reshape(grid.shape), ball).ravel() & body)


def _deepest(seen: Floats, n_target: int) -> float:
    """The longest way from the skin to one of the first points, in a beam's (b, u, v)."""
    across = np.floor(seen[:, 1:] / _COLUMN_MM).astype(int)
    across -= across.min(axis=0)
    skin = np.full(across.max(axis=0) + 1, np.inf)
    np.minimum.at(skin, tuple(across.T), seen[:, 0])
    return float((seen[:n_target, 0] - skin[tuple(across[:n_target].T)]).max())

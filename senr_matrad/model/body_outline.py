"""Make a body outline from the CT."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..runtime.arrays import Floats, Ints
from .grid import Grid

SKIN_HU = -500  # midway between air and water
_SHELL_MM = 4.0  # masks and the shells of couches are thinner


def body_voxels(hu: Floats, grid: Grid, anatomy: Sequence[Ints]) -> Ints:
    """The `anatomy`, and the matter that is joined to it, with each slice's cavities filled.

    The grid's first axis is z.
    """
    window = [2 * round(_SHELL_MM / side_mm / 2) + 1 for side_mm in grid.spacing_mm[1:]]
    matter = np.empty(grid.shape, bool)
    for k, plane in enumerate(hu):
        matter[k] = ndimage.maximum_filter(ndimage.minimum_filter(plane > SKIN_HU, window), window)
    labels, count = ndimage.label(matter)
    is_patient = np.zeros(count + 1, bool)
    matter[:] = False
    for voxels in anatomy:
        is_patient[labels.flat[voxels]] = True
        matter.flat[voxels] = True
    is_patient[0] = False
    for k, plane in enumerate(labels):
        gaps, _ = ndimage.label(np.pad(~(is_patient[plane] | matter[k]), 1, constant_values=True))
        matter[k] = gaps[1:-1, 1:-1] != gaps[0, 0]
    return np.flatnonzero(matter)

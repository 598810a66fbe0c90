"""Where each spot's Bragg peak lies, as its dose shows it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..runtime.arrays import Floats
from .case import Case

_STEPS = 8  # of the depth-dose curve, in one voxel
_BLUR = 0.6  # voxels: just enough that the curve does not show the planes of the grid


def bragg_peaks_mm(case: Case) -> Floats:
    """The (x, y, z) of each spot's peak, shape (spots, 3); NaN for a spot with no dose.

    The peak is where the dose, summed across the beam, is highest. A deep spot's hottest voxel
    would not do: scattering widens the spot, so that voxel can lie at the skin.
    """
    matrix, peaks = case.matrix, np.full((case.n_spots, 3), np.nan)
    points = case.grid.positions_mm(np.arange(case.grid.size))
    for beam in case.beams:
        order = ["xyz".index(axis) for axis in case.grid.axes]
        voxel_mm = np.abs(beam.direction[order] * case.grid.spacing_mm).max()
        along_mm = points @ beam.direction
        first_mm, step_mm = along_mm.min(), voxel_mm / _STEPS
        steps = np.rint((along_mm - first_mm) / step_mm).astype(np.int32)
        for spot in beam.spots:
            column = slice(*matrix.indptr[spot : spot + 2])
            voxels, doses = matrix.indices[column], matrix.data[column].clip(0)
            if not doses.any():
                continue
            depths = steps[voxels]
            curve = gaussian_filter1d(np.bincount(depths, doses), _BLUR * _STEPS, mode="constant")
            top = curve.argmax()
            near = np.abs(depths - top) <= _STEPS
            centre = np.average(points[voxels[near]], axis=0, weights=doses[near])
            beyond_mm = first_mm + top * step_mm - centre @ beam.direction
            peaks[spot] = centre + beyond_mm * beam.direction
    return peaks

"""How sharp a beam's Bragg peaks are, as its matrix shows them."""

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints

_MEASURED_SPOTS = 64  # of a beam
_SAME_DEPTH = 0.25  # of a voxel
# Upper and lower shares of a peak, which on a Gaussian edge lie as far apart as the first pair.
# With one pair alone, a sharp edge would pass whenever a voxel happened to lie within it.
_LEVELS = np.array([[0.8, 0.96, 0.9, 0.65, 0.5, 0.37], [0.2, 0.37, 0.29, 0.12, 0.07, 0.04]])


def peaks_of(
    matrix: sparse.csc_array, spots: Ints, depth_mm: Floats, side_mm: float
) -> tuple[float, float]:
    """The mean falloff in mm, and the share of spots whose falloff is shorter than a voxel.

    The falloff is the depth over which a spot's dose falls from 80% to 20% behind its peak.
    Voxels meet each peak at another depth, so the mean resolves far less than one voxel.
    """
    found = []
    for spot in np.random.default_rng(0).permutation(spots)[:_MEASURED_SPOTS]:
        column = slice(*matrix.indptr[spot : spot + 2])
        doses, top = matrix.data[column], matrix.data[column].max(initial=0)
        high = np.flatnonzero(doses > _LEVELS.min() * top)
        depths = depth_mm[matrix.indices[column][high]]
        above = (doses[high] > _LEVELS[..., None] * top) & np.isfinite(depths)
        upper, lower = np.where(above, depths, -np.inf).max(axis=2, initial=-np.inf)
        if np.isfinite(upper[0]):
            found.append(lower - upper)
    if not found:
        return np.inf, 0.0
    spans = np.array(found)
    return float(spans[:, 0].mean()), float(np.mean(spans.min(axis=1) < _SAME_DEPTH * side_mm))

"""Short names for array types, and sets of voxels."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def united(sets: Iterable[Ints]) -> Ints:
    """The sorted voxels of all these sets. `np.unique` is many times slower for a body's."""
    voxels = np.concatenate(list(sets))
    marked = np.zeros(voxels.max(initial=-1) + 1, bool)
    marked[voxels] = True
    return np.flatnonzero(marked)

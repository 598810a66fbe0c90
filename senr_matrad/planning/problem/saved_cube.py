"""Where a constraint looks: at the saved cube, which is interpolated to the CT's voxels."""

import numpy as np
from scipy import sparse

from ...model.case import Case
from ...model.interpolation import Lookup
from ...model.objectives import DoseFunction, MinMaxDose, MinMaxMeanDose
from ...runtime.arrays import Ints
from ...runtime.memory import require_memory
from .regions import Region

_BYTES_A_VOXEL = 250  # for its eight shares, while they are made


def constrained_doses(case: Case, region: Region, constraint: DoseFunction) -> sparse.csr_array:
    """The matrix from the doses at `region.read` to those that a constraint limits.

    A body outline has millions of CT voxels, so they are left out or summed where that is exact.
    """
    assert region.in_cube is not None
    ct_voxels, read = region.in_cube

    def rows(some: Ints) -> sparse.csr_array:
        require_memory(_BYTES_A_VOXEL * some.size, f"The constraint on {region.structure.name!r}")
        lookup = Lookup(case, some)
        mix = lookup.matrix()
        entries = mix.data, read.searchsorted(lookup.sources)[mix.indices], mix.indptr
        return sparse.csr_array(entries, shape=(some.size, read.size))

    if isinstance(constraint, MinMaxDose):
        # A CT voxel that lies wholly between the region's own dose voxels keeps their limits.
        lookup = Lookup(case, ct_voxels)
        edge = ct_voxels[lookup(np.isin(lookup.sources, region.voxels).astype(float)) < 1 - 1e-9]
        own = sparse.eye_array(read.size, format="csr")[read.searchsorted(region.voxels)]
        return sparse.vstack([own, rows(edge)], format="csr")
    if isinstance(constraint, MinMaxMeanDose) and constraint.robustness == "none":
        lookup, shares = Lookup(case, ct_voxels), np.zeros(read.size)
        shares[read.searchsorted(lookup.sources)] = lookup.sums() / ct_voxels.size
        return sparse.csr_array(shares[None])
    return rows(ct_voxels)

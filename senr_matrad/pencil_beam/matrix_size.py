"""How much memory a dose calculation will take, before its spots are placed."""

import math

import numpy as np

from ..model.grid import Grid
from ..model.patient import Patient
from ..runtime.arrays import Floats
from .layers import peaks_mm
from .placement import Aim

_ENTRY_BYTES = 8  # a dose in single precision, and its voxel
_VOXEL_BYTES = 300  # for its place, its depths and the rays that are traced to it


def least_grid_bytes(patient: Patient) -> float:
    """A low estimate, for the dose grid's voxels in the largest structure."""
    count = max(structure.voxels.size for structure in patient.structures)
    volume_mm3 = count * math.prod(patient.ct_grid.spacing_mm)
    return _VOXEL_BYTES * volume_mm3 / math.prod(patient.grid.spacing_mm)


def least_matrix_bytes(aim: Aim, seen: Floats, ct_grid: Grid, dose_grid: Grid) -> float:
    """A low estimate, for target voxels as `seen_by` has them.

    The spots fill the target, with no margin. Each gives dose to a cylinder from the skin to its
    peak, whose radius is the FWHM of the machine's narrowest spot.
    """
    peaks = np.unique(peaks_mm(aim.machine))
    layer_mm = max(aim.layer_spacing_mm, np.diff(peaks).max(initial=0))
    radius_mm = min(energy.fwhm_mm.min(initial=np.inf) for energy in aim.machine.energies)
    depths_mm = seen[(seen[:, 3] >= peaks[0]) & (seen[:, 2] <= peaks[-1]), 2]
    if not (layer_mm and np.isfinite(radius_mm)):
        return 0.0
    spots_a_voxel = math.prod(ct_grid.spacing_mm) / (aim.spot_spacing_mm**2 * layer_mm)
    reached_mm3 = spots_a_voxel * np.pi * radius_mm**2 * depths_mm.sum()
    return float(_ENTRY_BYTES * reached_mm3 / math.prod(dose_grid.spacing_mm))

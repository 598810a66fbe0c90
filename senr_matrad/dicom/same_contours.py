"""Whether a structure is still what we or matRad's importer made of a contour."""

import re
from collections.abc import Sequence

import numpy as np
from pydicom import Dataset
from scipy import ndimage

from ..model.case import Structure
from ..model.grid import Grid
from ..runtime.arrays import Bools, Floats
from .contours import contours_of, filled, voxels_of
from .images import side_mm
from .structure_set import mask_of

_AROUND = np.ones((3, 3), bool)


def holds(structure_set: Dataset, structure: Structure, grid: Grid) -> bool:
    """Whether it has contours of that name which give the structure's voxels, but for their rim."""
    for roi in structure_set.StructureSetROISequence:
        if _plain(roi.get("ROIName") or "") == _plain(structure.name):
            contours = contours_of(structure_set, roi)
            if np.array_equal(voxels_of(contours, grid), structure.voxels):
                return True
            if _give(contours.polygons, mask_of(structure, grid), grid):
                return True
    return False


def _plain(name: str) -> str:
    """The importer turns all but letters and digits into spaces."""
    return re.sub("[^a-zA-Z0-9]", "", name)


def _give(polygons: Sequence[Floats], mask: Bools, grid: Grid) -> bool:
    """As in matRad, a plane gets all polygons within half a slice, and these have no holes."""
    first = np.array([grid.centres_mm(axis)[0] for axis in "yx"])
    sides = np.array([side_mm(grid, axis) for axis in "yx"])
    heights = np.array([polygon[0, 2] for polygon in polygons])
    for z_mm, own in zip(grid.centres_mm("z"), mask, strict=True):
        above = ((z_mm - heights) / side_mm(grid, "z")).round(6)
        inside, rim = np.zeros_like(own), np.zeros_like(own)
        for k in np.flatnonzero((above >= -0.5) & (above < 0.5)).tolist():
            corners = (polygons[k][:, 1::-1] - first) / sides
            inside |= filled(corners, own.shape)
            rim[tuple(corners.round().astype(int).clip(0, np.subtract(own.shape, 1)).T)] = True
        # MATLAB and Octave each have their own rule for the pixels that a polygon crosses.
        if (own != inside).any() and (
            (own & ~ndimage.binary_dilation(inside | rim, _AROUND)).any()
            or (inside & ~ndimage.binary_dilation(own, _AROUND)).any()
            or (~own & ndimage.binary_erosion(inside, _AROUND)).any()
        ):
            return False
    return True

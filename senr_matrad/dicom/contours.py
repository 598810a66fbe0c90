"""From contours to the voxels whose centres they enclose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydicom import Dataset

from ..model.grid import Grid
from ..runtime.arrays import Bools, Floats, Ints

SAME_PLANE_MM = 0.05
_THICKEST_MM = 6.0  # contours that are further apart than this and a slice are separate islands
_NESTED = 0.9  # the share of a hole that lies within its outline; they may touch
_XOR = "CLOSEDPLANAR_XOR"


class Contours(NamedTuple):
    """Closed polygons, as rows of (x, y, z). With `is_xor`, every overlap is a hole."""

    polygons: list[Floats]
    is_xor: bool


def contours_of(structure_set: Dataset, roi: Dataset) -> Contours:
    """Points and open lines enclose nothing, and are left out."""
    closed = [
        contour
        for drawn in structure_set.ROIContourSequence
        if drawn.ReferencedROINumber == roi.ROINumber
        for contour in drawn.get("ContourSequence", [])
        if contour.ContourGeometricType in ("CLOSED_PLANAR", _XOR)
    ]
    # The text is split here, since pydicom would take seconds to make an object of each number.
    texts = [contour.get_item("ContourData").value for contour in closed]
    return Contours(
        [np.array(each.strip(b" \0").split(b"\\"), float).reshape(-1, 3) for each in texts if each],
        any(contour.ContourGeometricType == _XOR for contour in closed),
    )


def voxels_of(contours: Contours, grid: Grid) -> Ints:
    """On a grid with the axes "zxy". Each slice takes the nearest plane of contours."""
    planes: list[list[Floats]] = []
    for polygon in sorted(contours.polygons, key=lambda polygon: polygon[0, 2]):
        if not planes or polygon[0, 2] - planes[-1][0][0, 2] > SAME_PLANE_MM:
            planes.append([])
        planes[-1].append(polygon)
    found: list[Ints] = [np.zeros(0, np.int64)]
    if planes:
        heights = np.array([plane[0][0, 2] for plane in planes])
        for k, nearest in _planes_of_slices(heights, grid).items():
            pixels = _pixels(planes[nearest], contours.is_xor, grid)
            found.append(k * grid.shape[1] * grid.shape[2] + pixels)
    return np.concatenate(found)


def _planes_of_slices(heights: Floats, grid: Grid) -> dict[int, int]:
    """A plane is as thick as the usual step between planes, so that a volume is kept."""
    slice_mm, steps = grid.spacing_mm[0], np.diff(heights)
    thick_mm = float(np.quantile(steps, 0.5, method="lower")) if steps.size else slice_mm
    off_mm = (heights - grid.origin_mm[0] + slice_mm / 2) % slice_mm - slice_mm / 2
    is_pair_of_slices = heights.size == 2 and np.abs(off_mm).max() < SAME_PLANE_MM
    if thick_mm > _THICKEST_MM or is_pair_of_slices:
        thick_mm = slice_mm
    # A slice midway between two planes takes the upper one, however their heights are rounded.
    slices = grid.centres_mm("z") + SAME_PLANE_MM
    distances = np.abs(slices[:, None] - heights)
    gaps = np.concatenate([[np.inf], steps, [np.inf]])[np.searchsorted(heights, slices)]
    covered = (distances.min(axis=1) < thick_mm / 2) | (gaps < 1.5 * max(thick_mm, slice_mm))
    return {k: int(distances[k].argmin()) for k in np.flatnonzero(covered).tolist()}


def _pixels(polygons: Sequence[Floats], is_xor: bool, grid: Grid) -> Ints:
    """A polygon within another is a hole, and one within a hole an island. Others are joined."""
    corners = [(each[:, :2] - grid.origin_mm[1:]) / grid.spacing_mm[1:] for each in polygons]
    every, shape = np.concatenate(corners), grid.shape[1:]
    low = np.floor(every.min(axis=0)).clip(0, shape).astype(int)
    box = tuple(np.ceil(every.max(axis=0) + 1).clip(0, shape).astype(int) - low)
    masks = [filled(each - low, box) for each in corners]
    if is_xor:
        inside = np.logical_xor.reduce(masks)
    else:
        inside, larger = np.zeros(box, bool), list[Bools]()
        for mask in sorted(filter(np.any, masks), key=np.count_nonzero, reverse=True):
            around = [other for other in larger if other[mask].mean() >= _NESTED]
            if not any(np.array_equal(mask, other) for other in around):
                inside[mask] = len(around) % 2 == 0
                larger.append(mask)
    rows, columns = np.nonzero(inside)
    return (rows + low[0]) * shape[1] + columns + low[1]


def filled(corners: Floats, shape: tuple[int, ...]) -> Bools:
    """The pixels that have an odd number of the polygon's edges to their left."""
    (r0, c0), (r1, c1) = corners.T, np.roll(corners, -1, axis=0).T
    rows = np.arange(shape[0])[:, None]
    row, k = np.nonzero((r0 <= rows) != (r1 <= rows))
    column = np.ceil(c0[k] + (row - r0[k]) / (r1[k] - r0[k]) * (c1[k] - c0[k]))
    crossed = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(crossed, (row, column.clip(0, shape[1]).astype(int)), True)
    return np.logical_xor.accumulate(crossed, axis=1)[:, :-1]

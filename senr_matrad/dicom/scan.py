"""From a series of CT images to a cube of HU."""

from collections.abc import Sequence

import numpy as np
from pydicom import Dataset

from ..errors import SenrError
from ..model.grid import Grid
from ..runtime.arrays import Floats
from ..runtime.memory import require_memory
from .folder import read_file, reading

LEVEL = (1, 0, 0, 0, 1, 0)
_SAME_MM = 0.01
_UNEVEN = 0.02  # of a slice; positions are rounded


def in_order(images: Sequence[Dataset]) -> list[Dataset]:
    """From the feet to the head. A slice that was saved again under another UID counts once."""
    for image in images:
        _require_level(image)
    kept: list[Dataset] = []
    for image in sorted(images, key=height_mm):
        if not kept or height_mm(image) - height_mm(kept[-1]) > _SAME_MM:
            kept.append(image)
        elif not np.array_equal(hu_of(image), hu_of(kept[-1])):
            raise SenrError(
                f"{kept[-1].filename} and {image.filename} are different images at z = "
                f"{height_mm(image):g} mm. Keep one scan or phase of the series in the folder.",
                "ambiguous",
            )
    return kept


def height_mm(image: Dataset) -> float:
    return float(image.ImagePositionPatient[2])


def hu_of(image: Dataset) -> Floats:
    """As (rows, columns), from the file of that header."""
    with reading(image.filename):
        stored = read_file(str(image.filename)).pixel_array
        return stored * float(image.RescaleSlope) + float(image.RescaleIntercept)


def grid_of(images: Sequence[Dataset]) -> Grid:
    """That of slices in order, with the axes "zxy"."""
    heights = np.array([height_mm(image) for image in images])
    if heights.size < 2:
        raise SenrError("The CT has only one slice. Export the whole series.", "mismatch")
    planes = np.array(
        [
            [*each.ImagePositionPatient[:2], *each.PixelSpacing, each.Rows, each.Columns]
            for each in images
        ],
        float,
    )
    if np.ptp(planes, axis=0).max() > _SAME_MM:
        raise SenrError(
            "The CT's slices differ in their corner, pixels or size, as with a tilted gantry. "
            "Resample it to one straight grid in the planning system.",
            "unsupported",
        )
    even, step = np.linspace(heights[0], heights[-1], heights.size, retstep=True)
    if np.abs(heights - even).max() > _UNEVEN * step:
        steps = np.diff(heights)
        k = np.abs(steps - np.median(steps)).argmax()
        raise SenrError(
            f"The CT has a gap or uneven slices: most are {np.median(steps):g} mm apart, but z = "
            f"{heights[k]:g} mm is followed by {heights[k + 1]:g} mm. Add the missing slices, or "
            "resample the CT to even ones in the planning system.",
            "unsupported",
        )
    x, y, dy, dx, rows, columns = planes[0].tolist()
    shape = (heights.size, int(columns), int(rows))
    return Grid(shape, (float(step), dx, dy), (heights[0], x, y), "zxy")


def cube_of(images: Sequence[Dataset], grid: Grid) -> Floats:
    require_memory(24 * grid.size, "The CT")
    hu = np.empty(grid.shape, np.float32)
    for k, image in enumerate(images):
        hu[k] = hu_of(image).T
    return hu


def _require_level(image: Dataset) -> None:
    if (position := image.get("PatientPosition")) != "HFS":
        raise SenrError(
            f"The patient's position is {position or 'not stated'}, but gantry and couch angles "
            "hold here only for HFS, head first and supine. Give a CT in that position.",
            "unsupported",
        )
    if not np.allclose(np.array(image.ImageOrientationPatient, float), LEVEL, atol=1e-5):
        raise SenrError(
            "The CT's slices are tilted or mirrored. Resample it to level, axial slices in the "
            "planning system.",
            "unsupported",
        )

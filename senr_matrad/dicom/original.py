"""Find the DICOM files from which a patient was imported, and prove that they are the plan's."""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.uid import CTImageStorage, RTStructureSetStorage

from ..errors import SenrError, warn
from ..matrad.plans.for_export import PlanToExport
from ..model.grid import Grid
from ..model.resample import linear
from ..runtime.arrays import Floats
from .folder import headers_in, reading, series_for
from .images import as_slices, side_mm
from .same_contours import holds
from .scan import LEVEL, height_mm, hu_of
from .study import Slice, study_from

_SAME_HU, _SAME_MM = 1.0, 0.01


class Original(NamedTuple):
    """`structure_set` is the UID of the one that holds the plan's structures; empty if none."""

    study: dict[str, str]
    series: str
    slices: list[Slice]
    structure_set: str


class _Unfit(SenrError):
    """The message says why the files are not the plan's."""


def original_of(plan: PlanToExport, folder: Path | None) -> Original | None:
    """In `folder`, which then must hold the CT; else where matRad found it, if it is there."""
    scan = plan.imported
    if folder is not None:
        try:
            return _found(plan, folder)
        except SenrError as cause:
            raise SenrError(
                f"{cause} Name the folder from which matRad imported this patient. Or name none, "
                "and the export gets a CT of its own.",
                "mismatch",
            ) from None
    if scan is None or not scan.header:
        return None
    try:
        if scan.file is None:
            raise _Unfit("ct does not say where its DICOM files are.")
        if not os.path.isfile(scan.file):
            raise _Unfit(f"The CT was imported from {scan.file}, which is not there.")
        return _found(plan, scan.folder_of(scan.file))
    except SenrError as cause:
        warn(
            f"{cause} So the export has a CT and structures of its own. To refer to the original "
            "ones, name their folder with --original."
        )
        return None


def _found(plan: PlanToExport, folder: Path) -> Original:
    header = plan.imported.header if plan.imported else {}
    series: dict[str, dict[str, Dataset]] = {}
    sets: dict[str, Dataset] = {}
    with reading(f"The original files in {folder}"):
        for each in headers_in(folder):
            if each.SOPClassUID == RTStructureSetStorage:
                sets[each.SOPInstanceUID] = each
            elif each.SOPClassUID == CTImageStorage and all(
                each.get(name) == header[name]
                for name in {"SeriesInstanceUID", "PatientID"}.intersection(header)
            ):
                series.setdefault(each.SeriesInstanceUID, {})[each.SOPInstanceUID] = each
        if len(series) != 1:
            count = len(series) or "no"
            raise _Unfit(f"{folder} holds {count} CT series that could be the plan's.")
        ((uid, by_uid),) = series.items()
        images = sorted(by_uid.values(), key=height_mm)
        _require_same_ct(plan, images)
        slices = [Slice(height_mm(each), each.SOPClassUID, each.SOPInstanceUID) for each in images]
        study = study_from(images[0])
        if not (study["StudyInstanceUID"] and study["FrameOfReferenceUID"]):
            raise _Unfit(f"The CT in {folder} has no valid UID of its study or frame of reference.")
        drawn_on_it = [each for each in sets.values() if series_for(each, {uid: images})]
        return Original(study, uid, slices, _structure_set(plan, drawn_on_it))


def _require_same_ct(plan: PlanToExport, images: Sequence[Dataset]) -> None:
    """Resample the scan as matRad does, and compare every voxel."""
    grid, hu = plan.grid, np.nan_to_num(as_slices(plan.hu, plan.grid), nan=-1000)
    for image in images:
        along = np.array(image.ImageOrientationPatient, float)
        position = image.get("PatientPosition")
        if position != "HFS" or not np.allclose(along, LEVEL, atol=1e-5):
            raise _Unfit("The original CT is not one of level slices in the position HFS.")
    sides = (1, side_mm(grid, "y"), side_mm(grid, "x"))
    corner = (0, grid.centres_mm("y")[0], grid.centres_mm("x")[0])
    ours = Grid((1, hu.shape[1], hu.shape[2]), sides, corner, "zyx")

    @lru_cache(2)
    def plane(k: int) -> Floats:
        image, values = images[k], hu_of(images[k])
        x, y, _ = map(float, image.ImagePositionPatient)
        # With its edges repeated, rounding cannot put one of our voxels outside the scan.
        dy, dx = map(float, image.PixelSpacing)
        values = np.pad(values, 1, "edge")
        shape = (1, image.Rows + 2, image.Columns + 2)
        return linear(values, Grid(shape, (1, dy, dx), (0, y - dy, x - dx), "zyx"), ours)[0]

    heights = np.array([height_mm(image) for image in images])
    # matRad cuts the HU off where its table of stopping powers ends.
    lowest, highest = hu.min(), hu.max()
    for z_mm, own in zip(grid.centres_mm("z"), hu, strict=True):
        low, share = divmod(float(np.interp(z_mm, heights, np.arange(heights.size))), 1)
        scanned = (1 - share) * plane(int(low)) + share * plane(int(low) + (share > 0))
        inside = heights[0] - _SAME_MM < z_mm < heights[-1] + _SAME_MM
        if not inside or np.abs(scanned.clip(lowest, highest) - own).max() > _SAME_HU:
            raise _Unfit(
                f"At z = {z_mm:g} mm the plan's CT differs from the original one, as it does if "
                "it was moved or its HU were changed."
            )


def _structure_set(plan: PlanToExport, sets: Sequence[Dataset]) -> str:
    if plan.stopping_powers:
        warn("The export has a structure set of its own, which carries the plan's overrides.")
        return ""
    drawn = [structure for structure in plan.structures if structure.voxels.size]
    lacks = [[s.name for s in drawn if not holds(each, s, plan.grid)] for each in sets]
    whole = [each for each, lacking in zip(sets, lacks, strict=True) if not lacking]
    if len(whole) == 1:
        return str(whole[0].SOPInstanceUID)
    cure = ""
    if whole or not sets:
        cure = " To refer to the original one, give --original a folder with the CT and that set."
        cause = f"{len(whole) or 'No'} structure sets with the original CT could be the plan's"
    else:
        names = ", ".join(repr(name.strip()) for name in min(lacks, key=len))
        cause = f"The original structure set lacks the plan's contours of {names}"
    warn(f"{cause}, so the export has a structure set of its own, on the original CT.{cure}")
    return ""

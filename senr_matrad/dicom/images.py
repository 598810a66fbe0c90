"""The CT, and the RT Dose."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.tag import Tag
from pydicom.uid import CTImageStorage, RTDoseStorage

from .._version import __version__
from ..errors import SenrError, warn
from ..matrad.plans.for_export import PlanToExport
from ..model.grid import Grid
from .study import Slice, instance, reference, uid_for
from .values import decimal, decimals, fitted

_AIR_HU = -1000
_DOSE_STEPS = 2**16 - 1  # about 1 mGy each; not every reader takes 32 bits


def as_slices(cube: NDArray[Any], grid: Grid) -> NDArray[Any]:
    """A cube on any grid as (z, y, x), which are DICOM's slices, rows and columns."""
    return cube.reshape(grid.shape).transpose([grid.axes.index(axis) for axis in "zyx"])


def side_mm(grid: Grid, axis: str) -> float:
    return grid.spacing_mm[grid.axes.index(axis)]


def own_series(grid: Grid, study: Mapping[str, str], digest: str) -> tuple[str, list[Slice]]:
    """The UID and the slices of the CT that `ct_images` writes."""
    series = uid_for("CT", digest, __version__, *study.values())
    places = enumerate(grid.centres_mm("z"))
    return series, [Slice(z, CTImageStorage, uid_for(series, str(k))) for k, z in places]


def ct_images(
    plan: PlanToExport, study: Mapping[str, str], series: str, slices: list[Slice]
) -> Iterator[Dataset]:
    """The CT as matRad has it, in whole HU."""
    hu, limits = as_slices(plan.hu, plan.grid), np.iinfo(np.int16)
    if not limits.min <= hu.min() <= hu.max() <= limits.max:
        warn("Some HU of the CT are NaN or pass 16 bits. They are written as air, or cut off.")
    for k, each in enumerate(slices):
        whole = np.nan_to_num(hu[k], nan=_AIR_HU).clip(limits.min, limits.max).round()
        image = instance(
            study,
            CTImageStorage,
            "CT",
            SOPInstanceUID=each.uid,
            SeriesInstanceUID=series,
            InstanceNumber=k + 1,
            ImageType=["DERIVED", "SECONDARY", "AXIAL"],
            PatientPosition="HFS",
            Laterality=None,
            KVP=None,
            AcquisitionNumber=None,
            RescaleIntercept=0,
            RescaleSlope=1,
            RescaleType="HU",
            **_pixels(whole.astype("<i2"), plan.grid, (k, 0, 0)),
        )
        # Each export on this CT has the same images, and one UID may not name two contents.
        del image.InstanceCreationDate, image.InstanceCreationTime
        yield image


def rt_doses(plan: PlanToExport, study: Mapping[str, str], ion_plan: Dataset) -> Iterator[Dataset]:
    """Of all fractions: the physical dose, and the RBE-weighted one if the plan has an RBE."""
    rbe = f"RBE {plan.rbe:g}" if plan.rbe else "variable RBE"
    corrected = f", refined with {plan.refined_with}" if plan.refined_with else ""
    box = _box(plan)
    kinds = (("PHYSICAL", plan.physical_dose, "no RBE"), ("EFFECTIVE", plan.weighted_dose, rbe))
    for kind, cube, words in kinds:
        if cube is None:
            continue
        dose = as_slices(cube, plan.grid)[box]
        if dose.min() < 0:
            warn("The dose is negative in places, as from fine sampling. There it is set to zero.")
        scaling = decimal(plan.fractions * float(dose.max()) / _DOSE_STEPS)
        steps = np.empty(dose.shape, "<u2")
        if steps.nbytes >= 2**32:
            raise SenrError("The dose passes 4 GB. Import the CT on a coarser grid.", "tooLarge")
        for k, plane in enumerate(dose):
            steps[k] = (plane.clip(0).astype(float) * plan.fractions / float(scaling)).round()
        yield instance(
            study,
            RTDoseStorage,
            "RTDOSE",
            DoseUnits="GY",
            DoseType=kind,
            DoseSummationType="PLAN",
            DoseComment=fitted("DoseComment", f"For research only; {words}{corrected}"),
            DoseGridScaling=scaling,
            ReferencedRTPlanSequence=[reference(ion_plan.SOPClassUID, ion_plan.SOPInstanceUID)],
            NumberOfFrames=len(steps),
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            GridFrameOffsetVector=decimals(side_mm(plan.grid, "z") * np.arange(len(steps))),
            **_pixels(steps, plan.grid, tuple(part.start for part in box)),
        )


def _box(plan: PlanToExport) -> tuple[slice, ...]:
    """All dose and all structures, and a voxel more: readers leave out of a DVH what is outside."""
    needed = plan.physical_dose != 0
    for structure in plan.structures:
        needed.reshape(-1)[structure.voxels] = True
    needed = as_slices(needed, plan.grid)
    filled = [np.flatnonzero(needed.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(each[0] - 1, 0), each[-1] + 2) for each in filled)


def _pixels(values: Any, grid: Grid, first: tuple[int, ...]) -> dict[str, Any]:
    """`first` is the slice, row and column of the grid at which the values start."""
    corner = [grid.centres_mm(axis)[k] for axis, k in zip("xyz", first[::-1], strict=True)]
    return {
        "ImagePositionPatient": decimals(corner),
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": decimals(side_mm(grid, axis) for axis in "yx"),
        "SliceThickness": decimal(side_mm(grid, "z")),
        "Rows": values.shape[-2],
        "Columns": values.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 8 * values.itemsize,
        "BitsStored": 8 * values.itemsize,
        "HighBit": 8 * values.itemsize - 1,
        "PixelRepresentation": int(values.dtype.kind == "i"),
        "PixelData": values.tobytes(),
    }

"""The RT Structure Set."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pydicom import Dataset
from pydicom.uid import RTStructureSetStorage

from ..matrad.plans.for_export import PlanToExport
from ..matrad.plans.undrawn import UNDRAWN
from ..model.case import Structure
from ..model.grid import Grid
from ..model.structures import is_anatomy, is_support
from ..runtime.arrays import Bools
from .images import as_slices, side_mm
from .outlines import outlines
from .study import RESEARCH, Slice, instance, reference
from .values import decimal, distinct_names, item

_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"  # by which structure sets have always named a study
_COLOURS = {"target": (1.0, 0.0, 0.0), "external": (0.0, 1.0, 0.0)}


def mask_of(structure: Structure, grid: Grid) -> Bools:
    """As (z, y, x)."""
    mask = np.zeros(grid.size, bool)
    mask[structure.voxels] = True
    return as_slices(mask, grid)


def structure_set(
    plan: PlanToExport, study: Mapping[str, str], series: str, slices: Sequence[Slice]
) -> Dataset:
    """The plan's structures, drawn on the slices of that series."""
    frame = study["FrameOfReferenceUID"]
    images = [reference(each.sop_class, each.uid) for each in slices]
    in_series = item(SeriesInstanceUID=series, ContourImageSequence=images)
    in_study = reference(
        _STUDY_CLASS, study["StudyInstanceUID"], RTReferencedSeriesSequence=[in_series]
    )
    made = instance(
        study,
        RTStructureSetStorage,
        "RTSTRUCT",
        StructureSetLabel="RESEARCH",
        StructureSetDescription=RESEARCH,
        ApprovalStatus="UNAPPROVED",
        ReferencedFrameOfReferenceSequence=[
            item(FrameOfReferenceUID=frame, RTReferencedStudySequence=[in_study])
        ],
        StructureSetROISequence=[],
        ROIContourSequence=[],
        RTROIObservationsSequence=[],
    )
    made.StructureSetDate = made.InstanceCreationDate
    made.StructureSetTime = made.InstanceCreationTime
    names = distinct_names("ROIName", (structure.name for structure in plan.structures))
    for number, (structure, name) in enumerate(zip(plan.structures, names, strict=True), start=1):
        made.StructureSetROISequence.append(
            item(
                ROINumber=number,
                ReferencedFrameOfReferenceUID=frame,
                ROIName=name,
                ROIGenerationAlgorithm=None,
            )
        )
        colour = plan.colours.get(structure.name, _COLOURS.get(structure.kind, (0.0, 0.5, 1.0)))
        drawn = item(
            ReferencedROINumber=number, ROIDisplayColor=[round(255.0 * share) for share in colour]
        )
        if contours := list(_contours(structure, plan.grid, slices)):
            drawn.ContourSequence = contours
        made.ROIContourSequence.append(drawn)
        made.RTROIObservationsSequence.append(
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=_type_of(structure),
                ROIInterpreter=None,
            )
        )
        if (rsp := plan.stopping_powers.get(structure.name)) is not None:
            made.RTROIObservationsSequence[-1].ROIPhysicalPropertiesSequence = [
                item(ROIPhysicalProperty="REL_STOP_RATIO", ROIPhysicalPropertyValue=decimal(rsp))
            ]
    return made


def _type_of(structure: Structure) -> str | None:
    if structure.name == UNDRAWN:
        return "SUPPORT"
    if structure.kind == "target":
        name = structure.name.upper()
        return next((kind for kind in ("GTV", "CTV", "PTV") if kind in name), None)
    if structure.kind == "external":
        return "EXTERNAL"
    if is_support(structure):
        return "SUPPORT"
    return "ORGAN" if structure.kind == "oar" and is_anatomy(structure) else None


def _contours(structure: Structure, grid: Grid, slices: Sequence[Slice]) -> Iterator[Dataset]:
    """Each slice gets the outlines of the grid's plane that is nearest to it."""
    mask, planes = mask_of(structure, grid), grid.centres_mm("z")
    first = np.array([grid.centres_mm(axis)[0] for axis in "yx"])
    sides = np.array([side_mm(grid, axis) for axis in "yx"])
    for each in slices:
        k = np.abs(planes - each.z_mm).argmin()
        if abs(planes[k] - each.z_mm) > 0.501 * side_mm(grid, "z"):
            continue
        for corners in outlines(mask[k]):
            contour = item(
                ContourImageSequence=[reference(each.sop_class, each.uid)],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(corners),
            )
            points = (first + sides * corners).round(6).tolist()
            data = "\\".join(f"{x:.10g}\\{y:.10g}\\{decimal(each.z_mm)}" for y, x in points)
            contour.ContourData = data
            yield contour

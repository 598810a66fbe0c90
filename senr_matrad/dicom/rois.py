"""A structure set's regions of interest as structures: their kinds, colours and densities."""

import re
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset

from ..errors import SenrError, warn
from ..model.case import Structure
from ..model.grid import Grid
from ..runtime.arrays import Floats, Ints
from .contours import SAME_PLANE_MM, Contours, contours_of, voxels_of
from .values import distinct_names

_TARGET_TYPES = ("GTV", "CTV", "ITV", "PTV")
_OBJECT_TYPES = ("SUPPORT", "FIXATION", "BOLUS", "MARKER", "REGISTRATION", "ISOCENTER")
# "Brain-CTV" and "PTV ring" name a target, and are none.
_TARGET_NAMES = re.compile(
    r"(?i)(?!.*(ring|shell|avoid))[\W\d_]*((hr|ir|lr|[a-z])[ _-]?)?([gcip]tv|target|tumou?r|boost)"
)
PRIORITIES = {"target": 1, "oar": 2, "external": 3, "ignored": 4}


class Roi(NamedTuple):
    """`colour` runs from 0 to 1. `properties` are the physical ones, by DICOM's terms."""

    structure: Structure
    colour: Floats | None
    properties: dict[str, float]


def rois_of(structure_set: Dataset, grid: Grid) -> list[Roi]:
    """Those that have a volume."""
    listed = structure_set.StructureSetROISequence
    names = distinct_names("ROIName", (str(roi.get("ROIName") or "") for roi in listed))
    notes = {
        each.ReferencedROINumber: each
        for each in structure_set.get("RTROIObservationsSequence", [])
    }
    colours = {
        each.ReferencedROINumber: np.array(each.ROIDisplayColor, float) / 255
        for each in structure_set.ROIContourSequence
        if each.get("ROIDisplayColor")
    }
    found, empty = [], []
    for roi, name in zip(listed, names, strict=True):
        note, contours = notes.get(roi.ROINumber, Dataset()), contours_of(structure_set, roi)
        if not contours.polygons:
            empty.append(name)
            continue
        kind = _kind(name, str(note.get("RTROIInterpretedType") or "").upper())
        structure = Structure(name, kind, _voxels(name, kind, contours, grid), [], PRIORITIES[kind])
        properties = {
            str(each.ROIPhysicalProperty): float(each.ROIPhysicalPropertyValue)
            for each in note.get("ROIPhysicalPropertiesSequence", [])
        }
        found.append(Roi(structure, colours.get(roi.ROINumber), properties))
    if empty:
        warn(f"These have no closed contour, and are left out: {', '.join(map(repr, empty))}.")
    return found


def _kind(name: str, interpreted_type: str) -> Any:
    if interpreted_type == "EXTERNAL":
        return "external"
    if interpreted_type in _OBJECT_TYPES:
        return "ignored"
    is_named = _TARGET_NAMES.match(name) and interpreted_type not in ("AVOIDANCE", "CONTROL")
    return "target" if is_named or interpreted_type in _TARGET_TYPES else "oar"


def _voxels(name: str, kind: str, contours: Contours, grid: Grid) -> Ints:
    """A structure that is too small to hold a voxel's centre gets the voxel that it lies in."""
    points = np.concatenate(contours.polygons)[:, [2, 0, 1]]
    tilt_mm = max(np.ptp(polygon[:, 2]) for polygon in contours.polygons)
    if not np.isfinite(points).all() or tilt_mm > 2 * SAME_PLANE_MM:
        raise SenrError(
            f"The contours of {name!r} do not lie in axial planes. Copy it to the CT's slices in "
            "the planning system, or remove it.",
            "unsupported",
        )
    places = (points - grid.origin_mm) / grid.spacing_mm
    if ((places < -1) | (places > grid.shape)).any():
        if kind == "target":
            raise SenrError(
                f"The target {name!r} reaches beyond the CT. Export the whole CT that it was "
                "drawn on.",
                "mismatch",
            )
        warn(f"{name!r} reaches beyond the CT, and is cut off there.")
    voxels = voxels_of(contours, grid)
    middle = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()].round()
    if not voxels.size and ((middle >= 0) & (middle < grid.shape)).all():
        return np.array([np.ravel_multi_index(tuple(middle.astype(int)), grid.shape)])
    return voxels


def stopping_powers(rois: list[Roi], stated: set[str]) -> dict[str, float]:
    """What the planning system overrides, unless `stated` has that name. Small structures win."""
    found = {}
    for structure, _, properties in sorted(rois, key=lambda roi: -roi.structure.voxels.size):
        name = structure.name
        if name in stated or not structure.voxels.size:
            continue
        cure = f"Give its stopping power with --override '{name}=RSP'."
        if "REL_STOP_RATIO" in properties:
            found[name] = properties["REL_STOP_RATIO"]
        elif "REL_ELEC_DENSITY" in properties:
            found[name] = properties["REL_ELEC_DENSITY"]
            warn(f"{name!r} has only an electron density, which stands for its RSP. {cure}")
        elif "REL_MASS_DENSITY" in properties:
            raise SenrError(f"{name!r} is overridden with a mass density. {cure}", "unsupported")
    return found

"""An RT Dose as an earlier course."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.uid import RTIonPlanStorage

from ..errors import SenrError, muted
from ..matrad.plans.prior import Scan
from ..model.prior import Course
from ..runtime.arrays import Floats
from .study import digest_of, study_of

_ALONG_AXIS = 1e-4


def course_of(path: Path, ours: Scan, has_rbe: bool) -> Course:
    """`ours` is the CT of the new plan, and `has_rbe` says whether its dose is RBE-weighted."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _course(dcmread(path), path, ours, has_rbe)
    except (SenrError, MemoryError):
        raise
    except Exception as error:  # pydicom raises all kinds on a broken file
        raise _refusal(path, f"cannot be read: {error}. Export it again.") from None


def _course(dose: Dataset, path: Path, ours: Scan, has_rbe: bool) -> Course:
    if dose.get("Modality") != "RTDOSE":
        raise _refusal(path, f"is DICOM of the kind {dose.get('Modality')}. Give an RT Dose.")
    _require_same_frame(dose, path, ours)
    kind, summed = dose.get("DoseType"), dose.get("DoseSummationType")
    if dose.get("DoseUnits") != "GY" or kind not in ("PHYSICAL", "EFFECTIVE"):
        found = f"{kind} dose in the unit {dose.get('DoseUnits')}"
        raise _refusal(path, f"holds {found}. Export physical or effective dose in Gy.")
    if summed not in ("PLAN", "MULTI_PLAN"):
        raise _refusal(path, f"is summed over a {summed}. Export the dose of the whole plan.")
    plans = dose.get("ReferencedRTPlanSequence") or []
    is_of_ions = any(plan.get("ReferencedSOPClassUID") == RTIonPlanStorage for plan in plans)
    if has_rbe and is_of_ions and kind == "PHYSICAL":
        raise _refusal(
            path,
            "is the physical dose of ions, and the new plan has an RBE. Give the RT Dose whose "
            "DoseType is EFFECTIVE.",
        )
    fractions = None
    if summed == "PLAN" and len(plans) == 1:
        fractions = _fractions(path.parent, plans[0].get("ReferencedSOPInstanceUID"))
    count = f"{fractions:g} fractions" if fractions else "an unknown number of fractions"
    words = f"the {kind.lower()} dose of {path.name}, in {count}"
    return Course(words, *_cube(dose, path), np.nan, fractions, ours.whose)


def _require_same_frame(dose: Dataset, path: Path, ours: Scan) -> None:
    """The frame of the CT's scan counts, and so does the one that our export gives that CT."""
    with muted():
        exported = study_of(ours, digest_of(ours))
    frame, whose = dose.get("FrameOfReferenceUID"), ours.whose
    if whose.patient_id and dose.get("PatientID") and dose.PatientID != whose.patient_id:
        raise _refusal(path, "has another PatientID than the CT. Give this patient's dose.")
    if frame and frame in (whose.frame_uid, exported["FrameOfReferenceUID"]):
        return
    if not whose.frame_uid:
        raise _refusal(
            path,
            "cannot be shown to be in the CT's frame of reference, since ct has none or has been "
            "moved since its import. Import the CT from DICOM, and keep ct.dicomMeta.",
        )
    raise _refusal(
        path,
        "is in another frame of reference than the CT. Register it to this CT in your planning "
        "system, and export it from there.",
    )


def _cube(dose: Dataset, path: Path) -> tuple[Floats, dict[str, Floats]]:
    """The cube (z, x, y), and its rising centres."""
    along_row, along_column = np.reshape(np.array(dose.ImageOrientationPatient, float), (2, 3))
    directions = np.array([np.cross(along_row, along_column), along_column, along_row])
    if np.abs(directions - directions.round()).max() > _ALONG_AXIS:
        raise _refusal(path, "is on a tilted grid. Export it on a grid along the CT's axes.")
    offsets_mm = np.atleast_1d(np.array(dose.GridFrameOffsetVector, float))
    cube = dose.pixel_array.reshape(offsets_mm.size, dose.Rows, dose.Columns).astype(np.float32)
    cube *= float(dose.DoseGridScaling)
    # The offsets start at zero, or else at the first frame's own z.
    steps_mm = [offsets_mm - offsets_mm[0]]
    steps_mm += [
        float(mm) * np.arange(n) for mm, n in zip(dose.PixelSpacing, cube.shape[1:], strict=True)
    ]
    centres = {}
    for i, direction in enumerate(directions.round()):
        k = int(np.abs(direction).argmax())
        along = float(dose.ImagePositionPatient[k]) + direction[k] * steps_mm[i]
        centres["xyz"[k]], cube = np.sort(along), cube.take(along.argsort(), i)
    is_grid = len(centres) == 3 and all((np.diff(each) > 0).all() for each in centres.values())
    if not (is_grid and np.isfinite(cube).all() and cube.min() >= 0 and cube.any()):
        raise _refusal(path, "has a broken grid, or no dose, or a negative one. Export it again.")
    return cube.transpose([list(centres).index(axis) for axis in "zxy"]), centres


def _fractions(folder: Path, plan_uid: str | None) -> float | None:
    """Those of the dose's own RT Plan, if it lies in `folder` and has one group of fractions."""
    tags = ["SOPInstanceUID", "FractionGroupSequence"]
    for path in filter(Path.is_file, sorted(folder.iterdir())):
        with suppress(Exception):  # any other file may lie there
            plan = dcmread(path, stop_before_pixels=True, specific_tags=tags)
            if plan.SOPInstanceUID == plan_uid:
                (group,) = plan.FractionGroupSequence
                count = float(group.NumberOfFractionsPlanned)
                return count if count > 0 else None
    return None


def _refusal(path: Path, words: str) -> SenrError:
    return SenrError(f"The prior dose {path} {words}", "badPrior")

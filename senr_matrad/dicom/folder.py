"""Find the DICOM files in and below a folder, and choose those of one patient."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from pydicom import Dataset, dcmread
from pydicom.uid import (
    CTImageStorage,
    ImplicitVRLittleEndian,
    RTIonPlanStorage,
    RTStructureSetStorage,
)

from ..errors import SenrError, SenrWarning
from .signature import starts_as_dicom

_NO_PLAN = "none"


class Files(NamedTuple):
    """The headers of one patient. `images` are in no order."""

    images: list[Dataset]
    structure_set: Dataset
    ion_plan: Dataset | None


@contextmanager
def reading(what: object) -> Iterator[None]:
    """pydicom decodes a value only when it is used, and raises all kinds on a damaged one."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom")
            yield
    except (SenrError, MemoryError, SenrWarning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise SenrError(
            f"{what} cannot be read: {cause}. Export it again, uncompressed.", "badFile"
        ) from None


def read_file(path: str | Path, pixels: bool = True) -> Dataset:
    """Older planning systems write no file header, and then use DICOM's default encoding."""
    values = dcmread(path, stop_before_pixels=not pixels, force=True)
    values.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian)
    return values


def headers_in(folder: Path) -> list[Dataset]:
    """Of the DICOM files in and below `folder`. Copies of a file count once."""
    found: dict[str, Dataset] = {}
    for path in sorted(folder.rglob("*")):
        with suppress(Exception):  # any other file may lie there
            if starts_as_dicom(path):
                header = read_file(path, pixels=False)
                if header.SOPClassUID:
                    found.setdefault(header.SOPInstanceUID, header)
    return list(found.values())


def _series_named(structure_set: Dataset) -> list[Dataset]:
    """Its references to series of images."""
    return [
        series
        for frame in structure_set.get("ReferencedFrameOfReferenceSequence", [])
        for study in frame.get("RTReferencedStudySequence", [])
        for series in study.get("RTReferencedSeriesSequence", [])
    ]


def files_in(folder: Path, names: Mapping[str, str]) -> Files:
    """Where there is a choice, `names` has a series' UID for ct, and files for cst and pln."""
    if unknown := sorted(set(names) - {"ct", "cst", "pln"}):
        raise SenrError(f"A DICOM folder has no {unknown[0]} to choose. Name a ct, cst or pln.")
    headers = headers_in(folder)
    series: dict[str, list[Dataset]] = {}
    for each in headers:
        if each.SOPClassUID == CTImageStorage and "LOCALIZER" not in each.get("ImageType", ()):
            series.setdefault(each.SeriesInstanceUID, []).append(each)
    sets = [each for each in headers if each.SOPClassUID == RTStructureSetStorage]
    if not series or not sets:
        raise SenrError(
            f"{folder} holds no {'RT Structure Set' if series else 'CT images'}. Give a folder "
            "with a CT, one slice a file, and its structure set. Or give a .mat file.",
            "noFile",
        )
    if "ct" in names:
        series = _chosen_series(series, names["ct"])
        sets = [each for each in sets if series_for(each, series)] or sets
    drawn = _chosen_file(sets, "StructureSetLabel", "cst", folder, names)
    if not (fitting := series_for(drawn, series)):
        raise SenrError(
            f"{drawn.filename} was not drawn on any CT in {folder}. Export the structure set "
            "together with its CT.",
            "mismatch",
        )
    (images,) = _chosen_series(fitting, names.get("ct")).values()
    _require_all_images(drawn, images)
    plans = [
        each
        for each in headers
        if each.SOPClassUID == RTIonPlanStorage and _is_for(each, drawn, images[0])
    ]
    if names.get("pln") == _NO_PLAN or not (plans or "pln" in names):
        return Files(images, drawn, None)
    return Files(images, drawn, _chosen_file(plans, "RTPlanLabel", "pln", folder, names))


def series_for(drawn: Dataset, series: Mapping[str, list[Dataset]]) -> dict[str, list[Dataset]]:
    """Those in the structure set's frame of reference; of these, the ones it names, if any."""
    rois = drawn.get("StructureSetROISequence", [])
    frames = {roi.get("ReferencedFrameOfReferenceUID") for roi in rois}
    named = {each.get("SeriesInstanceUID") for each in _series_named(drawn)}
    return {
        uid: images
        for uid, images in series.items()
        if frames == {images[0].get("FrameOfReferenceUID")} and (uid in named or not named)
    }


def _is_for(plan: Dataset, drawn: Dataset, image: Dataset) -> bool:
    if frame := plan.get("FrameOfReferenceUID"):
        return bool(frame == image.FrameOfReferenceUID)
    sets = plan.get("ReferencedStructureSetSequence", [])
    return any(each.ReferencedSOPInstanceUID == drawn.SOPInstanceUID for each in sets)


def _chosen_series(series: dict[str, list[Dataset]], uid: str | None) -> dict[str, list[Dataset]]:
    labels = {
        key: f"{images[0].get('SeriesDescription', '')}, {len(images)} slices".lstrip(", ")
        for key, images in series.items()
    }
    chosen = _choice(labels, "ct", uid)
    return {chosen: series[chosen]}


def _chosen_file(
    files: Sequence[Dataset], label: str, role: str, folder: Path, names: Mapping[str, str]
) -> Dataset:
    by_name = {Path(str(each.filename)).relative_to(folder).as_posix(): each for each in files}
    labels = {name: str(each.get(label, "")) for name, each in by_name.items()}
    return by_name[_choice(labels, role, names.get(role))]


def _choice(labels: Mapping[str, str], role: str, given: str | None) -> str:
    if given is not None and given in labels:
        return given
    if given is None and len(labels) == 1:
        return next(iter(labels))
    what = {"ct": "CT series", "cst": "structure sets", "pln": "RT Ion Plans"}[role]
    cause = f"The folder holds several {what}"
    if given is not None:
        cause = f"{given!r} is none of the patient's {what}"
    choices = [f"--name {role}={name} ({label})" for name, label in labels.items()]
    if role == "pln":
        choices.append(f"--name pln={_NO_PLAN}")
    raise SenrError(f"{cause}. Choose with {' or '.join(choices)}.", "ambiguous")


def _require_all_images(drawn: Dataset, images: Sequence[Dataset]) -> None:
    """Slices that are lost at an end of the CT leave no gap, but the structure set lists them."""
    listed = {
        image.ReferencedSOPInstanceUID
        for series in _series_named(drawn)
        if series.get("SeriesInstanceUID") == images[0].SeriesInstanceUID
        for image in series.get("ContourImageSequence", [])
    }
    if len(images) < len(listed):
        raise SenrError(
            f"The CT has a gap or is cut short: its structure set lists {len(listed)} slices, and "
            f"{len(images)} were found. Copy or export the whole series again.",
            "mismatch",
        )

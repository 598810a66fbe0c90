"""What all files of one export share: the patient, the study and the frame of reference."""

import hashlib
import uuid
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ImplicitVRLittleEndian, generate_uid

from .._version import __version__
from ..errors import warn
from ..matrad.plans.for_export import PlanToExport
from ..matrad.plans.prior import Scan
from .values import copied, item

RESEARCH = "For research only. Not approved for treatment."
# Every file has these, if only empty.
_SHARED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "AccessionNumber"),
    *("ReferringPhysicianName", "FrameOfReferenceUID", "PositionReferenceIndicator"),
)
_OPTIONAL = ("IssuerOfPatientID", "StudyDescription")


class Slice(NamedTuple):
    """One image of the CT that the export refers to."""

    z_mm: float
    sop_class: str
    uid: str


def uid_for(*words: str) -> str:
    """The same UID for the same words."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, '/'.join(('senr-matrad', *words))).int}"


def digest_of(plan: PlanToExport | Scan) -> str:
    """Of the CT, so that the exports of all plans on it share their patient and their images."""
    grid = plan.grid
    digest = hashlib.sha256(np.array([grid.shape, grid.spacing_mm, grid.origin_mm]).tobytes())
    digest.update(np.ascontiguousarray(plan.hu).data)
    return digest.hexdigest()


def study_from(header: Mapping[str, Any] | Dataset) -> dict[str, str]:
    """The shared values of a slice's header."""
    given = {name: copied(name, str(header.get(name) or "")) for name in (*_SHARED, *_OPTIONAL)}
    return {name: value for name, value in given.items() if value or name in _SHARED}


def study_of(plan: PlanToExport | Scan, digest: str) -> dict[str, str]:
    """For an export with a CT of its own. What matRad's importer kept of the patient stays."""
    study = study_from(plan.imported.header if plan.imported else {})
    if not (study["PatientID"] or study["PatientName"]):
        study |= {"PatientName": f"Research^{digest[:10]}", "PatientID": f"SENR-{digest[:10]}"}
    if study["FrameOfReferenceUID"] and plan.imported and not plan.imported.keeps_coordinates:
        warn(
            "ct does not start where its scan did, or the scan's pixels are not square. So the "
            "export gets a frame of reference of its own, and must be registered to the scan."
        )
        study["FrameOfReferenceUID"] = ""
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        study[name] = study[name] or uid_for(name, digest, study["PatientID"])
    return study


def instance(study: Mapping[str, str], sop_class: str, modality: str, **values: Any) -> Dataset:
    """A file's data set, by default in a series of its own."""
    now = datetime.now()
    usual = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": sop_class,
        "SOPInstanceUID": generate_uid(None),
        "InstanceCreationDate": f"{now:%Y%m%d}",
        "InstanceCreationTime": f"{now:%H%M%S}",
        "InstanceNumber": 1,
        "Modality": modality,
        "SeriesInstanceUID": generate_uid(None),
        "SeriesNumber": 1,
        "SeriesDescription": RESEARCH,
        "OperatorsName": None,
        "Manufacturer": "senr-matrad",
        "SoftwareVersions": __version__,
    }
    made = item(**(usual | dict(study) | values))
    made.file_meta = FileMetaDataset()
    # With explicit value types, a long contour or a layer's spots would overflow a 16-bit length.
    made.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    return made


def reference(sop_class: str, uid: str, **more: Any) -> Dataset:
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=uid, **more)

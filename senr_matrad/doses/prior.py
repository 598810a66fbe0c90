"""From the setting `prior_dose` to a dose that is known to be of this patient."""

from importlib.util import find_spec
from pathlib import Path

from ..errors import SenrError
from ..matfile.read import MatFile
from ..matrad.plans.as_course import courses_of
from ..matrad.plans.prior import Scan
from ..model.case import Case
from ..model.prior import Course, PriorDose, Whose, prior_files
from ..model.settings import Settings
from ..runtime.writable import start_of


def prior_for(case: Case, settings: Settings) -> PriorDose | None:
    """It is read, unless a plan has kept it."""
    if (prior := settings.prior_dose) is None:
        return None
    if case.phases:
        raise SenrError(
            "A prior dose holds for one anatomy, and the case has several CT phases. Plan on one.",
            "unsupported",
        )
    ours = Scan.of_case(case)
    if not isinstance(prior, PriorDose):
        (path,) = prior_files(prior)
        has_rbe = case.rbe != 1 or not case.weighted_dose.is_linear
        prior = PriorDose(str(path), _courses(path, ours, has_rbe), path.absolute())
    for course in prior.courses:
        _require_same_patient(prior.name, course.whose, ours.whose)
    return prior


def _courses(path: Path, ours: Scan, has_rbe: bool) -> tuple[Course, ...]:
    if not path.is_file():
        raise SenrError(
            f"The prior dose {path} is no file. Give a saved plan or an RT Dose.", "noFile"
        )
    if start_of(path, 132)[128:] != b"DICM":
        return courses_of(MatFile(path), ours, has_rbe)
    if not find_spec("pydicom"):
        raise SenrError("An RT Dose needs pydicom. Run `pip install pydicom`.", "badFormat")
    from ..dicom.prior_dose import course_of

    return (course_of(path, ours, has_rbe),)


def _require_same_patient(name: str, theirs: Whose, ours: Whose) -> None:
    is_another = theirs.patient_id and ours.patient_id and theirs.patient_id != ours.patient_id
    is_in_frame = ours.frame_uid and theirs.frame_uid == ours.frame_uid
    if is_another or not (theirs.ct_digest == ours.ct_digest or is_in_frame):
        raise SenrError(
            f"The prior dose {name} is of another patient or another CT than the case, or one of "
            "them lacks its ct. Give a dose on the same ct, or in the same DICOM frame of "
            "reference.",
            "badPrior",
        )

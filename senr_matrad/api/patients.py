"""A patient, from a .mat file or a folder of DICOM files."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..dicom.signature import starts_as_dicom
from ..errors import SenrError
from ..matfile.read import MatFile
from ..matrad.for_engines.patient import patient_in, read_patient
from ..matrad.for_engines.stated import with_stated
from ..matrad.variables.workspace import Workspace
from ..model.patient import Patient
from ..model.stated import UNSTATED, Stated

if TYPE_CHECKING:
    from ..dicom.patient import Import


def is_dicom(path: Path) -> bool:
    """Whether it is a folder with DICOM files at any depth, and no patient or case of matRad's."""
    if not path.is_dir() or (path / "case.mat").exists():
        return False
    return any(map(starts_as_dicom, path.rglob("*"))) and not any(
        map(_holds_cst, path.glob("*.mat"))
    )


def _holds_cst(path: Path) -> bool:
    try:
        return "cst" in MatFile(path).names
    except SenrError:
        return False


def open_patient(path: Path, stated: Stated = UNSTATED) -> tuple[Patient, list[Path]]:
    """The patient with the `stated` beams, machine and spacings; and the files that it is from."""
    if not is_dicom(path):
        return read_patient([path], stated.names, stated)
    return patient_of(path, imported(path, stated), stated)


def imported(folder: Path, stated: Stated = UNSTATED, with_spots: bool = False) -> "Import":
    require_pydicom("Reading")
    from ..dicom.patient import read_folder

    return read_folder(folder, stated, with_spots)


def patient_of(folder: Path, found: "Import", stated: Stated) -> tuple[Patient, list[Path]]:
    """As `open_patient`, for a folder that has been read."""
    pln = found.variables["pln"]
    lacks_beams = stated.beams is None and "gantryAngles" not in pln["propStf"]
    if lacks_beams or (stated.fractions is None and "numOfFractions" not in pln):
        raise SenrError(
            f"No RT Ion Plan in {folder} gives the beams and fractions. State them, as in "
            "--beams 50,180:15 --fractions 30.",
            "noStf",
        )
    patient, inputs = patient_in(Workspace((folder,), [], found.variables), stated)
    return with_stated(patient, found.stopping_powers, None, None), inputs


def require_pydicom(doing: str) -> None:
    if find_spec("pydicom"):
        import pydicom

        if int(pydicom.__version__.partition(".")[0]) >= 3:
            return
    raise SenrError(
        f"{doing} DICOM needs the package pydicom, version 3 or later, which the extra `dicom` "
        'brings. Run `pip install "pydicom>=3"`.',
        "noPydicom",
    )


def require_no_repeat(shift_mm: Any, structures: Any, needed: str) -> None:
    """For a call that names no second CT."""
    if shift_mm is not None or structures:
        raise SenrError(
            f"A shift and other names of structures are for a repeat CT. Give {needed} too, or "
            "leave them out.",
            "badSetting",
        )

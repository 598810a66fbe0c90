"""How to tell the .mat files that we wrote from a user's own."""

from pathlib import Path

from ..errors import SenrError
from ..matfile.read import MatFile
from ..runtime.writable import Kind, start_of
from .variables.scenarios import Export

_PLAN_VARIABLES = ["resultGUI", "pln", "stf", "cst", "ct"]
_CASE_VARIABLES = {"ct", "cst", "pln", "stf", "senrExport"}


def _is_plan(path: Path) -> bool:
    # Saving again in MATLAB or Octave changes the header, and appending changes the variables.
    signed = b"written by senr-matrad" in start_of(path, 116)
    return signed and MatFile(path).names == _PLAN_VARIABLES


def _is_case(path: Path) -> bool:
    # MATLAB and Octave write exports for us, so the header of these says nothing.
    names = MatFile(path).names
    return "senrExport" in names and _CASE_VARIABLES.issuperset(names)


def _is_matrix(path: Path) -> bool:
    try:
        names = MatFile(path).names
    except SenrError as error:
        # A matrix that a copy has cut short has lost its record, but its case still lists it.
        return error.code == "badFile" and path in Export.at(path.parent).paths
    return "senrScenario" in names and all(n == "dij" or n.startswith("senr") for n in names)


PLAN_FILE = Kind("a plan", _is_plan)
CASE_FILE = Kind("an export's case", _is_case)
MATRIX_FILE = Kind("an export's matrix", _is_matrix)


def export_files(folder: Path) -> dict[str, Kind]:
    """The files in `folder` that an export may replace, whatever its errors are."""
    scenarios = {path.name: MATRIX_FILE for path in sorted(folder.glob("scenario_*.mat"))}
    return {"case.mat": CASE_FILE, "nominal.mat": MATRIX_FILE, **scenarios}

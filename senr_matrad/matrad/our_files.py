"""How to tell the .mat files that we wrote from a user's own."""

from pathlib import Path

from ..matfile.read import MatFile
from ..runtime.writable import Kind, start_of

_PLAN_VARIABLES = ["resultGUI", "pln", "stf", "cst", "ct"]


def _is_plan(path: Path) -> bool:
    # Saving again in MATLAB or Octave changes the header, and appending changes the variables.
    signed = b"written by senr-matrad" in start_of(path, 116)
    return signed and MatFile(path).names == _PLAN_VARIABLES


PLAN_FILE = Kind("a plan", _is_plan)

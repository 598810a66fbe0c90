"""Where the files lie that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
DEMO_PATIENT = _PACKAGE / "demo_case" / "case.mat"
DEMO_GOALS = DEMO_PATIENT.with_name("goals.csv")
DEMO_MACHINES = DEMO_PATIENT.with_name("machines")


def matlab_folder() -> Path:
    """The .m files: inside an installed package, and beside the package in a checkout."""
    shipped = _PACKAGE / "matlab"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "matlab"

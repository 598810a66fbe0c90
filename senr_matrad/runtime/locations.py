"""Where the files lie that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
DEMO_CASE = _PACKAGE / "demo_case"
DEMO_MACHINES = DEMO_CASE / "machines"


def matlab_folder() -> Path:
    """The .m files: inside an installed package, and beside the package in a checkout."""
    shipped = _PACKAGE / "matlab"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "matlab"

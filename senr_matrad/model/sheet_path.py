"""The path of a goals sheet, which may end in the name of a worksheet: "goals.xlsx#Lung"."""

import os
import re
from pathlib import Path


def file_and_worksheet(path: Path) -> tuple[Path, str | None]:
    """A file that has the whole name wins."""
    named = None if os.path.exists(path) else re.fullmatch(r"(.+?\.xls[xm])#(.+)", path.name, re.I)
    return (path.with_name(named[1]), named[2]) if named else (path, None)


def sheet_files(goals: object) -> list[Path]:
    """The file that the setting `goals` names; none for goals that are given as values."""
    if not isinstance(goals, str | os.PathLike):
        return []
    return [file_and_worksheet(Path(goals).expanduser())[0]]

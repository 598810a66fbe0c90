"""How large a sheet may be. Each limit is checked before the work that it bounds.

A structure's expression is bounded where it is parsed, at 100 signs and brackets, and 20 margins or
PRVs.
"""

import re
import zipfile
from pathlib import Path

from ..errors import SenrError

MOST = {
    "MB": 4,
    "MB when unpacked": 20,
    "filled rows": 20_000,
    "filled cells": 200_000,
    "merged or linked cells": 50_000,
    "characters in a cell": 5_000,
}
_RANGE = re.compile(rb"<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref\s*=\s*[\"']([^\"']*)")


def require_at_most(what: str, count: float, path: Path) -> None:
    if count > MOST[what]:
        raise SenrError(
            f"{path} has over {MOST[what]:,} {what}, the limit of a goals sheet. Copy the goals "
            "alone into a new file.",
            "badGoal",
        )


def check_text(text: str, path: Path) -> None:
    rows = sum(bool(line.strip(',;|"\t ')) for line in text.splitlines())
    require_at_most("filled rows", rows, path)
    require_at_most("filled cells", len(re.findall(r"[^,;|\s][ \"]*[,;|\t]", text)), path)


def check_workbook(archive: zipfile.ZipFile, path: Path) -> None:
    """Counts in the XML, since openpyxl makes an object for each cell of a range as it loads."""
    from openpyxl.worksheet.cell_range import CellRange

    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    require_at_most("MB when unpacked", sum(part.file_size for part in parts) / 2**20, path)
    xml = b"".join(map(archive.read, parts))
    value_end = re.compile(rb"</(?:\w+:)?(?:v|is|f)>")
    rows = sum(bool(value_end.search(row)) for row in xml.split(b"row>")[:-1])
    require_at_most("filled rows", rows, path)
    require_at_most("filled cells", len(value_end.findall(xml)), path)
    covered = 0
    for found in _RANGE.finditer(xml):
        size = CellRange(found[1].decode()).size
        covered += size["rows"] * size["columns"]
        require_at_most("merged or linked cells", covered, path)

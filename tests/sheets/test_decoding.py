"""A sheet's bytes become the text that was typed, and a sign never becomes a digit."""

import codecs

import pytest

from senr_matrad.errors import SenrError
from senr_matrad.sheets.cells import tables_in
from senr_matrad.sheets.sheet import goals_of


@pytest.mark.parametrize(
    ("mark", "encoding", "sign"),
    [
        *((b"", name, "≤") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        (codecs.BOM_UTF16_BE, "utf-16-be", "≤"),
        (b"", "cp1252", "<="),
    ],
)
def test_a_short_sheet_is_read_as_it_was_typed(tmp_path, mark, encoding, sign):
    cells = {0: "Moelle épinière Œ", 1: f"D2cm³ {sign} 45"}
    (path := tmp_path / "goals.csv").write_bytes(mark + ",".join(cells.values()).encode(encoding))
    (row,) = tables_in(path)[0].rows
    assert row.cells == cells and not row.doubts


@pytest.mark.parametrize("goal", ["Max[Gy],≤45", "Max[Gy],≥45", "Max[Gy],≤ 45"])
def test_a_macintoshs_sign_is_refused(tmp_path, goal):
    (path := tmp_path / "goals.csv").write_text(f"structure,metric,limit\nCord,{goal}", "mac_roman")
    with pytest.raises(SenrError, match="Macintosh"):
        goals_of(path)

"""Sheets as people save and type them."""

import numpy as np
import openpyxl
import pytest

import senr_matrad as sm
from senr_matrad.model.error_sets import combined_errors
from senr_matrad.model.goals.matching import metrics_of
from senr_matrad.model.goals.resolution import resolve
from senr_matrad.sheets.sheet import goals_of

HEAD = "structure,goal,under,priority\n"
PLAIN = HEAD + (
    "CTV,D98%[Gy] >= 66.5,voxelwise,1\n"
    "Rückenmark,D0.03cc[Gy] <= 45,worst,1\n"
    "CTV,V95%[%] >= 98,90%,2\n"
    "Parotid,Mean[Gy] min,nominal,3\n"
)
GOALS = (
    sm.Goal("CTV", "D98%[Gy] >= 66.5", "voxelwise", 1),
    sm.Goal("Rückenmark", "D0.03cc[Gy] <= 45", "worst", 1),
    sm.Goal("CTV", "V95%[%] >= 98", "90%", 2),
    sm.Goal("Parotid", "Mean[Gy] min", "nominal", 3),
)
TYPED = (
    "Head and neck, 70 Gy;;;\r\n;;;\r\nPriority; STRUCTURE ;Goal;Under;Comment\r\n"
    "1;CTV;d98% ≥ 66,5\u00a0Gy;Voxel-wise;ask, if unsure\r\n\r\n"
    "1,0; Rückenmark ;D0,03CC [GY]≤45;Worst case\r\n"
    '2;"CTV";V95 % > 98 %;90 %\r\n;;;\r\n3;Parotid;Dmean min;\r\n'
)


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "goals.csv").write_bytes(text.encode(encoding))
    return goals_of(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
def test_encodings_and_separators(tmp_path, encoding, separator):
    assert read(tmp_path, PLAIN.replace(",", separator), encoding) == GOALS


def test_a_sheet_as_it_is_typed(tmp_path):
    assert read(tmp_path, TYPED) == GOALS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Goals")
    for row in [["Our goals"], [], *(line.split(",") for line in PLAIN.splitlines())]:
        sheet.append([None, *row])
    sheet["D6"], sheet["E6"] = 0.9, 2  # as Excel keeps a typed 90% and 2
    book.save(path := tmp_path / "goals.xlsx")
    assert goals_of(path) == GOALS
    sheet["E6"] = "=1+1"
    book.save(path)
    with pytest.raises(sm.SenrError, match=r"Row 6 .* priority is '=1\+1'"):
        goals_of(path)


def test_goals_as_values():
    rows = [GOALS[0], ("Rückenmark", "D0.03cc[Gy] <= 45", "worst"), ["CTV", "V95%[%]>=98", 0.9, 2]]
    assert (
        goals_of([*rows, {"Structure": "Parotid", "goal": "Mean[Gy] min", "priority": 3}]) == GOALS
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("CTV,Maen[Gy] <= 20", r"Row 3 .*nearest right spelling is 'Mean\[Gy\] <= 20'"),
        ("CTV,V20 <= 30", r"Row 3 .*lacks a unit.*'V20Gy\[%\] <= 30'"),
        ("CTV,D98%[cc] >= 3", "lacks a unit, or has a wrong one"),
        ("CTV,D98%[Gy] >= 95%", "two units"),
        ("CTV,D98%[Gy] ? 66", "not a metric with a limit"),
        ("CTV,D98%[Gy] >= 66,5,voxelwise,1", "Row 3 .*decimal comma"),
        ("CTV,D98%[Gy] >= 66,5", "under is '5'"),
        ('CTV,"D98%[cGy] >= 6,650"', "thousands"),
        ("CTV,D101%[Gy] >= 6", "over 100%"),
        ("CTV,Max[Gy] <= -1", "not a metric"),
        ("CTV,Max[Gy] <= 70,voxlewise", "nearest right spelling is 'voxelwise'"),
        ("CTV,Max[Gy] <= 70,100%", "below 100%"),
        ("CTV,Max[Gy] <= 70,,first", "priority is 'first'"),
        (",Max[Gy] <= 70", "structure is missing"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(tmp_path, row, message):
    with pytest.raises(sm.SenrError, match=message):
        read(tmp_path, f"{HEAD}\n{row}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row that names structure and goal"),
        (HEAD, "no goal below its header"),
        (PLAIN.replace("priority", "priorty"), "nearest right spelling is 'priority'"),
        ("PK\3\4 cut", "cannot be read as a workbook"),
    ],
)
def test_a_bad_sheet_is_refused(tmp_path, text, message):
    with pytest.raises(sm.SenrError, match=message):
        read(tmp_path, text)


def test_structures_are_found_whatever_their_case_or_else_refused(tmp_path, water):
    assert metrics_of(water, read(tmp_path, f"{HEAD}ctv,Max[Gy] <= 70"))[0].place == 1
    with pytest.raises(sm.SenrError, match=r"Row 4 .*no structure 'Chord'.*spelling is 'Cord'"):
        resolve(water, read(tmp_path, f"Title\n{HEAD}\nChord,Max[Gy] <= 70"), {}, False)


def test_the_combined_set():
    errors = combined_errors(3, 2).rows()
    assert len(np.unique(errors, axis=0)) == 28 and set(errors[:, 3]) == {-2, 2}
    assert np.linalg.norm(errors[:, :3], axis=1) == pytest.approx(3)
    assert sorted(np.count_nonzero(errors[:, :3], axis=1)) == [1] * 12 + [3] * 16
    assert (len(combined_errors(3, 0)), len(combined_errors(0, 3))) == (14, 2)

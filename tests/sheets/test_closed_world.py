"""Each filled cell is read or refused, and each number is read whole."""

import csv
import json
import random

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.worksheet.cell_range import CellRange

import senr_matrad as sm
from senr_matrad.cli.arguments import parser, settings_of
from senr_matrad.matrad.variables.goals import goal_rows
from senr_matrad.matrad.variables.pln import settings_in
from senr_matrad.model.goals.matching import resolution_of
from senr_matrad.model.goals.names import named_dose_gy, twins
from senr_matrad.model.goals.resolution import resolve
from senr_matrad.sheets.settings import goal_dicts, settings_from
from senr_matrad.sheets.sheet import goals_of

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.errors.SenrWarning")
HEAD = ["Structure", "Metric", "Limit"]
CORD, CTV = sm.Goal("Cord", "Max[Gy] <= 20"), sm.Goal("CTV", "D98%[%] >= 95")
ROBUST = sm.Goal("CTV", "D98%[%] >= 95", "voxelwise")
PRESCRIBED = sm.Goal("CTV", "D98%[%] >= 95", prescription=60)


def text(tmp_path, lines):
    (path := tmp_path / "goals.csv").write_text(lines.replace(" / ", "\n"), "utf-8")
    return path


def workbook(tmp_path, *worksheets, merged=None):
    book = openpyxl.Workbook()
    for number, rows in enumerate(worksheets):
        sheet = book.create_sheet(f"Tab{number}")
        for row in rows:
            sheet.append(row)
    if merged:
        book["Tab0"].merged_cells.add(CellRange(merged))
    book.save(path := tmp_path / "goals.xlsx")
    return path


def raised(before, mark, after=""):
    return CellRichText([before, TextBlock(InlineFont(vertAlign="superscript"), mark), after])


@pytest.mark.parametrize(
    ("lines", "goals"),
    [
        ("Structure,Metric,Limit / Cord,Max,20 Gy /  / Targets / "
         "Structure,Metric,Limit,Under / CTV,D98%,>= 95%,voxelwise", [CORD, ROBUST]),
        ("Organ,Metric,Limit / Cord,Max,20 Gy / Target,Metric,Limit / CTV,D98%,>95%", [CORD, CTV]),
        ("Structure,Metric,Limit [Gy] / Cord,Max,20 / Structure,Metric,Limit [cGy] / A,Mean,<400",
         [CORD, sm.Goal("A", "Mean[cGy] <= 400")]),
        ("Structure,Metric,Limit / Target,Max,min", [sm.Goal("Target", "Max[Gy] min")]),
        ("ROI;Measure;Constraint / Cord;Max[Gy];< 20", [CORD]),
        ("Max Planck 2024 / Prostate bed 66 Gy / Structure,Goal / Cord,Max<20Gy", [CORD]),
        ("ROI;Wanted / Cord;Max[Gy] < 20", [CORD]),
        ("Structure,Metric,Limit / ,,[Gy] / Cord,Max,20", [CORD]),
        ("#,Structure,Goal,Source / 1,Cord,Max < 20 Gy,RTOG 0615", [CORD]),
        ("Structure,Goal / CTV,D₉₈% ≥ 95 %", [CTV]),
        ("Structure;Goal / A;V5Gy < 1,250.5 cm³", [sm.Goal("A", "V5Gy[cc] <= 1250.5")]),
        ("Structure;Goal / A;Max < 1.250,5 cGy", [sm.Goal("A", "Max[cGy] <= 1250.5")]),
        ("Structure;Goal;Rx [cGy] / CTV;D98%[%] >= 95;6000.0", [PRESCRIBED]),
        ("Structure;Goal;Rx [Gy(RBE)] / CTV;D98%[%] >= 95;60", [PRESCRIBED]),
        ("Structure;Goal;Rx / CTV;D98%[%] >= 95;6,000 cGy", [PRESCRIBED]),
        ("Structure;Goal;Rx / CTV;D98%[%] >= 95;60 Gy(RBE) / Cord;Max<20Gy;-", [PRESCRIBED, CORD]),
        ("Robust protocol v2 / Structure,Goal,Under / CTV,D98% > 95%,voxelwise / Cord,Max<20Gy,",
         [ROBUST, CORD]),
    ],
)  # fmt: skip
def test_what_is_read(tmp_path, lines, goals):
    assert list(goals_of(text(tmp_path, lines))) == goals


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        *((f"Structure,Metric,Limit / A,Mean[Gy],≤ 8{mark}", "footnote") for mark in "²¹⁴₂①½ᵃ"),
        ("Structure,Goal,Priority / A,Mean < 8 Gy,1²", "footnote"),
        ("Structure;Metric;Limit / A;Max[EQD2Gy];<= 45 (50)", "not supported"),
        ("Structure;Goal / A;Max[EQD2Gy] <= 4(a/b=3)5", "not supported"),
        ("Structure;Goal;Rx / CTV;D98%[%] >= 95;6,000", "Give its unit"),
        ("Cord,Max,20 Gy / Structure,Goal / A,Max<9Gy", "Row 1 .*above the header"),
        ("Cord,Mean,min / Structure,Goal / A,Max<9Gy", "Row 1 .*above the header"),
        ("Structure,Goal,,OAR,Limit / CTV,D98% > 95%,,Cord,Max < 45 Gy", "second table .*'OAR'"),
        ("Structure,Goal,Tissue,Max / CTV,D98% > 57 Gy,Cord,65", "second table .*'Tissue'"),
        ("Structure,Goal,Robust / A,Max<9Gy,yes", "'Robust'.*--ignore-column"),
        ("Structure,Goal,Active / A,Max<9Gy,no", "'Active'.*yes or no"),
        ("Structure,Goal,Grown by / A,Max<9Gy,5 mm", "'Grown by'.*quantities"),
        ("Structure,Goal,Priority,Prior dose / A,Max<9Gy,1,30", "'Prior dose'"),
        ("Structure,Goal,Dose / A,Max<9Gy,old", "Give sum or new"),
        ("Structure,Goal,When / A,Max<9Gy,all scenarios", "'When'.*errors"),
        (
            "Robust goals (voxel-wise worst case) / Structure,Goal / A,Max<9Gy",
            "Row 1 .*rows differ",
        ),
        ("Cord,45 / Structure,Goal / A,Max<9Gy", "Row 1 .*above the header"),
        ("Cord,60 Gy / Structure,Goal / A,Max<9Gy", "Row 1 .*above the header"),
        ("Doses per fraction / Structure,Goal / A,Max<2Gy", "Row 1 "),
        ("Structure,Goal,Code / A,Max<9Gy,voxelwise", "'Code'.*errors"),
        ("Doses in EQD2 / Structure,Goal / A,Max<9Gy", "Row 1 .*converted dose"),
    ],
)
def test_what_is_refused(tmp_path, lines, message):
    with pytest.raises(sm.SenrError, match=message):
        goals_of(text(tmp_path, lines))


@pytest.mark.parametrize(
    "cells", [("Mean[Gy]", raised("<= 26", "1")), (raised("V20", "1", "Gy[%]"), "<= 5")]
)
def test_raised_text_is_no_digit(tmp_path, cells):
    with pytest.raises(sm.SenrError, match=r"Row 2 .*footnote"):
        goals_of(workbook(tmp_path, [HEAD, ["Cord", *cells]]))


def test_another_worksheet_may_hold_words_but_no_goal(tmp_path):
    rows = [HEAD, ["Cord", "Max", "20 Gy"]]
    assert goals_of(workbook(tmp_path, rows, [["Approved by", "A. Smith"]])) == (CORD,)
    with pytest.raises(sm.SenrError, match="Row 1 of the worksheet 'Tab1'"):
        goals_of(workbook(tmp_path, rows, [["Eye", "Max", "45 Gy"]]))


@pytest.mark.parametrize(
    "title",
    ["Total dose {0} Gy in 35 fractions", "Rx: {0}, 6 Gy/fx", "{0}00 cGy (2 Gy)", "{1} x 2 Gy"],
)
def test_a_titles_dose_must_be_a_prescription(tmp_path, water, title):
    def settings(dose_gy):
        lines = f"{title.format(dose_gy, dose_gy // 2)} / Structure,Goal,Rx / CTV,D98% > 95%,60"
        return settings_from(goals=text(tmp_path, lines))

    assert resolution_of(water, settings(60)).goals == (PRESCRIBED,)
    as_in_a_study = settings_from(goals=json.loads(json.dumps(goal_dicts(settings(70)))))
    for wrong in (settings(70), as_in_a_study):
        with pytest.raises(sm.SenrError, match=r"Row 1 .* 70 Gy, but .* 60 Gy"):
            resolution_of(water, wrong)


def test_a_column_can_be_ignored_from_each_front_end(tmp_path):
    path = text(tmp_path, "Structure,Goal,Margin [mm],Robust / Cord,Max < 20 Gy,5,yes")
    flags = ["--goals", str(path), "--ignore-column", "margin", "--ignore-column", "Robust"]
    in_pln = {"goals": str(path), "ignoreColumn": np.array([["Margin [mm]", "robust"]], object)}
    for given in (
        settings_of(parser().parse_args(["info", "case.mat", *flags])),
        settings_in({"propOpt": {"senr": in_pln}}),
        {
            "goals": [{"structure": "Cord", "goal": "Max<20Gy", "shift": 5}],
            "ignore_column": "shift",
        },
    ):
        assert settings_from(**given).goals == (CORD,)
        with pytest.raises(sm.SenrError, match="--ignore-column"):
            settings_from(goals=given["goals"])


@pytest.mark.parametrize(
    "rows",
    [
        [["Cord", "Mean[Gy] <= 8²"]],
        [["CTV", "D98%[%] >= 95", "nominal", "1", "6,000"]],
        [["Structure", "Goal", "Goal"], ["Cord", "Max < 9 Gy", "Mean < 5 Gy"]],
        [["Structure", "Goal", "Robust"], ["Cord", "Max < 9 Gy", "yes"]],
    ],
)
def test_rows_from_matlab_follow_the_same_rules(rows):
    with pytest.raises(sm.SenrError, match=r"footnote|its unit|of its own|--ignore-column"):
        goals_of(goal_rows(np.array(rows, object)))


def test_the_dose_in_a_name_is_read_whole():
    doses = {"PTV_200x35": 70, "PTV_7000-10": 70, "PTV_52p25Gy": 52.25, "PTV_2Gyx35": 70}
    doses |= {"CTV70": 70, "PTV1_5040": 50.4, "CTV-56": 56, "PTV_50.4": 50.4, "PTV_6000^new": 60}
    doses |= dict.fromkeys(["PTV-10", "PTV2", "PTV 52 25Gy", "PTV 7000 10", "CTV_T12", "CTV7²"])
    assert {name: named_dose_gy(name) for name in doses} == pytest.approx(doses)


def test_names_match_what_matrads_importer_makes_of_them():
    drawn = ["PTV 50 4", "Bowel Bag PTV", "Bowel Bag", "PTV", "PTV 3mm"]
    assert twins("PTV_50.4", drawn) == ["PTV 50 4"]
    assert twins("Bowel_Bag-PTV", drawn) == ["Bowel Bag PTV"]
    assert not twins("Bowel_Bag+PTV", drawn) and not twins("PTV-3mm", drawn)


def test_a_sheet_past_a_limit_is_refused(tmp_path, water):
    rows = [HEAD, ["Cord", "Max", "20 Gy"]]
    with pytest.raises(sm.SenrError, match="50,000 merged"):
        goals_of(workbook(tmp_path, rows, merged="D1:E1048576"))
    with pytest.raises(sm.SenrError, match="20,000 filled rows"):
        goals_of(workbook(tmp_path, [[1]] * 20_001))
    with pytest.raises(sm.SenrError, match="20,000 filled rows"):
        goals_of(text(tmp_path, "Structure,Goal" + " / A,Max<9Gy" * 120_000))
    with pytest.raises(sm.SenrError, match="20 margins and PRVs"):
        resolve(water, [sm.Goal("Cord" + "_PRV03" * 600, "Max[Gy] <= 9")], {}, False)


def random_table(rng):
    """A header with its rows, and the goals that they state."""
    unit, has_under = rng.choice(["Gy", "cGy"]), rng.random() < 0.5
    head = [rng.choice(["Structure", "Organ", "Target"]), "Metric", f"Limit [{unit}]"]
    rows, goals = [[*head, "Under"] if has_under else head], []
    for _ in range(rng.randint(1, 4)):
        name, metric = rng.choice(["CTV", "Cord", "OAR"]), rng.choice(["Max", "Mean", "D2%"])
        under, limit = rng.choice(["nominal", "worst"]), rng.randint(2, 49)
        rows.append([name, metric, f"<= {limit}", under][: len(rows[0])])
        goals.append(sm.Goal(name, f"{metric}[{unit}] <= {limit}", *rows[-1][3:]))
    return rows, goals


def with_additions(rng, rows, goals):
    """Worksheets with one more thing in them, and the goals; or None if it must be refused."""
    more, more_goals = random_table(rng)
    kind = rng.choice(["mark", "title", "column", "below", "beside", "above", "tab"])
    if kind == "mark":
        rng.choice(rows[1:])[rng.choice([1, 2])] += rng.choice(["¹", "²", "³", "*", " (1)", "①"])
        return [rows], None
    if kind == "title":
        title = rng.choice(["Our protocol", "# Cord < 9 Gy", "Eye max 9 Gy", "Voxel-wise goals"])
        return [[[title], *rows]], goals if title[0] in "O#" else None
    if kind == "column":
        cell, at = rng.choice(["QUANTEC", "yes", "5 mm", "30", "worst case"]), rng.randint(0, 3)
        cells = ["Extra", *[cell] * len(goals)]
        rows = [[*row[:at], new, *row[at:]] for row, new in zip(rows, cells, strict=True)]
        return [rows], goals if cell == "QUANTEC" else None
    if kind == "below":
        return [[*rows, *rng.choice([[], [[]], [["More goals"]]]), *more]], goals + more_goals
    if kind == "beside":
        return [[[*left, "", *right] for left, right in zip(rows, more, strict=False)]], None
    return ([more[1:] + rows] if kind == "above" else [rows, more[rng.randint(0, 1) :]]), None


@pytest.mark.parametrize("seed", range(3))
def test_additions_give_the_same_goals_or_a_refusal(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(100):
        worksheets, goals = with_additions(rng, *random_table(rng))
        if len(worksheets) > 1 or rng.random() < 0.1:
            path = workbook(tmp_path, *worksheets)
        else:
            with open(path := tmp_path / "goals.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter=rng.choice(",;\t")).writerows(worksheets[0])
        try:
            found = list(goals_of(path))
        except sm.SenrError:
            found = None
        assert found == goals, worksheets

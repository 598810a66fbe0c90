"""Sheets as clinics lay them out: no goal is lost or bent."""

import csv
import datetime
import json
import random
import zipfile
from dataclasses import astuple

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import senr_matrad as sm
from senr_matrad.cli import info
from senr_matrad.errors import recording
from senr_matrad.matrad.variables.goals import goal_rows
from senr_matrad.sheets.settings import settings_from
from senr_matrad.sheets.sheet import goals_of

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.errors.SenrWarning")
HEAD = ["structure", "goal", "under"]
CORD = ["Cord", "Max[Gy] <= 45"]


def told(goals):
    """Each goal's text, with "!" after a mandatory one."""
    return [f"{goal.structure} {goal.goal}{'!' * goal.mandatory}" for goal in goals]


def text(tmp_path, lines):
    (path := tmp_path / "goals.csv").write_text(lines.replace(" / ", "\n"), "utf-8")
    return path


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path := tmp_path / "goals.xlsx")
    return path


@pytest.mark.parametrize(
    ("lines", "goals"),
    [
        ("Structure ID,DVH Objective,Evaluator / A,D95%[Gy],>=57", ["A D95%[Gy] >= 57"]),
        ("ROI,Metric,Operator,Value,Unit / A,V20Gy,<,30,%", ["A V20Gy[%] <= 30"]),
        ("Organ,Parameter,Limit (cGy) / A,Dmax,4500", ["A Max[cGy] <= 4500"]),
        ("Structure,Goal,Limit / A,Max,<= 45 Gy", ["A Max[Gy] <= 45"]),
        ("Organ,Metric,Limit / A,Max[cGy],<4\xa0500", ["A Max[cGy] <= 4500"]),
        ("Structure,Goal / A,Dmean[Gy] 69.3-70.7", ["A Mean[Gy] >= 69.3", "A Mean[Gy] <= 70.7"]),
        ("Structure,Metric,Lower limit,Upper limit / A,Mean[Gy],-,9", ["A Mean[Gy] <= 9"]),
        (
            "Structure,Metric,Mandatory,Optimal / A,Mean[Gy],<= 26,ALARA / B,HI,,<= 0.1",
            ["A Mean[Gy] <= 26!", "A Mean[Gy] min", "B HI <= 0.1"],
        ),
        (
            "Structure,Query,Metric Type,Target,Tolerance / A,D95%[Gy],min,57,54",
            ["A D95%[Gy] >= 54!", "A D95%[Gy] >= 57"],
        ),
        (
            "Structure,Goal,Variation / A,Max <= 45 Gy,45-50 / B,Mean <= 9 Gy,",
            ["A Max[Gy] <= 50!", "A Max[Gy] <= 45", "B Mean[Gy] <= 9!"],
        ),
        (
            "Structure,Goal,Mandatory / A,Max <= 45 Gy,yes / B,Mean <= 9 Gy,no",
            ["A Max[Gy] <= 45!", "B Mean[Gy] <= 9"],
        ),
        (
            "Structure,Goal / Organs at risk / A, / ,Max <= 45 Gy / ,Mean <= 9 Gy",
            ["A Max[Gy] <= 45", "A Mean[Gy] <= 9"],
        ),
        ("Structure,Goal / # a remark / #2 node,Max <= 45 Gy", ["#2 node Max[Gy] <= 45"]),
        ('Structure,Goal,Note / A,Max <= 45 Gy,"two / lines"', ["A Max[Gy] <= 45"]),
    ],
)
def test_layouts(tmp_path, lines, goals):
    assert told(goals_of(text(tmp_path, lines))) == goals


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('structure,goal,note / A,Max<=9Gy,"per protocol / B,Max<=9Gy,', "Row 2 .*A quote"),
        ('structure,goal,note / A,Max<=9Gy,"one / B,Max<=9Gy,two"', "Row 2 .*A quote"),
        ("structure,goal / A,Max<=9Gy / #N/A,Max<=9Gy", "Row 3 .*error value"),
        ("structure,goal,prescription / A,Max[%] <= 10,6000", "Row 2 .*cannot be meant"),
        ("structure,goal / A,Max[Gy] <= 7000", "Row 2 .*7000"),
        ("structure,goal / A,V95%[%] >= 0.98", "fraction"),
        ("structure,goal,,note / A,Max<=9Gy,voxelwise,", "'voxelwise' has no heading"),
        ("A,Max<=9Gy / structure,goal / B,Max<=9Gy", "Row 1 .*above the header"),
        ("structure,goal,stretch / A,Max<=9Gy,<= 7", "'stretch', which holds limits"),
        ("structure,metric,limit (per fraction),goal / A,Max,2,<9Gy", "Only a unit"),
        ("structure,metric,limit / A,Mean[Gy],26", "upper or a lower"),
        ("structure,metric,sign,limit / A,Mean[Gy],>=,<26", "upper or a lower"),
        ("structure,metric,sign,limit / A,Mean[Gy],min,", "has no limit"),
        ("structure,metric,limit,unit / A,Mean,<26 Gy,%", "two units"),
        ("structure,metric,limit / A,Mean[Gy],70.7-69.3", "does not rise"),
        ("structure,metric,mandatory,optimal / A,Max[Gy],<30,<45", "the first is the stricter"),
        ("structure,metric,mandatory,optimal / A,Max[Gy],<45,>30", "opposite"),
        ("structure,goal,tolerance / A,D95% >= 57 Gy,2", "could be a difference"),
        ("structure,metric,dose,volume / A,V,20,30", "unclear how the limits"),
        ("structure,goal,under / A,Max<9Gy,worst / ,Mean<5Gy,", "Row 3 .*holds for it too"),
        ("structure,goal / A,Max<9Gy /  / ,Mean<5Gy", "Row 4 .*structure is missing"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, lines, message):
    with pytest.raises(sm.SenrError, match=message):
        goals_of(text(tmp_path, lines))


def test_all_problems_come_in_one_error(tmp_path):
    lines = "structure,goal,under,priority / A,NTCP<5,wrost,x / B,Max<9Gy / C,Max<9Gy,,,7"
    with pytest.raises(sm.SenrError, match=r"(?s)2 rows.*Row 2 .*NTCP.*wrost.*'x'.*Row 4 "):
        goals_of(text(tmp_path, lines))


def test_what_is_left_out_is_named(tmp_path):
    with recording() as notes:
        goals_of(text(tmp_path, "structure,goal,source / A,Max<9Gy,QUANTEC / # B,Max<9Gy"))
    assert "Row 3" in notes[0] and "'source'" in notes[1] and len(notes) == 2


def test_a_merged_cell_fills_its_range(tmp_path):
    rows = [HEAD, [*CORD, "voxelwise"], [None, "Mean[Gy] <= 9"]]
    path = workbook(tmp_path, rows, lambda s: [s.merge_cells(r) for r in ("A2:A3", "C2:C3")])
    assert str(goals_of(path)[1]) == "Cord Mean[Gy] <= 9 (voxelwise)"


def test_every_row_of_a_long_workbook_is_read(tmp_path):
    assert len(goals_of(workbook(tmp_path, [HEAD, *[CORD] * 10_004]))) == 10_004


def test_a_formula_with_an_empty_result_is_an_empty_cell(tmp_path):
    source = workbook(tmp_path, [HEAD, CORD, ['=""', '=""']])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path := tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():  # with the type that a spreadsheet gives a calculated text
            new.writestr(name, old.read(name).replace(b'3"><f>', b'3" t="str"><f>'))
    assert told(goals_of(path)) == ["Cord Max[Gy] <= 45"]


@pytest.mark.parametrize(
    ("value", "form", "goal"),
    [(0.95, "0%", "[%] >= 95"), (95, '0"%"', "[%] >= 95"), (5700, '0 "cGy"', "[cGy] >= 5700")],
)
def test_a_number_means_what_its_format_shows(tmp_path, value, form, goal):
    rows = [["structure", "metric", "sign", "limit"], ["A", "D98%", ">=", value]]
    path = workbook(tmp_path, rows, lambda sheet: setattr(sheet["D2"], "number_format", form))
    assert told(goals_of(path)) == [f"A D98%{goal}"]


def test_dates_error_values_and_struck_rows_are_refused(tmp_path):
    rows = [["structure", "metric", "limit"], ["A", "Mean[Gy]", datetime.date(2026, 5, 10)]]
    rows += [["#N/A", "Max[Gy]", "<9"], ["A", "Max[Gy]", "<9"]]
    path = workbook(tmp_path, rows, lambda sheet: setattr(sheet["C4"], "font", Font(strike=True)))
    with pytest.raises(sm.SenrError, match=r"(?s)Row 2 .*date.*Row 3 .*#N/A.*Row 4 .*struck"):
        goals_of(path)


def test_hidden_rows_count_and_are_named(tmp_path):
    path = workbook(tmp_path, [HEAD, CORD], lambda s: setattr(s.row_dimensions[2], "hidden", True))
    with pytest.warns(sm.SenrWarning, match="hidden rows, whose goals count: 2"):
        assert len(goals_of(path)) == 1


def test_one_of_several_worksheets_must_be_named(tmp_path):
    def second(sheet):
        sheet.parent.copy_worksheet(sheet).title = "Lung"
        sheet.parent["Lung"]["A2"] = "Heart"

    path = workbook(tmp_path, [HEAD, CORD], second)
    with pytest.raises(sm.SenrError, match="'Sheet', 'Lung'"):
        goals_of(path)
    assert told(goals_of(f"{path}#Lung")) == ["Heart Max[Gy] <= 45"]


def test_the_level_survives_as_a_row_and_comes_from_matlab():
    goals = (sm.Goal("A", "Max[Gy] <= 50", mandatory=True), sm.Goal("A", "Max[Gy] <= 45"))
    assert goals_of([astuple(goal) for goal in goals]) == goals
    rows = [["Structure", "Metric", "Mandatory", "Optimal"], ["A", "Max[Gy]", "<= 50", "<= 45"]]
    assert goals_of(goal_rows(np.array(rows, object))) == goals


def test_info_says_how_each_row_was_understood(tmp_path, water):
    sheet = text(tmp_path, "Structure,Metric,Mandatory / Cord,CV20Gy[cc],>= 0.1 / Eye,Max[Gy],<9")
    goals = info._goals(water, settings_from(goals=sheet, skip_missing=True))
    cord = next(each for each in water.structures if each.name == "Cord")
    volume_cc = cord.voxels.size * np.prod(water.ct_grid.spacing_mm) / 1000
    assert [goal["volume_cc"] for goal in json.loads(json.dumps(goals))] == [
        pytest.approx(volume_cc),
        None,
    ]
    lines = "\n".join(info._goal_lines(goals))
    assert "The volume that gets 20 Gy or less must be at least 0.1 cc, with no error." in lines
    assert "Row 3: Eye, not checked" in lines


METRICS = [("D98%", "Gy"), ("D0.03cc", "%"), ("V20Gy", "%"), ("V95%", "cc"), ("Mean", "cGy")]
METRICS += [("Max", "Gy"), ("Min", "Gy"), ("CV20Gy", "cc"), ("gEUD8", "Gy")]


def random_sheet(rng):
    """Rows under a header, the goals that they state, and whether a needed cell was erased."""
    pick = rng.choice
    levels = pick([["Limit"], ["Mandatory", "Optimal"], ["Variation", "Goal"], ["Hard", "Ideal"]])
    is_whole = rng.random() < 0.3
    sign_apart, unit_in = not is_whole and rng.random() < 0.4, pick(["metric", "limit", "column"])
    structure, metric_head = pick(["Structure", "ROI name", "Organ"]), pick(["Metric", "Query"])
    rows, goals = [], []
    for _ in range(rng.randint(1, 6)):
        name, (metric, unit) = pick(["CTV 70", "#2", "A - B", "Rücken, links"]), pick(METRICS)
        sign, size = pick(["<=", ">="]), rng.randint(300, 800) / 10
        under, priority = pick(["nominal", "worst", "90%"]), rng.randint(1, 4)
        spelled = pick({"<=": ["<=", "≤", "<", "at most"], ">=": [">=", "≥", "at least"]}[sign])
        row = {structure: name, "Under": under, "Priority": priority, "Comment": pick(["", 'a "b'])}
        written = f"{metric}[{unit}]" if unit_in == "metric" else metric
        row |= {} if is_whole else {metric_head: written}
        row |= {"Sign": spelled} if sign_apart else {}
        row |= {"Unit": unit} if unit_in == "column" else {}
        for rank, level in enumerate(levels):
            limit = round(size + rank * (-5 if sign == "<=" else 5), 1)
            parts = [written * is_whole, spelled * (not sign_apart), str(limit)]
            parts[2] = parts[2].replace(".", pick(".,"))
            row[level] = " ".join([*parts, unit * (unit_in == "limit")]).strip()
            mandatory = len(levels) == 2 and not rank
            stated = f"{metric}[{unit}] {sign} {limit}"
            goals.append(sm.Goal(name, stated, under, priority, mandatory=mandatory))
        rows.append(row)
    heads = rng.sample(list(rows[0]), len(rows[0]))
    needed = [head for head in heads if head in (metric_head, "Unit")]
    if is_damaged := bool(needed) and rng.random() < 0.2:
        pick(rows)[pick(needed)] = pick(["", "#REF!", "?"])
    return [heads, *([row[head] for head in heads] for row in rows)], tuple(goals), is_damaged


@pytest.mark.parametrize("seed", range(4))
def test_random_layouts_give_the_same_goals_or_a_refusal(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(60):
        rows, goals, is_damaged = random_sheet(rng)
        rows = [["Our protocol"], []] * rng.randint(0, 1) + rows
        if rng.random() < 0.2:
            path = workbook(tmp_path, rows)
        else:
            with open(path := tmp_path / "goals.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter=rng.choice(",;\t")).writerows(rows)
        try:
            assert goals_of(path) == goals, rows
        except sm.SenrError:
            assert is_damaged, rows

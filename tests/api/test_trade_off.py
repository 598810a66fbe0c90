import csv
import json

import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
GOALS = [
    sm.Goal("CTV", "D98%[%] >= 95"),
    sm.Goal("CTV", "D2%[%] <= 107"),
    sm.Goal("CTV", "D2%[%] <= 112", "worst"),
    sm.Goal("Cord", "Mean[Gy] min", priority=2),
]


def test_the_command_writes_a_plan_for_each_limit_and_a_page(tmp_path, capsys):
    sheet, folder = tmp_path / "goals.csv", tmp_path / "sweep"
    sheet.write_text("structure,goal,priority\nCTV,D98%[%] >= 95,1\nCord,Mean[Gy] min,2\n")
    words = ["tune", DEMO_CASE, "-o", folder, "--goals", sheet, "--error-set", "axes", "--json"]
    assert not main([*map(str, words), "--vary", "CTV D98%[%]=98,93"])
    tight, loose = (plan["goals"] for plan in json.loads(capsys.readouterr().out)["plans"])
    assert [(goals[0]["limit"], goals[0]["met"]) for goals in (tight, loose)] == [
        (98, True),
        (93, True),
    ]
    assert loose[1]["value"] < tight[1]["value"]

    assert {file.name for file in folder.glob("*.mat")} == {"plan_98.mat", "plan_93.mat"}
    (saved,) = sm.evaluate(sm.load(DEMO_CASE), folder / "plan_93.mat", samples=0).as_dict()["plans"]
    assert saved["goals"][0]["limit"] == 93
    assert saved["goals"][1]["value"] == pytest.approx(loose[1]["value"], rel=1e-4)
    page = (folder / "sweep.html").read_text("utf-8")
    assert all(f"{goal['value']:.2f}" in page for goal in tight + loose)
    assert "CTV D98%[%] &gt;= 93 to 98 (nominal)" in page
    assert 'id="viewer"' in page and str(folder / "plan_93.mat") in page
    with open(folder / "sweep.csv", encoding="utf-8-sig", newline="") as file:
        rows = {(row["varied_value"], row["goal"]): row for row in csv.DictReader(file)}
    assert float(rows["93.0", "Mean[Gy] min"]["value"]) == pytest.approx(loose[1]["value"], 1e-4)


def test_each_plan_is_judged_by_its_own_value_of_a_setting(water):
    result = sm.tune(water, goals=GOALS[:2], error_set="axes", vary={"setup_mm": [1, 2]})
    assert [plan.settings.setup_mm for plan in result.plans] == [1, 2]
    first, second = (plan["verdict"]["errors"] for plan in result.as_dict()["plans"])
    assert "1 mm" in first and "2 mm" in second


@pytest.mark.parametrize(
    ("vary", "settings", "words"),
    [
        ("CTV D2%[%]=105,110", {}, r"fits 2 limits.*<= 112 \(worst\)"),
        ("CTV D98%[Gy]=55,57", {}, r"cannot be varied.*CTV D98%\[%\].*setup_mm"),
        ("Cord Mean[Gy]=5,10", {}, "cannot be varied"),
        ("setup_mm=1", {}, "2 to 30 values"),
        ("setup_mm=1,1.0", {}, "all differ"),
        ("setup_mm=1,nan", {}, "one name and its values"),
        ({"setup_mm": [1, 2], "margin": [1, 2]}, {}, "one name and its values"),
        ("setup_mm=1,-2", {}, "0 or more"),
        ("ctv D2%[%] (worst)=110,5000", {}, "Correct the number"),
        ("setup_mm=1,2", {"setup_mm": 3}, "both given and varied"),
        ("setup_mm=1,2", {"goals": None}, "Give a sheet"),
        ("setup_mm=1,2", {"lambdas": [1]}, "not both"),
    ],
)
def test_a_bad_vary_is_refused_before_any_plan(water, monkeypatch, vary, settings, words):
    monkeypatch.setattr("senr_matrad.api.trade_off.optimize", None)
    with pytest.raises(sm.SenrError, match=words):
        sm.tune(water, vary=vary, **{"goals": GOALS} | settings)

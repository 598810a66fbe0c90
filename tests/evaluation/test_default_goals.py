"""The default goals in an evaluation."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from synthetic import moving_case, small_case
from workspaces import run

import senr_matrad as sm

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
GOALS = [("target", "Mean[%] >= 10"), ("organ", "Mean[Gy] min")]


def scored(case, weights, **keywords):
    return sm.evaluate(case, {"A": weights}, goals=GOALS, samples=0, **keywords)


def test_they_are_listed_apart_and_leave_goals_met_alone(tmp_path):
    case, weights = small_case(), np.full(60, 20.0)
    result = scored(case, weights)
    (plan,) = result.as_dict()["plans"]
    percent = case.matrix @ weights * case.fractions * case.rbe / 0.6
    values = {f"{r['structure']} {r['goal']}": r["value"] for r in plan["default_goals"]}
    assert values["body Max[%] <= 110"] == values["body Max[%] <= 120"]
    assert values["body Max[%] <= 110"] == pytest.approx(percent.max(), rel=1e-5)
    coldest = percent[case.structures[0].voxels].min()
    assert values["target Min[%] >= 90"] == pytest.approx(coldest, rel=1e-5)
    assert len(plan["goals"]) == 2 and plan["goals_met"] and not plan["default_goals"][0]["met"]
    assert result.table().startswith("FAIL: A misses 3 of 4 default goals")
    assert result.table().count("  default\n") == len(values) == 4
    result.save(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count(">default</td>") == 4
    assert "default goal Min[%] >= 90, nominal" in (tmp_path / "report.csv").read_text("utf-8")


def test_a_keyword_the_case_or_a_flag_drops_them(tmp_path, capsys):
    case, weights = small_case(), np.ones(60)
    saved = replace(case, options={"default_goals": 0.0})
    for result in (scored(case, weights, default_goals=False), scored(saved, weights)):
        assert result.as_dict()["plans"][0]["default_goals"] == []
        assert "default" not in result.table()
    sm.optimize(sm.load(DEMO_CASE), "conv").save(path := tmp_path / "plan.mat")
    words = "evaluate", DEMO_CASE, path, "--goals", DEMO_CASE / "goals.csv", "--samples=0", "--json"
    assert len(run(capsys, *words)[1]["plans"][0]["default_goals"]) == 8  # two with one beam off
    assert run(capsys, *words, "--no-default-goals")[1]["plans"][0]["default_goals"] == []


def test_the_worst_phase_counts():
    found = scored(moving_case(), np.ones(60)).as_dict()
    by_phase = [[r["margin"] for r in p["plans"][0]["default_goals"]] for p in found["phases"]]
    assert by_phase[0] != by_phase[1]
    margins = [r["margin"] for r in found["plans"][0]["default_goals"]]
    assert margins == list(np.min(by_phase, axis=0))

"""The shell commands and the Python examples, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from demo_case import DEMO_CASE
from scipy import io
from workspaces import result_in, run

import senr_matrad as sm
from senr_matrad.runtime.locations import DEMO_PATIENT

ROOT = Path(__file__).parents[2]


def python(*words, folder=None):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_no_numba(flag):
    imports = python("-X", "importtime", "-m", "senr_matrad", flag).stderr
    assert "senr_matrad.cli" in imports and "numba" not in imports and "numpy" not in imports


def test_the_demo_ends_with_a_plan_that_meets_its_goals(tmp_path, capsys):
    status, out, err = run(capsys, "demo", "-o", tmp_path)
    assert status == 0 and "not a medical device" in out and out.startswith("FAIL: ")
    assert "PASS: Goals meets 3 of 3 limits and 8 of 8 default goals." in out
    assert "1. Goals (PASS)" in out and result_in(tmp_path / "goals.mat")["senr"]["goalsMet"]
    assert "warning" not in err
    assert result_in(tmp_path / "senr.mat")["senr"]["method"] == "senr"
    assert {"resultGUI", "pln", "stf", "cst", "ct"} <= set(io.loadmat(tmp_path / "conv.mat"))
    assert (tmp_path / "report.html").exists()
    assert len(sm.load(tmp_path / "demo_case").scenarios) == 8


def test_the_demo_ships_contours_and_a_small_machine():
    assert [name for name, *_ in io.whosmat(DEMO_PATIENT)] == ["ct", "cst", "pln"]
    assert sum(path.stat().st_size for path in DEMO_PATIENT.parent.rglob("*.mat")) < 3e5


def test_json_is_all_that_optimize_prints(tmp_path):
    words = "optimize", DEMO_CASE, "-o", tmp_path / "plan.mat", "--method", "wc", "--json"
    reply = json.loads(python("-m", "senr_matrad", *words).stdout)
    assert reply["converged"] and set(reply["seconds"]) == {"load", "setup", "solve", "write"}
    assert reply["objective"] == sm.optimize(sm.load(DEMO_CASE), "wc").objective


def test_compare_then_evaluate(tmp_path, capsys):
    compared = run(capsys, "compare", DEMO_CASE, "-o", tmp_path, "--json")[1]["plans"]
    assert [plan["name"] for plan in compared] == ["Conv", "SenR-CTV", "SenR-PTV", "WC"]
    words = "evaluate", DEMO_CASE, tmp_path / "WC.mat", "--json"
    assert run(capsys, *words)[1]["plans"][0]["summary"] == pytest.approx(compared[3]["summary"])


def test_goals_from_the_shell(tmp_path, capsys):
    (sheet := tmp_path / "goals.csv").write_text(
        "structure;goal;priority\nCTV;D98%[Gy] >= 58,5;1\nBody;Max[Gy] <= 66;1\nCTV;Max[Gy] <= 55;2"
    )
    words = "optimize", DEMO_CASE, "--goals", sheet, "--json", "-o"
    status, reply, err = run(capsys, *words, tmp_path / "plan.mat")
    assert (status, reply["goals_met"]) == (0, False) and "Max[Gy] <= 55 (nominal) is missed" in err
    assert "CTV D98%[Gy] >= 58.5 (nominal)" in reply["goals"][2]["blocked_by"]
    given = DEMO_CASE, tmp_path / "plan.mat", "--goals", sheet, "--samples", 0, "--json"
    scored = run(capsys, "evaluate", *given)[1]["plans"][0]["goals"]
    assert [goal["met"] for goal in scored] == [True, True, False]
    assert [g["value"] for g in scored] == pytest.approx([g["value"] for g in reply["goals"]])
    assert run(capsys, *words, sheet)[1]["error"]["code"] == "cannotWrite"


def test_compare_takes_goals_and_an_error_set(tmp_path, capsys):
    (sheet := tmp_path / "sheet.csv").write_text("structure,goal,under\nCTV,D98%[%] >= 90,worst")
    words = "compare", DEMO_CASE, "-o", tmp_path, "--plans", "Conv,WC", "--goals", sheet, "--json"
    reply = run(capsys, *words, "--error-set", "axes")[1]
    assert reply["clinical_test"]["error_set"] == "axes" and not reply["clinical_test"]["estimated"]
    met = {plan["name"]: plan["goals_met"] for plan in reply["plans"]}
    assert list(met) == ["Conv", "WC", "Goals"] and met["Goals"] and not met["Conv"]
    assert run(capsys, *words, "--error-set", "combined")[1]["error"]["code"] == "noScenarios"


def test_matlab_path_holds_the_drop_in(capsys):
    assert Path(run(capsys, "matlab-path")[1].strip(), "senr_fluenceOptimization.m").is_file()


def test_the_python_examples_run(tmp_path):
    assert (
        "stricter" in python(ROOT / "examples/example1_plan.py", DEMO_CASE, folder=tmp_path).stdout
    )
    assert "test passed" in python(ROOT / "examples/example2_own_engine.py").stdout


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in sm.__all__ if getattr(sm, name) and f"`{name}" not in reference] == []

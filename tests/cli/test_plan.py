"""`plan`: from a patient to a verdict in one process, with no matrix on disk."""

import shutil
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from types import SimpleNamespace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from workspaces import result_in, run

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.matfile.read import MatFile
from senr_matrad.pencil_beam.dose import PencilBeam
from senr_matrad.runtime import threads
from senr_matrad.runtime.locations import DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

HEAD = "structure,goal,under,priority\n"
SHEET = f"""{HEAD}CTV,D98%[%] >= 95,nominal,1
CTV,D2%[%] <= 107,nominal,1
Body,Max[Gy] <= 50,nominal,2
Cord,Mean[Gy] min,nominal,3
"""
QUICK = {"method": "conv", "progress": False}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One run, with what it printed and how often it calculated each error's whole dose."""
    home = tmp_path_factory.mktemp("plan")
    (sheet := home / "goals.csv").write_text(SHEET)
    out, err, calculated, doses = StringIO(), StringIO(), Counter(), PencilBeam.doses

    def counted(self, weights, errors, parts, voxels=None):
        if voxels is None:
            calculated.update((error, weights.tobytes()) for error in errors)
        return doses(self, weights, errors, parts, voxels)

    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setattr(PencilBeam, "doses", counted)
        patch.setattr("senr_matrad.matrad.for_engines.proof._proven", None)
        words = "plan", DEMO_PATIENT, "-o", home / "out", "--goals", sheet, "--no-default-goals"
        assert main([str(word) for word in words]) == 0
    printed = {"out": out.getvalue(), "err": err.getvalue()}
    return SimpleNamespace(path=home / "out/plan.mat", sheet=sheet, counts=calculated, **printed)


@pytest.fixture
def no_dose(monkeypatch):
    monkeypatch.setattr("senr_matrad.engines.builtin.Builtin._place", None)


@pytest.fixture
def no_figures(monkeypatch):
    """They take longer to draw than the phantom takes to plan."""
    monkeypatch.setattr("senr_matrad.report.case_page.drawn", lambda *given: "")


def test_it_writes_a_plan_for_matrad_and_a_report_but_no_matrix(made):
    names = {path.name for path in made.path.parent.rglob("*") if path.is_file()}
    assert names == {"plan.mat", "report.html", "report.csv", "protons_Demo.mat"}
    assert MatFile(made.path).names == ["resultGUI", "pln", "stf", "cst", "ct"]


def test_the_summary_is_short_and_says_what_is_missed_once(made):
    lines = made.out.splitlines()
    assert len(lines) <= 22 and lines[0].startswith("FAIL: The plan misses 1 of 3 limits")
    assert max(len(line) for line in lines if not line.startswith("Wrote")) <= 100
    assert "Missed:\n  Body Max[Gy] <= 50 (nominal): " in made.out
    assert "blocked by" in " ".join(made.out.lower().split())
    assert "is missed" not in " ".join(made.err.split())
    assert lines[-2:] == [f"Wrote {made.path}", f"Wrote {made.path.with_name('report.html')}"]


def test_verdict_and_report_share_the_doses_under_errors(made):
    assert len(made.counts) >= 28 and max(made.counts.values()) == 1


def test_the_case_is_that_of_dose_and_the_results_are_those_of_optimize(made, tmp_path):
    exported = sm.load(sm.calculate_dose(DEMO_PATIENT, tmp_path, goals=made.sheet))
    again = sm.load(made.path)
    assert (again.matrix != exported.matrix).nnz == 0 and again.rbe == exported.rbe
    assert np.array_equal(again.density, exported.density)
    assert again.source.placed_for == exported.source.placed_for == [3, 3]
    weights = sm.optimize(exported, default_goals=False).weights
    assert np.allclose(result_in(made.path)["w"], weights, atol=1e-6 * weights.max())


def test_a_moved_plan_is_evaluated_and_verified_by_itself(made, tmp_path, capsys):
    path = shutil.copytree(made.path.parent, tmp_path / "moved") / "plan.mat"
    saved = [goal["value"] for goal in result_in(path)["senr"]["goals"]]
    evaluated = run(capsys, "evaluate", path, "--samples", 0, "--json")[1]
    verified = run(capsys, "verify", path, "--engine", "builtin", "--json")[1]
    for reply in (*evaluated["plans"], verified):
        assert [goal["value"] for goal in reply["goals"]] == pytest.approx(saved, rel=1e-4)
        assert not reply["verdict"]["why_estimated"]
    assert not [note for note in evaluated["warnings"] if "another dose" in note]


def test_scenarios_are_those_of_dose_and_come_back_with_the_plan(tmp_path, no_figures):
    made = sm.plan(DEMO_PATIENT, tmp_path, scenarios=True, **QUICK)
    exported = sm.load(DEMO_CASE)
    for case in (made.case, sm.load(tmp_path / "plan.mat")):
        assert case.nominal_weight == exported.nominal_weight
        ours, theirs = ([(s.error, s.weight) for s in c.scenarios] for c in (case, exported))
        assert ours == theirs
        ours, theirs = (c.scenario_matrix(c.scenarios[-1]) for c in (case, exported))
        assert (ours != theirs).nnz == 0


@pytest.mark.parametrize(
    ("row", "words"),
    [("Liver,Mean[Gy] <= 20,nominal,1", "Liver"), ("CTV,HI <= 0.1,voxelwise,1", "HI is not")],
)
def test_a_bad_sheet_is_refused_before_any_dose(row, words, tmp_path, capsys, no_dose):
    (sheet := tmp_path / "goals.csv").write_text(f"{SHEET}{row}\n")
    for command in (("plan", "-o", tmp_path / "out"), ("info",)):
        status, reply, _ = run(capsys, *command, DEMO_PATIENT, "--goals", sheet, "--json")
        assert status == 1 and words in reply["error"]["message"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("options", [{"min_mus": 1}, {"method": "conv", "lambda_b": 2}])
def test_a_bad_option_is_refused_before_any_dose(options, tmp_path, no_dose):
    with pytest.raises(sm.SenrError, match=list(options)[-1]):
        sm.plan(DEMO_PATIENT, tmp_path, **options)


def test_info_reads_a_sheet_on_a_patient_as_on_its_case(made, capsys):
    patient, case = (
        run(capsys, "info", path, "--goals", made.sheet, "--json")[1]
        for path in (DEMO_PATIENT, made.path)
    )
    assert len(patient["goals"]) == 4 and patient["goals"] == case["goals"]
    assert case["plannable"] and "senr-matrad plan" in run(capsys, "info", DEMO_PATIENT)[1]


@pytest.mark.parametrize("name", ["plan.mat", "report.html", "report.csv", "dicom/notes.txt"])
def test_a_file_of_the_users_is_in_the_way_before_any_dose(name, tmp_path, no_dose):
    pytest.importorskip("pydicom", reason="needs the extra 'dicom'")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(sm.SenrError) as refusal:
        sm.plan(DEMO_PATIENT, tmp_path, dicom=True)
    assert refusal.value.code == "cannotWrite" and (tmp_path / name).read_text() == "mine"


def test_a_failed_export_keeps_the_plan(tmp_path, capsys, monkeypatch, no_figures):
    pytest.importorskip("pydicom", reason="needs the extra 'dicom'")
    words = "plan", DEMO_PATIENT, "-o", tmp_path, "--method", "conv", "--json"

    def fail(*given):
        raise sm.SenrError("No luck.", "unsupported")

    with monkeypatch.context() as patch:
        patch.setattr("senr_matrad.dicom.export.export", fail)
        status, reply, _ = run(capsys, *words, "--dicom")
    assert status == 1 and f"saved as {tmp_path / 'plan.mat'}" in reply["error"]["message"]
    assert (tmp_path / "report.html").is_file()
    assert run(capsys, "dicom", tmp_path / "plan.mat", "-o", tmp_path / "dicom")[0] == 0
    reply = run(capsys, *words)[1]
    assert reply["dicom"] is None and "are not of this plan" in reply["warnings"][-1]
    reply = run(capsys, *words, "--dicom")[1]
    assert reply["dicom"]["spots"] == reply["active_spots"] and reply["goals_met"] is None


def test_every_stage_keeps_to_the_threads_that_are_given(tmp_path, monkeypatch, no_figures):
    seen, run_tasks = set(), threads.run

    def watched(task, arguments):
        seen.add(threads.count())
        return run_tasks(task, arguments)

    monkeypatch.setenv("SENR_NUM_THREADS", "3")
    monkeypatch.setattr(threads, "run", watched)
    for words in (
        ("plan", DEMO_PATIENT, "--method", "conv"),
        ("compare", tmp_path / "plan/plan.mat", "--plans", "Conv"),
        ("tune", DEMO_CASE, "--lambdas", "1"),
    ):
        assert main([*map(str, words), "-o", str(tmp_path / words[0]), "--threads", "1"]) == 0
        assert seen == {1}, words[0]

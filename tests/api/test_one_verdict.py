"""One case and one sheet give one verdict, through every way in."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from openpyxl import Workbook
from scipy.io import loadmat
from stand_in_engine import StandIn

import senr_matrad as sm
from senr_matrad.api.refine import start_of
from senr_matrad.cli import main
from senr_matrad.doses.choice import usual_model
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell
from senr_matrad.matrad.variables.cst import structures_of
from senr_matrad.matrad.variables.pln import settings_in
from senr_matrad.model.error_sets import Error, ErrorSet, combined_errors
from senr_matrad.model.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

ROBUST = [("CTV", "D98%[%] >= 90", "voxelwise", 1), ("Cord", "Max[Gy] <= 45", "voxelwise", 2)]
TEMPLATE = [
    sm.Goal("CTV", "D98%[%] >= 95", mandatory=True),
    sm.Goal("OralCavity", "Mean[Gy] <= 30"),
    sm.Goal("SpinalCord_PRV05", "Mean[Gy] <= 40"),
    sm.Goal("Body - (CTV + 10mm)", "Mean[Gy] <= 30"),
]
NAMES = {"skip_missing": True, "structures": {"SpinalCord": "Cord"}}


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def plan(case):
    return sm.optimize(case, goals=TEMPLATE, **NAMES)


@pytest.fixture
def engine(monkeypatch):
    """Gives the dose that the warp does, so that `verify` must find what `evaluate` finds."""

    def dose(case, weights, error, part):
        if case not in models:
            models[case] = usual_model(case)
        return next(models[case].doses(weights[None], ErrorSet((error,)), None, [part]))[part][0]

    models = {}
    return StandIn(monkeypatch, dose)


def scored(case, plan, **settings):
    return sm.evaluate(case, plan, samples=0, **settings).as_dict()


def values(records):
    return [record["value"] for record in records if record["checked"]]


def test_a_skipped_row_is_not_checked_in_every_output(case, plan, engine, tmp_path):
    plan.save(path := tmp_path / "plan.mat")
    result = sm.evaluate(case, path, goals=TEMPLATE, samples=0, **NAMES)
    verified = sm.verify(case, path, goals=TEMPLATE, **NAMES)
    own = {"goals": plan.goals, "goals_met": plan.goals_met}
    for found in (own, result.as_dict()["plans"][0], verified.as_dict()):
        assert [record["met"] for record in found["goals"]] == [True, None, True, True]
        assert [record["checked"] for record in found["goals"]] == [True, False, True, True]
        assert values(found["goals"]) == pytest.approx(values(plan.goals), rel=1e-4)
        assert found["goals_met"] is None
    result.save(page := tmp_path / "report.html")
    for text in (result.table(), verified.table(), page.read_text(encoding="utf-8")):
        assert "not checked" in text
    assert '"checked",0' in page.with_suffix(".csv").read_text(encoding="utf-8")
    saved = loadmat(path, simplify_cells=True)["resultGUI"]["senr"]
    assert saved["goalsMet"].size == saved["goals"][1]["met"].size == 0


def test_derived_structures_are_saved_once_and_are_no_organs(case, plan, tmp_path):
    plan.save(path := tmp_path / "plan.mat")
    cst, drawn = MatFile(path).read("cst"), len(case.structures)
    assert list(loadmat(path, simplify_cells=True)["cst"][drawn:, 1]) == [
        "Cord + 5mm",
        "Body - (CTV + 10mm)",
    ]
    assert len(structures_of(cst, case.ct_grid)) == drawn
    again, _, settings, _ = start_of(case, path)
    assert (settings.structures, list(settings.goals)) == (NAMES["structures"], TEMPLATE)
    assert len(again.structures) == drawn
    with_goals = sm.evaluate(plan.case, plan, goals=TEMPLATE, samples=0, **NAMES)
    assert with_goals.summary() == sm.evaluate(case, plan, samples=0).summary()


@pytest.mark.parametrize(
    "errors", [{"setup_mm": 6, "range_percent": 5}, {"errors": [(5, 0, 0, 4)]}]
)
def test_a_plan_is_judged_by_the_errors_that_it_was_made_for(case, engine, tmp_path, errors):
    plan = sm.optimize(case, goals=ROBUST, max_iterations=3, **errors)
    plan.save(path := tmp_path / "plan.mat")
    in_pln = replace(case, options=errors)
    for own, given in ((case, plan), (case, path), (in_pln, plan.weights)):
        found = scored(own, given, goals=ROBUST)["plans"][0]["goals"]
        assert values(found) == pytest.approx(values(plan.goals), abs=0.05)
        verified = sm.verify(own, given, goals=ROBUST).as_dict()["goals"]
        assert values(verified) == pytest.approx(values(plan.goals), abs=0.05)
        assert len(engine.asked) == (2 if "errors" in errors else 29)
        assert np.abs(engine.asked.rows()[:, 3]).max() == errors.get("range_percent", 4)
    others = scored(case, plan, goals=ROBUST, setup_mm=10, range_percent=8)
    assert any("made for other errors" in note for note in others["notes"])
    assert others["plans"][0]["goals"][0]["value"] < plan.goals[0]["value"] - 1


def test_each_plan_is_judged_by_its_own_goals(case, plan, engine, tmp_path):
    tight = [sm.Goal("CTV", "D98%[%] >= 95"), sm.Goal("Cord", "Max[Gy] <= 1", priority=2)]
    sm.optimize(case, goals=tight).save(path := tmp_path / "tight.mat")
    missed, other, bare = scored(case, [path, plan, plan.weights])["plans"]
    assert missed["verdict"]["outcome"] == "fail" and missed["goals_met"] is False
    assert [goal["goal"] for goal in other["goals"]] == [goal.goal for goal in TEMPLATE]
    assert values(other["goals"]) == values(plan.goals)
    assert [goal["goal"] for goal in bare["goals"]] == [goal.goal for goal in tight]
    assert "Each plan is judged by its own goals" in sm.evaluate(case, [path, plan]).table()
    assert sm.verify(case, path, errors=[(1, 0, 0, 0)]).as_dict()["goals_met"] is False
    assert scored(case, path, goals=tight[:1])["plans"][0]["goals_met"] is True


def test_evaluate_and_verify_take_the_sizes_of_the_scenarios(case, plan, engine):
    larger = [
        replace(s, shift_mm=np.sign(s.shift_mm) * 5, range_percent=np.sign(s.range_percent) * 3.5)
        for s in case.scenarios
    ]
    case = replace(case, scenarios=larger)
    for settings in ({}, {"error_set": "combined"}):
        verified = sm.verify(case, plan.weights, **settings).as_dict()["verdict"]
        assert set(engine.asked[1:]) == set(combined_errors(5, 3.5))
        assert (
            verified | {"rank": 1} == scored(case, plan.weights, **settings)["plans"][0]["verdict"]
        )


def test_a_sheets_robust_goal_on_a_target_replaces_the_clinical_test(case):
    plan = sm.optimize(case, goals=[("CTV", "D95%[%] >= 91", "voxelwise"), ("Cord", "Mean min")])
    (entry,) = scored(case, plan)["plans"]
    assert entry["clinical_test"]["min_d98_percent"] < 95 and entry["verdict"]["outcome"] == "pass"
    (nominal,) = scored(case, plan, goals=[("CTV", "D95%[%] >= 91")])["plans"]
    assert nominal["verdict"]["outcome"] == "review"


def test_errors_with_one_label_both_count(case, plan, monkeypatch):
    first, second = ErrorSet.from_rows(rows := [(3.001, 0, 0, 0), (3.002, 0, 0, 0)])
    assert first.label == second.label and first != second
    factors = {Error(): 1, first: 0.5, second: 1}
    StandIn(monkeypatch, lambda case, weights, error, _: case.matrix @ weights * factors[error])
    for errors in (rows, rows[::-1]):
        result = sm.verify(
            case, plan, goals=[("CTV", "D98%[%] >= 90", "worst")], errors=errors, beam_error_mm=0
        )
        assert result.as_dict()["goals_met"] is False


def test_verify_takes_the_goals_of_pln(case, plan, engine):
    result = sm.verify(replace(case, options={"goals": ROBUST, "setup_mm": 6}), plan.weights)
    assert len(result.as_dict()["goals"]) == 2
    assert set(engine.asked[1:]) == set(combined_errors(6, 3))


def test_no_output_replaces_a_workbook_whose_worksheet_is_named(case, plan, tmp_path, capsys):
    workbook = Workbook()
    workbook.active.title = "Lung"
    for row in (("structure", "goal"), ("CTV", "Mean[Gy] >= 50")):
        workbook.active.append(row)
    workbook.save(book := tmp_path / "goals.xlsx")
    kept = book.read_bytes()
    named = replace(case, options={"goals": f"{book}#Lung"})
    with pytest.raises(sm.SenrError, match="also an input"):
        replace(plan, case=named).save(book)
    assert main(["optimize", str(DEMO_CASE), "-o", str(book), "--goals", f"{book}#Lung"]) == 1
    assert "also an input" in capsys.readouterr().err and book.read_bytes() == kept


def test_no_output_replaces_the_sheet_that_pln_names(case, plan, tmp_path):
    (sheet := tmp_path / "report.csv").write_text(text := "structure,goal\nCord,Mean[Gy] <= 40\n")
    named = replace(case, options={"goals": str(sheet)})
    for write in (
        lambda: sm.evaluate(named, plan, samples=0).save(tmp_path / "report.html"),
        lambda: sm.compare(named, tmp_path),
        lambda: replace(plan, case=named).save(sheet),
    ):
        with pytest.raises(sm.SenrError, match="also an input"):
            write()
    assert sheet.read_text() == text and list(tmp_path.iterdir()) == [sheet]


@pytest.mark.parametrize(
    "value",
    [{"A": "B", "C": "D"}, cell("A=B", "C=D"), np.array([["A", "B"], ["C", "D"]], object)],
)
def test_pln_maps_names_in_each_of_matlabs_forms(value):
    keywords = settings_in({"propOpt": {"senr": {"structures": value}}})
    assert Settings.of(**keywords).structures == {"A": "B", "C": "D"}


def test_a_missed_mandatory_limit_is_named_with_what_blocks_it(case):
    goals = [
        sm.Goal("CTV", "D98%[%] >= 95", mandatory=True),
        sm.Goal("CTV + 3mm", "Mean[Gy] <= 20", priority=2, mandatory=True),
    ]
    with pytest.warns(sm.SenrWarning, match=r"mandatory limit CTV \+ 3mm.*blocked by.*CTV D98"):
        assert sm.optimize(case, goals=goals, default_goals=False).goals_met is False


def test_a_stop_after_the_last_goal_says_what_was_left(case):
    settings = {"goals": [("CTV", "D98%[%] >= 20")], "default_goals": False}
    plan = sm.optimize(case, max_iterations=1, **settings)
    assert plan.goals[0]["reached"] and not plan.converged
    notes = " ".join(plan.notes)
    assert "What was left" in notes and "did not converge" not in notes

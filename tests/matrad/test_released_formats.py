"""Files in each released format must open, whole. Never write tests/formats again: add to it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from objective import objective_and_gradient
from scipy import io

import senr_matrad as sm
from senr_matrad.api.arguments import checked_plan
from senr_matrad.api.refine import start_of
from senr_matrad.evaluation.uncalculated import Uncalculated
from senr_matrad.matrad.variables.workspace import FORMAT_VERSION
from senr_matrad.model.goals import metrics
from senr_matrad.model.settings import Settings

FORMATS = Path(__file__).parents[1] / "formats"
RELEASE = FORMATS / "1.1.0"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_export_and_its_plan_open(version):
    folder = FORMATS / str(version)
    case = sm.load(folder / "case")
    saved = io.loadmat(folder / "plan.mat", simplify_cells=True)["resultGUI"]["senr"]
    weights = checked_plan(case, folder / "plan.mat").weights

    assert saved["formatVersion"] == version
    assert sorted(scenario.range_percent for scenario in case.scenarios) == [-3, 3]
    assert all(beam.depth_mm is not None for beam in case.beams)
    value, _ = objective_and_gradient(case, weights, Settings(method="wc"))
    assert value == pytest.approx(saved["objective"], rel=1e-5)


def stored(name):
    return io.loadmat(RELEASE / name, simplify_cells=True)["resultGUI"]


@pytest.fixture
def judged_as_released(monkeypatch):
    """Releases up to 1.2.0 estimated doses under errors, and read 0 Gy beyond the dose grid."""
    monkeypatch.setattr("senr_matrad.doses.choice.why_not_exact", lambda *_: "As released.")
    monkeypatch.setattr(Uncalculated, "cause", lambda *_, **__: "")


@pytest.mark.filterwarnings("ignore:Dose voxels of 6 mm")
def test_a_goal_plan_keeps_its_goals_and_their_values(monkeypatch, judged_as_released):
    """Release 1.1.0 interpolated a goal's D between two voxels, so that is done here too."""
    monkeypatch.setattr(
        metrics, "deciding_dose", lambda doses, share, _: metrics.dose_at(doses, share)
    )
    path, saved = RELEASE / "goal_plan.mat", stored("goal_plan.mat")
    case, weights, settings, _ = start_of(sm.load(RELEASE / "protons"), path)
    assert np.array_equal(weights, saved["w"])
    assert [(goal.structure, goal.goal, goal.priority) for goal in settings.goals] == [
        ("CTV", "D95%[Gy] >= 54", 1),
        ("CTV", "D2%[Gy] <= 68", 1),
        ("Cord", "Mean[Gy] min", 2),
    ]
    scored = sm.evaluate(case, path, goals=settings.goals, normalize=False, samples=0)
    (plan,) = scored.as_dict()["plans"]
    for now, then in zip(plan["goals"], saved["senr"]["goals"], strict=True):
        assert now["value"] == pytest.approx(then["value"], rel=1e-4)
        assert now["under"] == then["under"]
    assert plan["goals_met"] == saved["senr"]["goalsMet"]


@pytest.mark.filterwarnings("error::senr_matrad.SenrWarning")
def test_a_refined_plan_keeps_its_correction():
    path, saved = RELEASE / "refined_plan.mat", stored("refined_plan.mat")
    case, weights, settings, refinement = start_of(sm.load(RELEASE / "protons"), path)
    assert np.array_equal(weights, saved["w"]) and settings.method == "conv"
    assert refinement.engine == "fine-sampling"
    assert refinement.correction == pytest.approx(saved["senr"]["refinement"]["correction"])

    objective = pytest.approx(saved["senr"]["objective"], rel=1e-5)
    corrected = replace(case, correction=refinement.correction)
    assert objective_and_gradient(corrected, weights, settings)[0] == objective
    assert objective_and_gradient(case, weights, settings)[0] != objective


@pytest.mark.filterwarnings("ignore:The problem is not convex")
def test_a_carbon_export_keeps_each_matrix_and_its_objective():
    case = sm.load(RELEASE / "carbon")
    dij = io.loadmat(RELEASE / "carbon" / "nominal.mat")["dij"][0, 0]
    for part, name in [
        ("dose", "physicalDose"),
        ("alpha_dose", "mAlphaDose"),
        ("sqrt_beta_dose", "mSqrtBetaDose"),
        ("let_dose", "mLETDose"),
    ]:
        matrix = dij[name][0, 0].toarray()
        assert matrix.any() and np.allclose(case.part(part).toarray(), matrix, 1e-6, 0), part
    assert case.quantity == "RBExDose" and case.beams[0].depth_mm is not None

    saved = json.loads((RELEASE / "carbon_plan.json").read_text(encoding="utf-8"))
    value, _ = objective_and_gradient(case, np.array(saved["weights"]), Settings(method="conv"))
    assert value == pytest.approx(saved["objective"], rel=1e-5)


def test_an_export_of_release_1_2_keeps_its_matrices_spots_and_structures():
    folder = FORMATS / "1.2.0" / "protons"
    case, saved = sm.load(folder), io.loadmat(folder / "case.mat", simplify_cells=True)
    dij = io.loadmat(folder / "nominal.mat")["dij"][0, 0]
    for part, name in [("dose", "physicalDose"), ("let_dose", "mLETDose")]:
        matrix = dij[name][0, 0].toarray()
        assert matrix.any() and np.allclose(case.part(part).toarray(), matrix, 1e-6, 0), part
    (beam,) = case.beams
    energies = np.hstack([ray["energy"] for ray in saved["stf"]["ray"]])
    assert np.array_equal(beam.energies_mev, energies) and beam.depth_mm is not None
    assert [(each.name, len(each.objectives)) for each in case.structures] == [
        ("CTV", 1),
        ("Cord", 1),
        ("Body", 1),
    ]
    assert case.fractions == 30 and case.density is not None


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
def test_a_goal_plan_of_release_1_2_keeps_its_errors_its_goals_and_their_values(judged_as_released):
    path = FORMATS / "1.2.0" / "goal_plan.mat"
    saved = io.loadmat(path, simplify_cells=True)["resultGUI"]
    case, weights, settings, _ = start_of(sm.load(path.with_name("protons")), path)
    assert np.array_equal(weights, saved["w"])
    assert [(goal.structure, goal.goal, goal.under, goal.priority) for goal in settings.goals] == [
        ("CTV", "D95%[Gy] >= 50", "worst", 1),
        ("CTV", "D2%[Gy] <= 68", "nominal", 1),
        ("Cord", "Mean[Gy] min", "nominal", 2),
    ]
    errors = {"error_set": "axes", "setup_mm": 1, "range_percent": 2}
    assert {name: getattr(settings, name) for name in errors} == errors

    scored = sm.evaluate(case, path, goals=settings.goals, samples=0, **errors)
    (plan,) = scored.as_dict()["plans"]
    # The sheet's D2 of 68 Gy now lifts the body's limit of 110% inside the target.
    lifted, *kept = saved["senr"]["defaultGoals"]
    defaults = {(g["structure"], g["goal"], g["under"]): g for g in plan["default_goals"]}
    hottest = defaults["CTV", "Max[%] <= 113.333333", "nominal"]["value"]
    assert hottest == pytest.approx(lifted["value"], rel=1e-4)
    same = [defaults[g["structure"], g["goal"], g["under"]] for g in kept]
    for now, before in zip(plan["goals"] + same, [*saved["senr"]["goals"], *kept], strict=True):
        assert now["value"] == pytest.approx(before["value"], rel=1e-4), now["goal"]
        assert (now["goal"], now["under"]) == (before["goal"], before["under"])
    assert plan["goals_met"] and saved["senr"]["goalsMet"]


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
@pytest.mark.parametrize("release", ["1.1.0", "1.2.0"])
def test_a_goal_plan_is_judged_by_its_own_goals_on_the_doses_that_there_are(release):
    folder = FORMATS / release
    scored = sm.evaluate(sm.load(folder / "protons"), folder / "goal_plan.mat", samples=0)
    goals = scored.as_dict()["plans"][0]["goals"]
    assert [goal["met"] for goal in goals[:2]] == [True, True]
    assert not any(goal["estimated"] for goal in goals)
    assert goals[2]["value"] is None and "9 of its 81 voxels lie beyond" in scored.table()


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
@pytest.mark.parametrize(("dose_gy", "name"), [(90, "CTV"), (60, "CTV_7000")])
def test_an_unclear_prescription_refuses_a_new_sheet_but_no_saved_plan(dose_gy, name):
    path = FORMATS / "1.2.0" / "goal_plan.mat"
    case = sm.load(path.with_name("protons"))
    _, weights, settings, _ = start_of(case, path)
    target = replace(case.structures[0], name=name, objectives=[sm.SquaredDeviation(1, dose_gy)])
    case = replace(case, structures=[target, *case.structures[1:]])
    asked = {"structures": {"CTV": name}, "samples": 0, "setup_mm": 1, "range_percent": 2}
    asked["error_set"] = "axes"
    (plan,) = sm.evaluate(case, weights, goals=settings.goals, **asked).as_dict()["plans"]
    doubts = [each["text"] for each in plan["verdict"]["physics"] if each["kind"] == "prescription"]
    assert doubts and plan["goals"][0]["met"] and plan["verdict"]["outcome"] != "pass"
    with pytest.raises(sm.SenrError, match=f"{dose_gy} Gy"):
        sm.evaluate(case, weights, goals=[replace(goal) for goal in settings.goals], **asked)

"""Boosts on a prior dose. Truth is the saved cubes, added by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from synthetic import moving_case, small_case

import senr_matrad as sm
from senr_matrad.sheets.sheet import goals_of

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
COVERED = sm.Goal("target", "D95%[%] >= 80", priority=2, prescription=20)
QUIET = {"progress": False, "default_goals": False}


@pytest.fixture(scope="module")
def case():
    """The organ's voxels are out of order, as a prior dose must not be."""
    made = small_case()
    target, organ, body = made.structures
    organ = replace(organ, voxels=organ.voxels[::-1], objectives=())
    return replace(made, structures=[target, organ, replace(body, objectives=())], fractions=4)


@pytest.fixture(scope="module")
def first(case, tmp_path_factory):
    path = tmp_path_factory.mktemp("prior") / "first.mat"
    sm.optimize(replace(case, fractions=25), "conv", progress=False).save(path)
    return path


@pytest.fixture(scope="module")
def free(case, tmp_path_factory):
    """The boost with no limit on the sum."""
    path = tmp_path_factory.mktemp("prior") / "free.mat"
    sm.optimize(case, goals=[COVERED], **QUIET).save(path)
    return path


def saved_gy(path, place=1, in_eqd2=False):
    """In one structure, over all fractions."""
    saved = loadmat(path, simplify_cells=True)
    voxels = saved["cst"][place][3].astype(int) - 1
    each = saved["resultGUI"]["RBExDose"].ravel("F")[voxels]
    total = each * saved["pln"]["numOfFractions"]
    return total * (each + 3) / 5 if in_eqd2 else total


BY_HAND = {
    "Max[Gy]": np.max,
    "Mean[Gy]": np.mean,
    "D20%[Gy]": lambda gy: np.sort(gy)[-1 - gy.size // 5],
    "gEUD(a=4)[Gy]": lambda gy: np.mean(gy**4) ** 0.25,
    "Max[EQD2_3]": np.max,
    "Mean[EQD2_3]": np.mean,
}


@pytest.mark.parametrize("metric", BY_HAND)
def test_a_boost_meets_its_summed_limit_and_uses_it_up(case, first, free, metric, tmp_path):
    def by_hand(*paths):
        return BY_HAND[metric](sum(saved_gy(path, 1, "EQD2" in metric) for path in paths))

    limit = round(by_hand(first, free) - 0.3 * (by_hand(first, free) - by_hand(first)), 2)
    goals = [("organ", f"{metric} <= {limit}"), COVERED]
    plan = sm.optimize(case, goals=goals, prior_dose=first, **QUIET)
    plan.save(boost := tmp_path / "boost.mat")
    assert 0.98 * limit < by_hand(first, boost) <= limit + 1e-4
    assert plan.goals[0]["value"] == pytest.approx(by_hand(first, boost), abs=1e-3)
    assert plan.goals[0]["new_value"] == pytest.approx(by_hand(boost), abs=1e-3)
    assert [goal["dose"] for goal in plan.goals] == ["sum", "new"]


def test_a_volume_limit_gives_up_the_voxels_that_are_lost_already(case, first, free, tmp_path):
    before = saved_gy(first)
    dose_gy = round(np.sort(before)[-10] - 0.05, 2)
    limit = 100 * (np.sum(before >= dose_gy) + 1.5) / before.size
    assert 100 * np.mean(before + saved_gy(free) >= dose_gy) > limit
    goals = [("organ", f"V{dose_gy}Gy[%] <= {limit}"), COVERED]
    sm.optimize(case, goals=goals, prior_dose=first, **QUIET).save(boost := tmp_path / "boost.mat")
    assert 100 * np.mean(before + saved_gy(boost) >= dose_gy) <= limit


def test_a_target_is_filled_up_to_an_even_sum(case, first, free, tmp_path):
    lowest = round((saved_gy(first, 0) + saved_gy(free, 0)).min() + 1, 2)
    goals = [sm.Goal("target", text, dose="sum") for text in (f"Min[Gy] >= {lowest}", "HI <= 0.2")]
    plan = sm.optimize(case, goals=[*goals, COVERED], prior_dose=first, **QUIET)
    plan.save(boost := tmp_path / "boost.mat")
    total = saved_gy(first, 0) + saved_gy(boost, 0)
    assert plan.goals[0]["value"] == pytest.approx(total.min(), abs=1e-3)
    assert total.min() >= lowest - 1e-4 and np.ptp(total) / np.median(total) <= 0.2001


def test_it_stays_in_place_under_errors(case, first, free, tmp_path):
    limit = round((saved_gy(first) + saved_gy(free)).max() - 2, 2)
    errors = [(*scenario.shift_mm, 0) for scenario in case.scenarios]
    goals = [("organ", f"Max[Gy] <= {limit}", "worst"), COVERED]
    plan = sm.optimize(case, goals=goals, prior_dose=first, errors=errors, beam_error_mm=0, **QUIET)
    result = loadmat(first, simplify_cells=True)["resultGUI"]
    matrices = [case.matrix, *(scenario.matrix for scenario in case.scenarios)]
    new = np.array([4 * matrix @ plan.weights for matrix in matrices])
    sums = case.rbe * (new + 25 * case.matrix @ result["w"])[:, case.structures[1].voxels]
    assert plan.goals[0]["value"] == pytest.approx(sums.max(), abs=1e-3)
    assert limit - 0.5 < sums.max() <= limit + 1e-4


def test_a_saved_plan_keeps_it_for_its_report_and_for_a_third_course(case, first, tmp_path):
    (copy := tmp_path / "copy.mat").write_bytes(first.read_bytes())
    goals = [("organ", "Mean[EQD2_3] <= 200"), COVERED]
    plan = sm.optimize(case, goals=goals, prior_dose=copy, progress=False)
    assert {goal["dose"] for goal in plan.default_goals} == {"new"}
    with pytest.raises(sm.SenrError, match=r"copy\.mat"):
        plan.save(copy)
    plan.save(boost := tmp_path / "boost.mat")
    copy.unlink()
    result = sm.evaluate(case, boost, samples=0, progress=False)
    assert result.verdicts[0].goals[0].value == pytest.approx(plan.goals[0]["value"], abs=1e-4)
    result.save(page := tmp_path / "report.html")
    for words in ("Sum of new and prior dose", "new dose alone", "RBExDose of copy.mat"):
        assert words in page.read_text(encoding="utf-8")
    third = sm.evaluate(case, boost, prior_dose=boost, samples=0, progress=False)
    by_hand = saved_gy(first, 1, True) + 2 * saved_gy(boost, 1, True)
    assert third.verdicts[0].goals[0].value == pytest.approx(by_hand.mean(), abs=1e-3)


def test_a_limit_that_is_already_broken_is_named(case, first):
    goals = [COVERED, ("organ", "Max[Gy] <= 5", "nominal", 3)]
    plan = sm.optimize(case, goals=goals, prior_dose=first, **QUIET)
    alone = saved_gy(first).max()
    words = f"already breaks organ Max[Gy] <= 5 (nominal, sum): it alone gives {alone:.4g}"
    assert any(words in note for note in plan.notes)
    assert plan.goals[1]["blocked_by"] == ["the prior dose"]


def test_what_cannot_be_honoured_is_refused(case, first, tmp_path):
    summed = [COVERED, sm.Goal("organ", "Max[Gy] <= 70", dose="sum")]
    saved = loadmat(first, simplify_cells=True)
    physical = {"physicalDose": saved["resultGUI"]["physicalDose"]}
    savemat(tmp_path / "bare.mat", {"resultGUI": physical})
    savemat(tmp_path / "no_rbe.mat", {"resultGUI": physical, "pln": saved["pln"]})
    other = replace(case, ct_hu=np.full(case.grid.shape, 40.0))
    relative = [COVERED, sm.Goal("target", "D95%[%] >= 95", dose="sum")]
    for its_case, goals, prior, words in (
        (case, None, first, "Only goals count"),
        (case, summed, None, "no prior dose"),
        (case, relative, first, "what 100% of the sum is"),
        (other, summed, first, "another patient"),
        (moving_case(), summed, first, "CT phases"),
        (case, summed, tmp_path / "bare.mat", "numOfFractions"),
        (case, summed, tmp_path / "no_rbe.mat", "has no RBE"),
        (case, summed, tmp_path / "absent.mat", "is no file"),
    ):
        with pytest.raises(sm.SenrError, match=words):
            sm.optimize(its_case, goals=goals, prior_dose=prior, progress=False)
    with pytest.raises(sm.SenrError, match="has no sum"):
        sm.Goal("organ", "Max[Gy] <= 5", beam=1, dose="sum")


def test_a_cube_without_its_ct_cannot_pass(case, first, free, tmp_path):
    cube = {"physicalDose": loadmat(first, simplify_cells=True)["resultGUI"]["RBExDose"]}
    pln = {"numOfFractions": 25, "radiationMode": "photons"}
    savemat(path := tmp_path / "photons.mat", {"resultGUI": cube, "pln": pln})
    goals = [("organ", "Mean[Gy] <= 200"), COVERED]
    (verdict,) = sm.evaluate(case, free, goals=goals, prior_dose=path, samples=0, **QUIET).verdicts
    assert verdict.goals[0].value == pytest.approx(np.mean(saved_gy(first) + saved_gy(free)))
    assert verdict.in_doubt


def test_the_column_dose_is_told_from_one_of_limits(tmp_path):
    def read(text):
        (sheet := tmp_path / "goals.csv").write_text(text)
        return [(goal.goal, goal.dose) for goal in goals_of(sheet)]

    rows = "structure,goal,dose\nCord,Max[Gy] <= 45,{}\nCord,Mean[Gy] min,\n"
    assert read(rows.format("New")) == [("Max[Gy] <= 45", "new"), ("Mean[Gy] min", None)]
    assert read("structure,metric,dose\nCord,Max,<= 45 Gy\n") == [("Max[Gy] <= 45", None)]
    with pytest.raises(sm.SenrError, match="Give sum or new"):
        read(rows.format("summ"))

"""Planning to goals, judged on the water phantom's exact doses."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from water_phantom import GRID, matrix, water_case
from workspaces import result_in

import senr_matrad as sm
from senr_matrad.model.error_sets import combined_errors
from senr_matrad.planning.goals import plan as plan_module
from senr_matrad.planning.goals.outcome import _cause
from senr_matrad.planning.goals.priorities import Priorities
from senr_matrad.warp.treatments import Treatments

COVERED = [
    ("CTV", "D98%[%] >= 95", "voxelwise", 1),
    ("CTV", "D2%[%] <= 107", "nominal", 1),
]
SPARED = [*COVERED, ("Cord", "Mean[Gy] min", "nominal", 2)]


def true_doses(case, plan, name, errors=((0, 0, 0, 0),)):
    voxels = next(s.voxels for s in case.structures if s.name == name)
    return np.array([33 * matrix(error, voxels).astype(float) @ plan.weights for error in errors])


def scored_goals(case, plan, goals, **options):
    return sm.evaluate(case, plan, goals=goals, samples=0, **options).as_dict()["plans"][0]["goals"]


@pytest.fixture(scope="module")
def spared(water):
    return sm.optimize(water, goals=SPARED)


def test_the_clinical_test_is_passed_on_true_doses(water, spared):
    assert (spared.settings.method, spared.settings.error_set) == ("wc-warp", "combined")
    assert spared.converged and spared.goals_met and not spared.convex and not spared.notes
    lowest = true_doses(water, spared, "CTV", combined_errors(3, 3).rows()).min(axis=0)
    assert np.percentile(lowest, 2) / 0.6 >= 94.5
    assert np.percentile(true_doses(water, spared, "CTV"), 98) <= 1.07 * 60
    assert spared.dose_gy().max() <= 1.15 * 60 and true_doses(water, spared, "CTV").min() > 50
    unspared = sm.optimize(water, goals=COVERED)
    assert spared.goals[2]["value"] < 0.95 * true_doses(water, unspared, "Cord").mean()


def test_planning_and_evaluate_find_the_same_values(water, spared):
    for ours, theirs in zip(spared.goals, scored_goals(water, spared, SPARED), strict=True):
        assert ours["value"] == pytest.approx(theirs["value"], abs=1e-6)
        assert (ours["scenario"], ours["estimated"]) == (theirs["scenario"], theirs["estimated"])


def test_a_case_with_the_matrices_is_planned_on_them():
    errors = combined_errors(2, 2).rows()
    case = water_case(errors)
    plan = sm.optimize(case, goals=COVERED)
    assert (plan.settings.method, plan.settings.setup_mm) == ("wc", 2)
    lowest = true_doses(case, plan, "CTV", [np.zeros(4), *errors]).min(axis=0)
    assert plan.goals[0]["value"] == pytest.approx(np.sort(lowest)[int(0.02 * lowest.size)] / 0.6)
    assert plan.goals_met and not scored_goals(case, plan, COVERED)[0]["estimated"]
    with pytest.raises(sm.SenrError, match="each of the set's 8 errors, and the case has 0"):
        sm.optimize(case, "wc", error_set="axes")


@pytest.mark.parametrize("method", ["conv", "senr", "senr-matrix", "wc"])
def test_goals_hold_under_their_errors_with_any_method(water, method):
    plan = sm.optimize(water, method, goals=COVERED)
    assert plan.settings.method == method
    assert [goal["met"] for goal in scored_goals(water, plan, COVERED)] == [True, True]


@pytest.mark.parametrize("organ_first", [False, True])
def test_a_missed_goal_is_named_with_what_blocks_it(water, tmp_path, organ_first):
    organ = sm.Goal("Cord", "D0.03cc[Gy] <= 3", priority=2 - organ_first)
    target = sm.Goal("CTV", "D98%[Gy] >= 59", priority=1 + organ_first)
    goals = [organ, target, sm.Goal("Body", "Max[Gy] <= 63", priority=0)]
    kept, lost = (organ, target) if organ_first else (target, organ)
    with pytest.warns(sm.SenrWarning, match="is missed: its best value is") as caught:
        plan = sm.optimize(water, goals=goals, default_goals=False)
    assert plan.settings.method == "conv" and plan.converged and not plan.goals_met
    assert [goal["met"] for goal in plan.goals] == [goal != lost for goal in goals]
    record = plan.goals[goals.index(lost)]
    assert str(kept) in record["blocked_by"] and str(kept) in str(caught[0].message)
    plan.save(tmp_path / "plan.mat")
    saved = result_in(tmp_path / "plan.mat")["senr"]
    assert not saved["goalsMet"] and saved["goals"][goals.index(lost)]["value"] == record["value"]


@pytest.mark.slow
def test_volume_goals_count_voxels(water):
    covered = [("CTV", "V95%[%] >= 99", "worst", 1), ("Body", "Max[%] <= 110", "nominal", 1)]

    def volume_cc(*more):
        with warnings.catch_warnings(action="ignore"):
            plan = sm.optimize(water, goals=[*covered, *more], error_set="axes")
        assert plan.goals[0]["met"] and plan.goals[1]["met"]
        return plan, (true_doses(water, plan, "Cord") >= 20).sum() * 0.027

    _, free = volume_cc()
    lowest, least = volume_cc(("Cord", "V20Gy[cc] min", "nominal", 2))
    assert lowest.goals[2]["value"] == pytest.approx(least) and least < 0.9 * free
    limited, between = volume_cc(("Cord", f"V2000cGy[cc] <= {(free + least) / 2:.2f}", "", 2))
    assert limited.goals_met and between <= (free + least) / 2 + 0.005
    missed, best = volume_cc(("Cord", "V20Gy[cc] <= 0", "nominal", 2))
    assert not missed.goals_met and best <= 1.1 * least


def test_a_volume_is_minimised_beyond_what_the_objectives_give(water):
    goals = [("CTV", "V95%[%] >= 99"), ("Body", "Max[%] <= 110"), ("Body", "V20Gy[cc] min", "", 2)]
    plan, free = (sm.optimize(water, goals=own, tolerance=0.005) for own in (goals, goals[:2]))
    assert plan.goals_met and plan.goals[2]["value"] == pytest.approx(
        0.027 * np.sum(plan.dose_gy() >= 20)
    )
    assert np.sum(plan.dose_gy() >= 20) < 0.97 * np.sum(free.dose_gy() >= 20)


def test_a_cst_with_no_objectives_gets_a_conformal_plan(water):
    bare = replace(water, structures=[replace(s, objectives=()) for s in water.structures])
    goals = [("CTV", "D98%[Gy] >= 57"), ("CTV", "D2%[Gy] <= 64")]
    with pytest.warns(sm.SenrWarning, match="taken as 60 Gy"):
        plan = sm.optimize(bare, goals=goals)
        assert all(goal["met"] for goal in scored_goals(bare, plan, goals))
    dose, usual = plan.dose_gy(), sm.optimize(water, "conv").dose_gy()
    assert dose.max() < 66 and (dose > 30).sum() < 1.15 * (usual > 30).sum()
    with pytest.raises(sm.SenrError, match="column prescription"):
        sm.optimize(bare, goals=[("CTV", "D98%[%] >= 95")])
    assert sm.optimize(bare, goals=[("CTV", "D98%[%] >= 95", "", 1, 50)]).dose_gy().max() < 56


def test_no_limit_gives_way_to_a_minimum_of_its_own_priority(water):
    goals = [("Cord", "Max[Gy] min"), ("CTV", "Min[Gy] >= 58"), ("Body", "Max[Gy] <= 64")]
    assert sm.optimize(water, goals=goals).goals_met


def test_a_minimum_with_nothing_to_guard_the_target_is_warned_of(water):
    with pytest.warns(sm.SenrWarning, match="before any lower limit on 'CTV'"):
        sm.optimize(water, goals=[("Cord", "Mean[Gy] min")])


@pytest.mark.parametrize("random_mm", [None, pytest.param(1.5, marks=pytest.mark.slow)])
def test_a_probability_goal_holds_in_its_share_of_true_treatments(water, random_mm):
    case = replace(water, fractions=3)
    goals = [("CTV", "D98%[%] >= 95", "90%", 1), *SPARED[1:]]
    plan = sm.optimize(case, goals=goals, random_setup_mm=random_mm)
    share = scored_goals(case, plan, goals, random_setup_mm=random_mm)[0]["share"]
    assert plan.goals_met and share == plan.goals[0]["share"] and 0.9 <= share <= 0.95
    rng = np.random.default_rng(7)
    errors = rng.normal(0, 1.5, (400, 1, 4))
    if random_mm:
        errors = errors + rng.normal(0, random_mm, (400, 3, 4)) * [1, 1, 1, 0]
    doses = true_doses(case, plan, "CTV", errors.reshape(-1, 4)) / 10
    d98 = np.percentile(doses.reshape(400, -1, doses.shape[1]).mean(axis=1), 2, axis=1)
    assert 0.87 <= np.mean(d98 >= 57) <= 0.95


def test_treatments_interpolate_a_smooth_dose():
    treatments = Treatments(3, 3, 0, 30)
    errors = np.random.default_rng(5).standard_normal((200, 4)) * 1.5

    def dose(rows):
        return np.exp(-((rows - [4, -2, 1, 0]) ** 2).sum(axis=1) / 72)

    assert (
        np.abs(treatments.mixtures(200, 5) @ dose(treatments.nodes.rows()) - dose(errors)).mean()
        < 2e-3
    )


def test_a_structure_too_large_for_all_its_voxels_still_meets_the_exact_goal(water):
    fine = sm.Grid((61, 61, 31), (1.0, 1.0, 1.0), (-30, -30, -15))
    x, y, z = fine.positions_mm(np.arange(fine.size)).T
    masks = (x - 17) ** 2 + y**2 < 60, x**2 + y**2 + 2 * z**2 < 170, x < 99
    drawn = [
        replace(s, voxels=np.flatnonzero(m)) for s, m in zip(water.structures, masks, strict=True)
    ]
    case = replace(water, ct_grid=fine, structures=drawn, ct_hu=None, density=None, scenarios=())
    goals = [("CTV", "D98%[Gy] >= 59"), ("Body", "Max[Gy] <= 63"), ("Cord", "D30%[Gy] min", "", 2)]
    plan = sm.optimize(case, goals=goals)
    with pytest.warns(sm.SenrWarning, match="left out"):
        scored = scored_goals(case, plan, goals)
    assert case.grid == GRID and 59 <= scored[0]["value"] < 59.1 and 62.8 < scored[1]["value"] <= 63


def test_a_minimum_weight_keeps_the_goals(water):
    goals = [("CTV", "D98%[Gy] >= 58"), ("CTV", "D2%[Gy] <= 64"), ("Cord", "Mean[Gy] min", "", 2)]
    free = sm.optimize(water, goals=goals).weights
    least = float(np.percentile(free[free > 0], 30))
    plan = sm.optimize(water, goals=goals, min_weight=least)
    assert plan.goals_met and plan.weights[plan.weights > 0].min() >= least


def test_a_correction_counts_towards_the_goals(water):
    case = replace(water, correction=np.full(GRID.size, -3 / 33))
    plan = sm.optimize(case, "conv", goals=SPARED)
    lowest = true_doses(water, plan, "CTV", combined_errors(3, 3).rows()).min(axis=0)
    assert plan.goals_met and np.percentile(lowest, 2) == pytest.approx(60, abs=0.4)


def test_spots_that_do_not_reach_far_enough_are_named_with_the_cure(water):
    with pytest.warns(sm.SenrWarning, match="beyond the targets.*senr_generateStf"):
        sm.optimize(water, "wc-warp", errors=[(0, 0, 14, 0)], max_iterations=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "fista"}, "default solver"),
        ({"random_setup_mm": 1}, "only on goals with a share"),
        ({"setup_mm": 0, "range_percent": 0}, "need an error"),
        ({"lambda_b": 2}, "no effect with the method that goals pick"),
        ({"error_set": "all"}, "one of axes, combined"),
    ],
)
def test_settings_that_do_not_fit_goals_are_refused(water, options, message):
    with pytest.raises(sm.SenrError, match=message):
        sm.optimize(water, goals=COVERED, **options)


def test_the_default_goals_hold_and_stand_beside_the_users(water, spared):
    assert len(spared.goals) == len(SPARED)
    found = {(g["structure"], g["goal"], g["under"]): g["met"] for g in spared.default_goals}
    assert found == {
        ("Body", "Max[%] <= 120", "nominal"): True,
        ("Body", "Max[%] <= 110", "nominal"): True,
        ("Body", "Max[%] <= 115", "voxelwise"): True,
        ("Body - (CTV + 10mm)", "Max[%] <= 100", "nominal"): True,
        ("CTV", "Min[%] >= 90", "nominal"): True,
        ("CTV", "Min[%] >= 85", "voxelwise"): True,
        ("CTV", "D98%[%] >= 93", "voxelwise"): True,
        ("CTV", "D2%[%] <= 110", "worst"): True,
    }
    assert spared.dose_gy().max() <= 66 and true_doses(water, spared, "CTV").min() >= 54
    assert true_doses(water, spared, "CTV", combined_errors(3, 3).rows()).min() >= 0.845 * 60


def test_an_unreachable_goal_buys_no_hot_spot():
    goals = [("CTV", "D98%[%] >= 95"), ("CTV", "D2%[%] <= 107"), ("Cord", "Max[Gy] <= 8", "", 2)]
    case = sm.load(DEMO_CASE)
    with pytest.warns(sm.SenrWarning, match="Cord Max.* is missed.*the default goal"):
        plan = sm.optimize(case, goals=goals)
    assert [goal["met"] for goal in plan.goals] == [True, True, False]
    assert plan.dose_gy().max() <= 66 and all(goal["met"] for goal in plan.default_goals)


def test_a_default_goal_gives_way_to_the_first_priority_and_says_so(water):
    with pytest.warns(sm.SenrWarning, match=r"default goal CTV Min.%. >= 90.*by CTV Max"):
        plan = sm.optimize(water, goals=[("CTV", "Max[%] <= 88")], tolerance=0.005)
    assert plan.goals_met and plan.dose_gy().ravel()[water.structures[1].voxels].max() <= 0.88 * 60


def test_a_first_priority_buys_over_120_percent_only_where_the_sheet_allows_it(water):
    goals = [("CTV", "Mean[%] max")]
    with warnings.catch_warnings(action="ignore"):
        plan = sm.optimize(water, goals=goals, tolerance=0.005)
        allowed = sm.optimize(water, goals=[*goals, ("CTV", "Max[%] <= 140")], tolerance=0.005)
        asked = sm.optimize(water, goals=[("CTV", "Mean[%] >= 125")], tolerance=0.005)
    assert plan.dose_gy().max() <= 72
    assert plan.goals[0]["blocked_by"] == ["the default goal Body Max[%] <= 120 (nominal)"]
    assert allowed.goals_met and allowed.goals[0]["value"] > 125 and asked.goals_met


def test_rows_threads_start_and_a_hair_of_a_limit_change_no_min():
    def least(limit_gy=45, order=1, **settings):
        goals = [*SPARED, ("Cord", f"D0.03cc[Gy] <= {limit_gy}", "voxelwise", 1)]
        plan = sm.optimize(case, goals=goals[::order], **settings)
        assert plan.goals_met and plan.converged
        return plan.goals[::order][2]["value"]

    case = sm.load(DEMO_CASE)
    first = least(threads=1)
    others = least(45.01), least(order=-1, threads=2), least(start=np.arange(case.n_spots))
    assert others == pytest.approx([first] * 3, rel=0.02)


def test_no_goal_is_lost_to_a_minimum_weight_for_the_sake_of_a_min():
    goals = [("CTV", "D98%[%] >= 95"), ("CTV", "D2%[%] <= 107"), ("Cord", "Max[Gy] <= 25")]
    case = sm.load(DEMO_CASE)
    with warnings.catch_warnings(action="ignore"):
        alone, spared = (
            sm.optimize(case, goals=own, min_weight=150, tolerance=0.005)
            for own in (goals, [*goals, ("Cord", "Mean[Gy] min", "", 2)])
        )
    assert alone.goals[0]["met"] and alone.goals[1]["met"]
    assert all(ours["met"] >= theirs["met"] for ours, theirs in zip(spared.goals, alone.goals))  # noqa: B905
    assert spared.weights[spared.weights > 0].min() >= 150


def test_missing_spots_are_named_and_no_other_goal_is_blamed(water):
    heights = np.tile(np.arange(-10, 11, 5), water.n_spots // 5)
    case, kept = replace(water, scenarios=()), np.flatnonzero(heights < -5)
    beams = [replace(b, spots=np.flatnonzero(np.isin(kept, b.spots))) for b in case.beams]
    case = replace(case, matrix=case.matrix[:, kept], beams=beams)
    with warnings.catch_warnings(action="ignore"):
        plan = sm.optimize(case, goals=COVERED, error_set="axes")
    assert plan.goals[0]["blocked_by"] == ["missing spots"]
    assert any("blocked by missing spots" in note for note in plan.notes)


def test_a_stop_returns_a_plan_that_keeps_the_earlier_goals(water, monkeypatch):
    def stopping(self, level, *rest):
        if not level[0].has_limit:
            monkeypatch.setattr(plan_module.time, "perf_counter", lambda: np.inf)
        return settle(self, level, *rest)

    settle = Priorities._settle
    monkeypatch.setattr(plan_module, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    monkeypatch.setattr(Priorities, "_settle", stopping)
    with warnings.catch_warnings(action="ignore"):
        plan = sm.optimize(water, goals=SPARED, error_set="axes", time_limit=60)
    assert plan.goals_met and not plan.converged and "time limit" in plan.message
    assert [goal["reached"] for goal in plan.goals] == [True, True, False]
    assert any("not reached: Cord Mean" in note for note in plan.notes)


def replanned(case, start, limit):
    goals = [SPARED[0], ("CTV", f"D2%[%] <= {limit}", "nominal", 1), SPARED[2]]
    again, anew = sm.optimize(case, goals=goals, start=start), sm.optimize(case, goals=goals)
    assert again.goals_met and again.converged
    assert again.goals[2]["value"] == pytest.approx(anew.goals[2]["value"], rel=0.02)
    return again.iterations / anew.iterations


def test_a_replan_ends_as_a_new_plan_does_and_sooner_after_a_small_change(water, spared):
    assert replanned(water, spared, 106.9) < 1
    replanned(water, spared, 105)


def test_a_cause_names_the_three_strongest_blockers_and_counts_the_rest():
    assert _cause(None, list("abc"), True, None).startswith("It is blocked by a; b; c. ")
    assert _cause(None, list("abcde"), True, None).startswith(
        "It is blocked by a; b; c; and 2 more. "
    )

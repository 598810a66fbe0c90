import weakref
from dataclasses import replace

import numpy as np
import pytest
from water_phantom import ERRORS, matrix

import senr_matrad as sm
from senr_matrad.evaluation.metrics import Volume, d95_of, measure
from senr_matrad.model.interpolation import Lookup
from senr_matrad.model.resample import to_ct_grid


def doses(case, weights, error, name):
    voxels = next(s.voxels for s in case.structures if s.name == name)
    return (matrix(error).astype(float) @ weights)[voxels] * 1.1 * 30


def structure(result, plan, name):
    return next(s for s in result.as_dict()["plans"][plan]["structures"] if s["name"] == name)


def normalised(case, plan):
    return plan.weights * 60 / np.percentile(doses(case, plan.weights, np.zeros(4), "CTV"), 5)


def test_worst_values_are_those_of_the_normalised_plan(water, plans, scored):
    weights = normalised(water, plans[0])
    target, organ = structure(scored, 0, "CTV"), structure(scored, 0, "Cord")
    assert target["nominal"]["d95_gy"] == pytest.approx(60)
    for kind, errors in (("setup", ERRORS[:6]), ("range", ERRORS[6:])):
        errors = [np.zeros(4), *errors]
        each = np.array([doses(water, weights, error, "CTV") for error in errors])
        assert target[kind]["d95_gy"] == pytest.approx(np.percentile(each, 5, axis=1).min())
        assert target[kind]["d2_gy"] == pytest.approx(np.percentile(each, 98, axis=1).max())
        assert target[kind]["v95_percent"] == pytest.approx(100 * (each >= 57).mean(axis=1).min())
        highest = max(doses(water, weights, error, "Cord").mean() for error in errors)
        assert organ[kind]["mean_gy"] == pytest.approx(highest)
    assert scored.as_dict()["estimated"] == {"range": False, "setup": False}


def test_normalisation_removes_a_plans_scale_unless_it_is_turned_off(water, plans):
    both = {"whole": plans[0], "half": plans[0].weights / 2}
    with pytest.warns(sm.SenrWarning, match="'half' was scaled by 2"):
        summary = sm.evaluate(water, both, samples=0).summary()
    assert summary["half"] == pytest.approx(summary["whole"])
    summary = sm.evaluate(water, both, samples=0, normalize=False).summary()
    assert summary["half"]["d95_setup"] == pytest.approx(summary["whole"]["d95_setup"] / 2)


def test_each_scenario_is_loaded_once_and_alone(water, plans):
    loaded = []

    def loader(scenario):
        def load():
            assert all(earlier() is None for earlier in loaded)
            copy = scenario.matrix.copy()
            owner = copy.data if copy.data.base is None else copy.data.base
            loaded.append(weakref.ref(owner))
            return copy

        return load

    lazy = replace(water, scenarios=[replace(s, matrix=loader(s)) for s in water.scenarios])
    sm.evaluate(lazy, plans, samples=0)
    assert len(loaded) == 8


def test_without_scenarios_the_figures_are_marked_estimates_near_the_truth(water, plans, scored):
    result = sm.evaluate(replace(water, scenarios=()), plans, samples=0)
    assert result.as_dict()["estimated"] == {"range": True, "setup": True}
    for name, truth in scored.summary().items():
        for key in ("d95_range", "d95_setup"):
            assert result.summary()[name][key] == pytest.approx(truth[key], abs=0.5)
            assert f"~{result.summary()[name][key]:.1f}" in result.table()


def test_stress_points_are_true_only_where_the_case_has_the_matrices(water, plans, scored):
    weights = normalised(water, plans[0])
    points = scored.as_dict()["plans"][0]["stress_test"]
    assert [p["range_percent"] for p in points] == [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4]
    assert [p["range_percent"] for p in points if not p["estimated"]] == [0, 3]
    for point in points[::2]:
        size = point["range_percent"]
        each = [doses(water, weights, (0, 0, 0, sign * size), "CTV") for sign in (-1, 1)]
        truth = np.percentile(each, 5, axis=1).min() / 0.6
        assert point["d95_percent"] == pytest.approx(truth, abs=0.5 if point["estimated"] else 1e-4)


def test_coverage_probability_matches_true_doses_under_the_same_errors(water, plans, scored):
    weights = normalised(water, plans[0])
    errors = np.random.default_rng(0).standard_normal((60, 4)) * 1.5
    d95 = np.array([np.percentile(doses(water, weights, e, "CTV"), 5) for e in errors[:12]]) / 0.6
    assert np.abs(scored.samples.d95_percent[0, :12, 0] - d95).mean() < 1
    tight, wide = (structure(scored, i, "CTV")["sampled"]["coverage_probability"] for i in (0, 1))
    assert 0 < tight < wide <= 1


def test_a_case_that_cannot_be_warped_gets_nominal_figures_and_a_warning(water, plans):
    with pytest.warns(sm.SenrWarning, match="left out"):
        result = sm.evaluate(replace(water, scenarios=(), beams=()), plans[0])
    assert "could not be judged" in result.table()
    assert "d95_range" not in result.summary()["Conv"]


def test_other_sizes_than_the_scenarios_are_estimated(water, plans, scored):
    result = sm.evaluate(water, plans, setup_mm=5, range_percent=3, samples=0)
    assert result.as_dict()["estimated"] == {"range": False, "setup": True}
    assert result.summary()["Conv"]["d95_setup"] < scored.summary()["Conv"]["d95_setup"] - 1


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(7), "'bad' has 7 weights, but the case has 490"),
        (np.full(490, np.nan), "'bad' has NaN"),
        (-np.ones(490), "negative"),
        (np.zeros(490), "D95 of 0"),
        (object(), "'bad' is not a plan"),
    ],
)
def test_a_bad_plan_is_refused_by_name(water, weights, message):
    with pytest.raises(sm.SenrError, match=message):
        sm.evaluate(water, {"bad": weights})


def test_a_case_with_no_prescription_is_refused(water, plans):
    with pytest.raises(sm.SenrError, match="No target has a prescribed dose"):
        sm.evaluate(water.with_objectives("CTV", []), plans)


def test_plans_of_one_name_stay_apart(water, plans):
    assert list(sm.evaluate(water, [plans[0]] * 2, samples=0).summary()) == ["Conv", "Conv (2)"]


def test_voxels_are_interpolated_as_whole_cubes_are(water):
    ct_grid = sm.Grid((15, 31, 29), (2.5, 2.0, 2.6), (-18.0, -30.0, -35.0), "zxy")
    case = replace(water, ct_grid=ct_grid, ct_hu=None, density=None)
    dose = np.random.default_rng(1).random(case.grid.size)
    whole = to_ct_grid(case, dose).ravel()
    for some in (np.arange(ct_grid.size), np.random.default_rng(2).integers(4000, 9000, 300)):
        lookup, wanted = Lookup(case, some), whole[some]
        given, mixing = dose[lookup.sources], lookup.matrix()
        assert np.unique(mixing.indices).size == lookup.sources.size
        np.testing.assert_allclose(mixing @ given, wanted, atol=1e-6)
        np.testing.assert_allclose(lookup.matrix(np.array([7, 2])) @ given, wanted[[7, 2]])
        assert lookup.sums() @ given == pytest.approx(wanted.sum())
        dense = mixing[:300].toarray()
        assert np.array_equal(dense[np.arange(300), lookup.nearest()[:300]], dense.max(axis=1))
        np.testing.assert_allclose(lookup(dose[lookup.sources]), wanted, atol=1e-6)
        dosed = lookup(dose[lookup.sources], zeros=False)
        assert 0 < dosed.size < some.size
        np.testing.assert_allclose(dosed, wanted[wanted != 0], atol=1e-6)


@pytest.mark.parametrize(("dosed", "zeros"), [(1, 0), (2, 0), (21, 0), (300, 7), (9, 300), (0, 5)])
def test_metrics_are_the_same_with_the_zeros_left_out(dosed, zeros):
    given = 70 * np.random.default_rng(dosed).random(dosed)
    whole, axis_gy = np.append(given, np.zeros(zeros)), np.linspace(0, 80, 9)
    values, dvh = measure(given, Volume("CTV", 60, True, False, np.arange(whole.size)), axis_gy)
    wanted = [*np.percentile(whole, [5, 2, 98]), whole.mean(), 100 * np.mean(whole >= 57)]
    assert values[:5] == pytest.approx(wanted) and d95_of(whole.copy()) == pytest.approx(wanted[0])
    assert dvh == pytest.approx(100 * (whole >= axis_gy[:, None]).mean(axis=1))

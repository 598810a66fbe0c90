from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from objective import objective_and_gradient
from scipy import sparse
from synthetic import small_case

import senr_matrad as sm

METHODS = st.sampled_from(["conv", "senr", "senr-matrix", "wc"])
few = settings(max_examples=8)


def dose(case, method="senr", **options):
    return sm.optimize(case, method, tolerance=1e-6, **options).dose_gy()


def with_matrices(case, change, **changes):
    scenarios = [replace(s, matrix=change(s.matrix)) for s in case.scenarios]
    return replace(case, matrix=change(case.matrix), scenarios=scenarios, **changes)


def organ_dose(plan):
    return plan.dose_gy().ravel()[plan.case.structures[1].voxels]


@few
@given(st.integers(0, 99), METHODS)
def test_order_of_spots_and_structures_does_not_matter(seed, method):
    case, rng = small_case(seed), np.random.default_rng(seed)
    order = rng.permutation(case.n_spots)
    beams = [replace(beam, spots=np.argsort(order)[beam.spots]) for beam in case.beams]
    structures = [case.structures[i] for i in rng.permutation(3)]
    other = with_matrices(case, lambda m: m[:, order], beams=beams, structures=structures)
    assert dose(other, method) == pytest.approx(dose(case, method), abs=0.1)


@few
@given(st.integers(-8, 8), st.integers(-12, 12), METHODS)
def test_scale_of_penalties_and_unit_of_weights_do_not_matter(penalties, unit, method):
    case = small_case()
    other = with_matrices(case, lambda m: m * 10.0**unit)
    for s in case.structures:
        scaled = [replace(goal, penalty=goal.penalty * 10.0**penalties) for goal in s.objectives]
        other = other.with_objectives(s.name, scaled)
    assert dose(other, method) == pytest.approx(dose(case, method), abs=0.1)


@few
@given(st.integers(1, 40), METHODS)
def test_fraction_count_scales_weights_and_not_the_total_dose(fractions, method):
    case = small_case()
    other = replace(case, fractions=fractions)
    assert dose(other, method) == pytest.approx(dose(case, method), abs=0.1)


def test_lambda_does_not_depend_on_the_spot_count():
    case = small_case()
    beams = [replace(beam, spots=np.r_[beam.spots, beam.spots + 60]) for beam in case.beams]
    doubled = with_matrices(case, lambda m: sparse.hstack([m, m]), beams=beams)
    assert dose(doubled) == pytest.approx(dose(case), abs=0.1)
    assert dose(case, "conv") != pytest.approx(dose(case), abs=0.3)


@pytest.mark.parametrize(
    "goal",
    [
        sm.MeanDose(9, 50),
        sm.EUD(9, 20, 3),
        sm.EUD(9, 20, -2),
        sm.MaxDVH(90, 5, 30),
        sm.MinDVH(90, 70, 80),
    ],
    ids=repr,
)
def test_gradient_is_the_derivative_of_the_value(goal):
    case, rng = small_case(organ=[goal]), np.random.default_rng(0)
    weights, step = rng.uniform(1, 15, 60), 1e-6 * rng.normal(size=60)
    ahead, behind = (objective_and_gradient(case, weights + s)[0] for s in (step, -step))
    slope = objective_and_gradient(case, weights)[1] @ step
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-5)


@pytest.mark.parametrize("method", ["conv", "senr", "wc"])
@pytest.mark.parametrize(
    "goal", [sm.MaxDVH(500, 15, 30), sm.MinDVH(500, 45, 80), sm.EUD(500, 25, 3)], ids=repr
)
def test_objectives_that_are_not_convex_say_so_and_still_act(goal, method):
    case = small_case(organ=[goal])
    with pytest.warns(sm.SenrWarning, match=f"not convex.*{type(goal).__name__} on 'organ'"):
        plan = sm.optimize(case, method)
    assert plan.converged and not plan.convex
    heedless = sm.optimize(case.with_objectives("organ", [replace(goal, penalty=0)]), method)
    with pytest.warns(sm.SenrWarning):
        first_step = sm.optimize(case, method, start=heedless, max_iterations=1)
    assert plan.objective < 0.999 * first_step.objective


@pytest.mark.filterwarnings("ignore:The problem is not convex")
@pytest.mark.parametrize("solver", ["newton", "fista"])
def test_constraints_hold_to_the_stated_tolerance(solver):
    limits = [sm.MinMaxDVH(20, 0, 30), sm.MinMaxDVH(8, 90, 100), sm.MinMaxDose(0, 45)]
    doses = organ_dose(sm.optimize(small_case(organ=limits), solver=solver))
    assert np.mean(doses >= 20) <= 0.3 < np.mean(organ_dose(sm.optimize(small_case())) >= 20)
    assert np.mean(doses >= 8) >= 0.9
    assert doses.max() <= 45 + 60e-4


def test_conflicting_constraints_are_named():
    case = small_case(
        target=[sm.SquaredDeviation(100, 60), sm.MinMaxDose(58)],
        organ=[sm.MinMaxMeanDose(0, 2)],
        body=[sm.MinMaxMeanDose(0, 900)],
    )
    with pytest.raises(sm.InfeasibleError, match=r"MinMaxDose on 'target'.*Mean.*'organ'") as error:
        sm.optimize(case)
    assert "body" not in str(error.value)


def test_minimum_weight_beats_rounding():
    case = small_case(1)
    free = sm.optimize(case, "conv")
    minimum = np.median(free.weights[free.weights > 0])
    plan = sm.optimize(case, "conv", min_weight=minimum)
    assert plan.weights[plan.weights > 0].min() >= minimum
    assert plan.active_spots == np.count_nonzero(plan.weights) < free.active_spots
    rounded = np.where(free.weights < minimum / 2, 0, np.maximum(free.weights, minimum))
    assert free.objective < plan.objective < objective_and_gradient(case, rounded)[0]


def test_a_run_that_stops_early_says_so():
    with pytest.warns(sm.SenrWarning, match="did not converge"):
        plan = sm.optimize(small_case(), max_iterations=1)
    assert not plan.converged and "did not converge" in plan.notes[0]


@pytest.mark.parametrize("start", [np.zeros(60), np.full(60, 1e6), 1e-9 * np.arange(60)])
@pytest.mark.parametrize("method", ["senr", "wc"])
def test_any_start_reaches_the_optimum(start, method):
    case = small_case()
    assert dose(case, method, start=start) == pytest.approx(dose(case, method), abs=0.1)


def test_a_warm_start_saves_iterations():
    case = small_case()
    first = sm.optimize(case)
    changed = case.with_objectives("organ", [sm.SquaredOverdosing(45, 25)])
    assert sm.optimize(changed, start=first).iterations < sm.optimize(changed).iterations


def test_a_single_spot_has_its_least_squares_weight():
    target = sm.Structure("t", "target", [0, 1], [sm.SquaredDeviation(1, 5)])
    case = sm.Case(np.array([[1.0], [2.0]]), sm.Grid((2, 1, 1), (1, 1, 1)), [target], [])
    assert sm.optimize(case, "conv", tolerance=1e-8).weights == pytest.approx([3], rel=1e-4)


def test_an_objective_that_can_be_met_in_full_converges():
    case = small_case(target=[sm.SquaredUnderdosing(1, 60)], body=[sm.SquaredOverdosing(1, 999)])
    plan = sm.optimize(case.with_objectives("organ", []), "conv")
    assert plan.converged and plan.objective < 1e-9


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"start": np.ones(7)}, "The start has 7 weights, but the case has 60"),
        ({}, {"start": np.full(60, np.nan)}, "NaN"),
        ({}, {"lambda_b": -1}, "lambda_b is -1"),
        ({}, {"lamda": 1}, "Unknown setting lamda"),
        ({}, {"method": "conv", "lambda_b": 1}, "no effect"),
        ({"scenarios": []}, {"method": "wc"}, "needs error scenarios"),
        ({"beams": []}, {}, "stf"),
        ({"structures": small_case().structures[1:]}, {}, "no target"),
        ({"min_weights": np.full(60, np.nan)}, {}, "bounds"),
        ({"matrix": sparse.csc_array((336, 60))}, {}, "No spot gives dose"),
    ],
)
def test_bad_input_is_refused_by_name(changes, options, message):
    with pytest.raises(sm.SenrError, match=message):
        sm.optimize(replace(small_case(), **changes), **options)


def test_nothing_is_ignored_in_silence():
    case = small_case(organ=[sm.SquaredOverdosing(40, 25, robustness="VWWC")], scenarios=[])
    hidden = replace(case.structures[0], name="hidden", priority=9)
    with pytest.warns(sm.SenrWarning):
        plan = sm.optimize(replace(case, structures=[*case.structures, hidden]))
    assert "'hidden' has no voxels" in plan.notes[0] and "no error scenarios" in plan.notes[1]


def test_a_target_that_the_spots_do_not_reach_is_named(water):
    far = replace(water.structures[1], name="Far", voxels=np.arange(12))
    with pytest.warns(sm.SenrWarning, match="100% of 'Far' gets less than half of its 60 Gy"):
        sm.optimize(replace(water, structures=[*water.structures, far]), "conv")

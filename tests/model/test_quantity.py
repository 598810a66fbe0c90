"""Quantities from linear parts, and a case's parts and phases."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import biological, moving_case, small_case

import senr_matrad as sm

CASE = biological(small_case())
WEIGHTS = np.linspace(1, 30, 60)


def parts_of(quantity, case=CASE):
    return [case.part(name).astype(float) @ WEIGHTS for name in quantity.parts]


def total(name, case=CASE, **more):
    quantity = case.quantity_of(name, **more)
    return quantity.total(parts_of(quantity, case))


def test_photons_of_the_weighted_dose_have_the_same_effect():
    dose = total("RBExDose") / 30
    effect = 30 * (CASE.alpha_x * dose + CASE.beta_x * dose**2)
    np.testing.assert_allclose(total("effect"), effect)
    np.testing.assert_allclose(total("BED"), effect / CASE.alpha_x)
    assert (dose > 1.05 * total("dose") / 30).all()


def test_without_biological_parts_the_constant_rbe_counts():
    case = replace(CASE, parts={}, rbe=1.1, scenarios=())
    np.testing.assert_allclose(total("RBExDose", case), total("dose", case))
    assert case.weighted_dose.name == "dose" and CASE.weighted_dose.name == "RBExDose"


def test_letd_is_zero_below_its_dose():
    dose, letd = total("dose"), total("LETd", above_gy=40)
    assert 0 < np.mean(dose < 40) < 1
    np.testing.assert_allclose(letd, np.where(dose < 40, 0, total("LETxDose") / dose))


@pytest.mark.parametrize("name", ["dose", "RBExDose", "effect", "BED", "LETxDose", "LETd"])
@pytest.mark.parametrize("variable", [True, False])
def test_derivatives_equal_finite_differences(name, variable):
    case = CASE if variable else replace(CASE, parts={"let_dose": CASE.part("let_dose")}, rbe=1.1)
    quantity = replace(case.quantity_of(name, above_gy=40), faded=True)
    doses = np.array(parts_of(quantity))
    for k, step in enumerate(1e-7 * np.eye(len(doses))[:, :, None]):
        for function, derivative in (
            (quantity.of, quantity.slopes(doses)[k]),
            (quantity.slopes, quantity.curvatures(doses)[k]),
        ):
            found = np.subtract(function(doses + step), function(doses - step)) / 2e-7
            np.testing.assert_allclose(found, derivative, rtol=1e-4, atol=1e-6)


def test_a_phase_is_a_case_with_its_own_contours_and_scenarios():
    case = biological(moving_case())
    first, second = case.in_phase(0), case.in_phase(1)
    assert first.matrix is case.matrix and second.n_phases == 1 and len(second.scenarios) == 3
    assert second.scenarios[0].matrix is case.scenarios[3].matrix
    np.testing.assert_array_equal(np.flatnonzero(second.alpha_x > 0.1), second.structures[0].voxels)
    assert not np.array_equal(first.structures[0].voxels, second.structures[0].voxels)
    again = case.with_objectives("organ", []).in_phase(1)
    assert again.part("let_dose") is second.part("let_dose") and not again.structures[1].objectives


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: small_case(quantity="effect"), "alpha_x is missing"),
        (lambda: small_case(quantity="LET"), "Give one of dose"),
        (lambda: small_case(parts={"alpha_dose": CASE.matrix}), "incomplete"),
        (lambda: small_case(optimized_phases=[1]), "Count phases from 0"),
        (lambda: small_case().quantity_of("LETd"), "calcLET"),
        (lambda: small_case(parts={"let_dose": CASE.matrix[:, :5]}).part("let_dose"), "shape"),
        (lambda: sm.MeanDose(1, quantity="LETxDose", above_gy=3), "only with quantity 'LETd'"),
        (lambda: sm.Goal("organ", "LETd Max <= 5"), "dose above which"),
        (lambda: sm.Goal("organ", "LETxDose Max[keV/um] <= 5"), "not a goal on LET"),
        (lambda: sm.Goal("organ", "LETxDose V5% <= 5"), "not a goal on LET"),
    ],
)
def test_what_is_incomplete_is_refused(make, words):
    with pytest.raises(sm.SenrError, match=words):
        make()


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("LETxD D2% <= 150", "LETxDose D2%[Gy keV/um] <= 150"),
        ("letd (> 10 Gy): Max ≤ 5,5 keV/µm", "LETd(>10Gy) Max[keV/um] <= 5.5"),
        ("LETxDose Mean min", "LETxDose Mean[Gy keV/um] min"),
    ],
)
def test_goals_on_let_are_read(text, spelled):
    assert sm.Goal("organ", text).goal == spelled == sm.Goal("organ", spelled).goal

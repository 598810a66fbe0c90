"""Variable RBE and LET, against the phantom's exact doses."""

from dataclasses import replace

import numpy as np
import pytest
from figures import figures_of
from ion_phantom import matrix, parts, weighted_gy, with_parts
from water_phantom import ERRORS

import senr_matrad as sm

pytestmark = pytest.mark.filterwarnings("ignore:The tissues differ", "ignore:The case is planned")
AXES = {"error_set": "axes", "samples": 0}


@pytest.fixture(scope="module")
def constant(water):
    return with_parts(water)


@pytest.fixture(scope="module")
def variable(water):
    return with_parts(water, "RBExDose")


def entry(result, name, plan=0):
    return next(s for s in result.as_dict()["plans"][plan]["structures"] if s["name"] == name)


@pytest.mark.parametrize("quantity", ["RBExDose", "effect", "BED"])
def test_every_quantity_is_scored_in_rbe_weighted_dose(water, variable, plans, quantity):
    case, (cord, target, _) = replace(variable, quantity=quantity), water.structures
    result = sm.evaluate(case, plans[1].weights, error_set="axes", samples=0)
    weights = result.scales[0] * plans[1].weights
    each = np.array([weighted_gy(water, weights, error) for error in [np.zeros(4), *ERRORS[:6]]])
    d95 = np.percentile(each[:, target.voxels], 5, axis=1)
    assert d95[0] == pytest.approx(60) and result.unit == "Gy(RBE)"
    assert entry(result, "CTV")["setup"]["d95_gy"] == pytest.approx(d95.min())
    assert entry(result, "Cord")["setup"]["mean_gy"] == pytest.approx(
        each[:, cord.voxels].mean(axis=1).max()
    )


def test_the_clinical_test_is_of_the_saved_weights_and_the_warp_keeps_each_tissue(
    water, variable, plans
):
    each = np.array([weighted_gy(water, plans[1].weights, e) for e in [np.zeros(4), *ERRORS]])
    lowest = np.percentile(each[:, water.structures[1].voxels].min(axis=0), 2, method="lower")
    highest = np.percentile(each[:, water.structures[0].voxels].max(axis=0), 98, method="higher")
    calculated = sm.evaluate(variable, plans[1].weights, **AXES)
    with pytest.warns(sm.SenrWarning, match="tissues differ"):
        estimated = sm.evaluate(replace(variable, scenarios=()), plans[1].weights, **AXES)
    for result, miss in ((calculated, 1e-6), (estimated, 0.01)):
        assert entry(result, "CTV")["voxelwise"]["min_d98_gy"] == pytest.approx(lowest, miss)
        assert entry(result, "Cord")["voxelwise"]["max_d2_gy"] == pytest.approx(highest, miss)


def test_a_constant_rbe_plan_is_scored_under_a_model_at_its_own_scale(
    water, constant, plans, scored
):
    only_let = replace(constant, parts={"let_dose": constant.parts["let_dose"]})
    truth = weighted_gy(water, scored.scales[1] * plans[1].weights)[water.structures[0].voxels]
    for case, model in ((only_let, "mcn"), (constant, "dij")):
        result = sm.evaluate(case, plans[1], rbe_model=model, **AXES)
        assert result.scales[0] == pytest.approx(scored.scales[1])
        assert entry(result, "Cord")["nominal"]["mean_gy"] == pytest.approx(truth.mean())
        assert "variable RBE" in result.table() and "at the RBE that the case" in result.table()
    assert truth.mean() > 1.1 * entry(scored, "Cord", 1)["nominal"]["mean_gy"]
    assert "rbe_model" not in scored.as_dict() and result.as_dict()["rbe_model"] == "dij"


@pytest.mark.parametrize(
    ("changes", "model", "message"),
    [
        ({}, "LEM", "Give MCN, WED or CAR"),
        ({"parts": {}}, "WED", "calcLET = true"),
        ({"parts": {}}, "dij", "no alpha and beta matrices"),
        ({"alpha_x": None, "beta_x": None}, "MCN", "photon alpha and beta"),
    ],
)
def test_a_model_that_cannot_be_applied_is_refused(constant, plans, changes, model, message):
    with pytest.raises(sm.SenrError, match=message):
        sm.evaluate(replace(constant, **changes), plans[0], rbe_model=model)


def test_let_figures_and_goals(water, constant, plans):
    cord, weights = water.structures[0].voxels, plans[1].weights
    doses = [matrix(tuple(error)) for error in [np.zeros(4), *ERRORS]]
    dose = np.array([30 * (each @ weights)[cord] for each in doses])
    product = np.array(
        [30 * (parts(d, constant.alpha_x)["let_dose"] @ weights)[cord] for d in doses]
    )
    letd = np.where(dose >= 6, product / np.maximum(dose, 1), 0)
    expected = {
        ("Cord", "LETxDose D2% <= 100", "worst"): np.percentile(
            product, 98, 1, method="higher"
        ).max(),
        ("Cord", "LETd(>6Gy) Mean <= 5", "voxelwise"): letd.max(axis=0).mean(),
        ("Cord", "LETd(>6Gy) Max <= 5", "nominal"): letd[0].max(),
        ("Cord", "Mean[Gy] min", "worst"): 1.1 * dose.mean(axis=1).max(),
    }
    goals = [*expected, ("Cord", "LETxDose Mean <= 50", "90%")]
    result = sm.evaluate(constant, weights, goals=goals, normalize=False, **AXES)
    *values, likely = (record["value"] for record in result.as_dict()["plans"][0]["goals"])
    assert values == pytest.approx(list(expected.values()))
    assert product[0].mean() < likely < 1.1 * product.mean(axis=1).max()
    assert entry(result, "Cord")["let"] == pytest.approx(
        {
            "letd_mean": product[0].sum() / dose[0].sum(),
            "letd_d2": np.percentile(letd[0], 98),
            "let_dose_mean": product[0].mean(),
            "let_dose_d2": np.percentile(product[0], 98),
        }
    )
    curve = 100 * (letd[0] >= result.let.axes[0, :, None]).mean(axis=1)
    assert 0 < curve[0] < 100 and result.let.volume_percent[0, 1] == pytest.approx(curve)
    with pytest.warns(sm.SenrWarning, match="RBE of 1.1, though it holds the matrices"):
        faint = sm.evaluate(constant, weights / 10, normalize=False, **AXES)
    assert "letd_mean" not in entry(faint, "Cord")["let"] and "nan" not in faint.table().split()
    with pytest.raises(sm.SenrError, match="no LET x dose matrix"):
        sm.evaluate(water, weights, goals=goals)


def test_a_correction_changes_the_dose_and_not_its_quality(water, variable, plans):
    weights = plans[1].weights
    given = {"corrections": {"a": 0.05 * (water.matrix @ weights)}, "normalize": False}
    result = figures_of(variable, {"a": weights, "b": 1.05 * weights}, **given)
    assert result.values[0, 0] == pytest.approx(result.values[1, 0], nan_ok=True, rel=1e-5)

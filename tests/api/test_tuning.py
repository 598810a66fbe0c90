import numpy as np
import pytest

import senr_matrad as sm
from senr_matrad.api.compare import MATCHED_WITHIN, matched_control
from senr_matrad.evaluation.sweep import plateau_start
from senr_matrad.planning.named_plans import PLANS, recipes


@pytest.mark.parametrize(
    ("gains", "homogeneity", "expected"),
    [
        ([0, 1, 1.9, 2, 1.95], [0.96] * 5, 2),
        ([0, 1, 1.5, 3, 4], [0.96, 0.955, 0.945, 0.93, 0.9], 2),
        ([0, -1, -2, -2, -3], [0.96] * 5, 0),
    ],
    ids=["plateau", "gain bought with homogeneity", "no gain"],
)
def test_the_choice_is_the_start_of_the_plateau(gains, homogeneity, expected):
    assert plateau_start(np.arange(5), np.array(gains), np.array(homogeneity)) == expected


@pytest.mark.filterwarnings("ignore:The sweep found no plateau")
def test_the_sweep_returns_the_plan_of_its_choice(water, tmp_path):
    tuning = sm.tune(water, lambdas=[1, 0.25], margin=3)
    points = tuning.as_dict()["sweep"]
    assert {(p["lambda_b"], p["lambda_u"]) for p in points} == {
        (b, u) for b in (0, 0.25, 1) for u in (0, 0.25, 1)
    }
    (chosen,) = (p for p in points if p["chosen"])
    assert chosen["d95_setup"] > points[0]["d95_setup"]
    settings = tuning.plan.settings
    assert (settings.lambda_b, settings.lambda_u) == (chosen["lambda_b"], chosen["lambda_u"])
    (summary,) = sm.evaluate(water, tuning.plan, samples=0).summary().values()
    assert summary["d95_setup"] == pytest.approx(chosen["d95_setup"])
    tuning.save(tmp_path / "sweep.html")
    assert f"lambda_b = {tuning.lambda_b:g}" in (tmp_path / "sweep.html").read_text("utf-8")
    assert len((tmp_path / "sweep.csv").read_text("utf-8").splitlines()) == 10


@pytest.mark.parametrize(
    "settings", [{"method": "wc"}, {"lambda_b": 1}, {"lambdas": [0]}, {"lambdas": [-1]}]
)
def test_a_sweep_that_makes_no_sense_is_refused(water, settings):
    with pytest.raises(sm.SenrError, match="lambda"):
        sm.tune(water, **settings)


def test_the_matched_control_has_senrs_homogeneity(water, plans):
    recipe = recipes(PLANS, {})["Control-matched"]
    control = matched_control(water, recipe, plans[1], progress=False)
    summary = sm.evaluate(water, [plans[1], control], samples=0).summary()
    assert control.settings.sensitivity == "uniform"
    goal = summary["SenR-PTV"]["homogeneity"]
    assert summary["Control"]["homogeneity"] == pytest.approx(goal, abs=MATCHED_WITHIN)


def test_each_setting_goes_to_the_plans_that_use_it():
    found = recipes(["conv", "SenR-CTV", "WC"], {"margin": 5, "lambda_b": 2})
    assert found == {
        "Conv": {"method": "conv", "margin": 5},
        "SenR-CTV": {"method": "senr", "margin": 0, "lambda_b": 2},
        "WC": {"method": "wc", "margin": 0},
    }
    with pytest.raises(sm.SenrError, match="lambda_b has no effect"):
        recipes(["Conv"], {"lambda_b": 2})

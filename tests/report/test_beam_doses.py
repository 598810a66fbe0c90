"""Each beam's share and overshoot, and the check with McNamara's RBE, in every form of report."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from ion_phantom import weighted_gy, with_parts
from scipy import sparse
from water_phantom import ERRORS, GRID

import senr_matrad as sm

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
QUICK = {"error_set": "axes", "samples": 0}
STRAY_MM = [31.5, 1.5, 13.5]


def saved(result, folder):
    result.save(path := folder / "report.html")
    with open(path.with_suffix(".csv"), encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    figures = {(r["structure"], r["condition"], r["metric"]): float(r["value"]) for r in rows}
    return path.read_text(encoding="utf-8"), figures


def test_shares_and_a_beam_that_ends_above_the_target(water, plans, tmp_path):
    stray = np.abs(GRID.positions_mm(np.arange(GRID.size)) - STRAY_MM).sum(axis=1).argmin()
    spike = sparse.csc_array(([1 / 33], ([stray], [0])), (GRID.size, 1), np.float32)
    beams = [replace(water.beams[0], spots=np.r_[:245, 490]), water.beams[1]]
    matrix = sparse.hstack([water.matrix, spike], "csc")
    case = replace(water, matrix=matrix, beams=beams, scenarios=())
    weights = np.r_[plans[1].weights, 20]
    result = sm.evaluate(case, weights, **QUICK)
    records, (page, figures) = result.as_dict()["plans"][0]["beams"], saved(result, tmp_path)
    for number, (record, beam) in enumerate(zip(records, beams, strict=True), start=1):
        percent = (
            33 * (matrix[:, beam.spots] @ weights[beam.spots])[case.structures[1].voxels] / 0.6
        )
        expected = [percent.mean(), *np.percentile(percent, [2, 98])]
        found = [record["targets"][0][f"{name}_percent"] for name in ("mean", "d98", "d2")]
        assert found == pytest.approx(expected, abs=0.3)
        assert figures["CTV", f"beam {number}", "d98_percent"] == pytest.approx(found[1], 1e-4)
        assert all(f"{found[2]:.1f}" in text for text in (page, result.table()))
    first, second = records
    assert first["end_mm"] == STRAY_MM and first["overshoot_mm"] == 24  # the target ends at 7.5
    assert first["overshoot_gy"] == pytest.approx(20, abs=0.1)
    assert second["overshoot_mm"] < 20 and second["overshoot_gy"] < 6
    assert figures["", "beam 1", "overshoot_mm"] == 24 and figures["", "beam 1", "end_z_mm"] == 13.5
    assert all("31.5, 1.5, 13.5" in text for text in (page, result.table()))
    view = result.views[0].beams[0]
    assert view.plane.z_mm == 13.5 and view.plane.masks[0].any() and "projected along z" in page
    assert view.dose_gy[11, -1] == pytest.approx(20, abs=0.1)
    assert view.dose_gy.max() == pytest.approx(first["max_gy"], 1e-5)


def test_a_limit_that_mcnamaras_rbe_would_break_is_named(water, plans, tmp_path):
    weights, cord = plans[1].weights, water.structures[0].voxels
    matrices = [water.matrix, *(each.matrix for each in water.scenarios)]
    constant = max(33 * (each @ weights)[cord].mean() for each in matrices)
    variable = max(weighted_gy(water, weights, e)[cord].mean() for e in [np.zeros(4), *ERRORS])
    limits = [0.9 * constant, 0.99 * variable, 1.01 * variable]
    goals = [sm.Goal("Cord", f"Mean[Gy] <= {limit:.2f}", "worst") for limit in limits]
    goals += [sm.Goal("CTV", "Mean[Gy] <= 63"), sm.Goal("CTV", "Mean[Gy] >= 50")]
    result = sm.evaluate(with_parts(water), weights, goals=goals, **QUICK)
    (entry,), (page, figures) = result.as_dict()["plans"], saved(result, tmp_path)
    (miss,) = entry["missed_with_mcnamara"]
    assert miss["goal"] == goals[1].goal
    assert [miss["value"], miss["mcnamara_value"]] == pytest.approx([constant, variable], 1e-4)
    row = "Cord", f"goal {goals[1].goal}, worst", "mcnamara_value"
    assert figures[row] == pytest.approx(variable, 1e-4)
    words = f"goes from {constant:.2f} Gy to {variable:.2f} Gy"
    assert words in page and words in result.table()
    for case, model in ((water, None), (with_parts(water), "MCN")):
        (other,) = sm.evaluate(case, weights, goals=goals, rbe_model=model, **QUICK).as_dict()[
            "plans"
        ]
        assert other["missed_with_mcnamara"] is None
        assert model or other["verdict"] == entry["verdict"]


def test_planning_warns_of_it_too(water):
    goals = [sm.Goal("CTV", "Mean[Gy] >= 59"), sm.Goal("Cord", "Mean[Gy] <= 5")]
    with pytest.warns(sm.SenrWarning, match=r"McNamara's .* Cord Mean\[Gy\] <= 5 .* goes from"):
        plan = sm.optimize(with_parts(water), goals=goals, default_goals=False, progress=False)
    assert all(result.met for result in plan.results)

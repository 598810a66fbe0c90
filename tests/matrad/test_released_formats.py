"""Files in each released format must open, whole. Never write tests/formats again: add to it."""

from pathlib import Path

import pytest
from scipy import io

import senr_matrad as sm
from senr_matrad.matrad.read import read_weights
from senr_matrad.matrad.variables.workspace import FORMAT_VERSION
from senr_matrad.model.settings import Settings
from senr_matrad.planning.solve import objective_and_gradient


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_export_and_its_plan_open(version):
    folder = Path(__file__).parents[1] / "formats" / str(version)
    case = sm.load(folder / "case")
    saved = io.loadmat(folder / "plan.mat", simplify_cells=True)["resultGUI"]["senr"]
    weights = read_weights(folder / "plan.mat", case)

    assert saved["formatVersion"] == version
    assert sorted(scenario.range_percent for scenario in case.scenarios) == [-3, 3]
    assert all(beam.depth_mm is not None for beam in case.beams)
    value, _ = objective_and_gradient(case, weights, Settings(method="wc"))
    assert value == pytest.approx(saved["objective"], rel=1e-5)

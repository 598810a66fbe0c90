import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from demo_case import DEMO_CASE
from scipy import io, sparse
from synthetic import small_case

import senr_matrad as sm
from senr_matrad.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def test_they_equal_numpys_gradients():
    case = small_case()
    found = sm.sensitivities(case)
    for number, beam in enumerate(case.beams, start=1):
        cubes = case.matrix[:, beam.spots].toarray().astype(float).reshape(*case.grid.shape, -1)
        gradient = np.gradient(case.rbe * cubes, *case.grid.spacing_mm, axis=(0, 1, 2))
        for values, axis in zip((found.s_b, found.s_u, found.s_v), beam.frame, strict=True):
            expected = np.abs(np.tensordot(axis, gradient, 1)).sum(axis=(0, 1, 2))
            assert values[beam.spots] == pytest.approx(expected, rel=1e-5)
        assert (found.beam[beam.spots] == number).all()


@pytest.mark.parametrize("margin", [0, 3])
def test_with_raw_lambda_they_give_a_plans_term(water, margin):
    lambdas = {"lambda_b": 0.02, "lambda_u": 0.05, "lambda_v": 0.01}
    plan = sm.optimize(water, "senr", raw_lambda=True, margin=margin, **lambdas)
    s = sm.sensitivities(water)
    term = (0.02 * s.s_b + 0.05 * s.s_u + 0.01 * s.s_v) @ plan.weights
    assert term > 0 and plan.sensitivity_term == pytest.approx(term, rel=1e-5)


@pytest.mark.parametrize("direction", [(1, 0, 0), (-1, 1, 0), (2, 1, 0.5)])
def test_the_peak_is_found_though_the_entrance_is_hotter(direction):
    grid = sm.Grid((41, 61, 51), (2.5, 2.0, 2.0), (-50, -60, -50), "zxy")
    beam, peak = sm.Beam(direction, [0, 1]), np.array([4.3, -3.1, 2.2])
    depth, u, v = beam.frame @ (grid.positions_mm(np.arange(grid.size)) - peak).T
    width = np.interp(depth, [-40, 0], [3, 8])
    curve = np.exp(-(depth**2) / 32) + 0.3 * (depth < 0) * (1 - np.exp(-(depth**2) / 32))
    dose = curve * np.exp(-(u**2 + v**2) / (2 * width**2)) / width**2
    assert depth[dose.argmax()] < -30
    matrix = sparse.csc_array(np.column_stack([dose, 0 * dose]))
    case = sm.Case(matrix, grid, [sm.Structure("Body", "oar", np.arange(grid.size))], [beam])
    found = sm.sensitivities(case).peak_mm
    assert found[0] == pytest.approx(peak, abs=0.7) and np.isnan(found[1]).all()


def test_both_files_hold_pythons_numbers(tmp_path):
    case = sm.load(DEMO_CASE)
    found = sm.sensitivities(case)
    found.save(tmp_path / "s.mat")
    found.save(tmp_path / "s.csv")
    assert main(["sensitivities", str(DEMO_CASE), "-o", str(tmp_path / "s.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    saved = io.loadmat(tmp_path / "s.mat", squeeze_me=True)
    for name in ("s_b", "s_u", "s_v", "beam", "energy_mev"):
        assert [float(row[name]) for row in rows] == list(getattr(found, name)) == list(saved[name])
    assert [float(row["peak_y_mm"]) for row in rows] == pytest.approx(saved["peak_mm"][:, 1])
    assert list(found.energy_mev) == [mev for beam in case.beams for mev in beam.energies_mev]
    assert rows[0]["unit"] == saved["unit"] == "Gy(RBE)/mm per unit weight"


@pytest.mark.parametrize("name", ["mine.csv", "mine.mat", "mine.txt"])
def test_a_users_file_is_kept(tmp_path, name):
    (tmp_path / name).write_text("structure,goal\n")
    assert main(["sensitivities", str(DEMO_CASE), "-o", str(tmp_path / name)]) == 1
    assert (tmp_path / name).read_text() == "structure,goal\n"


def test_the_example_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example", str(DEMO_CASE)])
    drawn = runpy.run_path(str(Path(__file__).parents[2] / "examples/example4_sensitivities.py"))
    assert drawn["shown"].sum() > 20 and (tmp_path / "example_sensitivities.png").is_file()

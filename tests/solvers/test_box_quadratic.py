import numpy as np
import pytest

from senr_matrad.solvers.box_quadratic import BoxQuadratic

RNG = np.random.default_rng(0)


def test_box_quadratic_meets_the_optimality_conditions():
    points = np.linspace(0, 1, 150)
    matrix = np.exp(-(((points[:, None] - points) / 0.02) ** 2)) + 1e-3 * np.eye(150)
    gradient = -matrix @ RNG.normal(0, 0.5, 150)
    low, high = np.full(150, -1.0), np.full(150, 1.0)
    step, gain, solved = BoxQuadratic(matrix.astype(np.float32)).minimise(gradient, low, high)
    slope = gradient + matrix @ step
    assert solved and gain == pytest.approx(-step @ (gradient + slope) / 2, rel=1e-4)
    assert step == pytest.approx(np.clip(step - slope, low, high), abs=1e-3)


def test_splitting_gains_nearly_as_much_as_pivoting_where_descent_crawls():
    rng = np.random.default_rng(1)
    places = np.sort(rng.uniform(0, 100, 400))
    doses = np.exp(-((np.linspace(0, 100, 900)[:, None] - places) ** 2) / 0.3)
    matrix = doses.T @ doses
    matrix = (matrix + 1e-4 * np.diag(matrix.diagonal())).astype(np.float32)
    low = -rng.uniform(0, 3, 400) * (rng.random(400) < 0.8)
    given = doses.T @ rng.normal(size=900), low, np.full(400, np.inf)
    best = BoxQuadratic(matrix).minimise(*given)[1]
    step, gain, _ = BoxQuadratic(matrix, is_rough=True).minimise(*given)
    assert (step >= low).all()
    assert gain == pytest.approx(-given[0] @ step - step @ matrix @ step / 2, rel=1e-3)
    assert BoxQuadratic(matrix).minimise(*given, enough=0.0)[1] < 0.97 * best < gain

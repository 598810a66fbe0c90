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

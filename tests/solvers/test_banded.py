"""The banded factor against NumPy's dense one."""

import numpy as np
import pytest
from scipy.linalg import LinAlgError

from senr_matrad.runtime import threads
from senr_matrad.solvers.banded import BandedFactor, band_of


def banded(size, width, seed):
    """Positive definite, with a band whose width varies from row to row."""
    rng = np.random.default_rng(seed)
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    half = np.triu(rng.normal(size=(size, size)) * (apart <= rng.integers(0, width + 1, size)))
    return (half + half.T + 6 * np.sqrt(width + 1) * np.eye(size)).astype(np.float32)


@pytest.mark.parametrize("size, width", [(1, 0), (50, 0), (500, 30), (1400, 900), (400, 400)])
@pytest.mark.parametrize("share", [1, 0.7])
def test_the_factor_solves_as_a_dense_one_does(size, width, share):
    matrix, rng = banded(size, width, size), np.random.default_rng(width)
    chosen = np.sort(rng.choice(size, max(int(share * size), 1), replace=False))
    right = rng.normal(size=(chosen.size, 3)).astype(np.float32)
    right[: chosen.size // 2, 2] = 0
    part = matrix[np.ix_(chosen, chosen)].astype(float)
    with threads.using(2):
        factor = BandedFactor(matrix, band_of(matrix)[1], chosen)
        half = factor.forward(right.copy())
        solved = factor.backward(half[:, 0].copy())
    np.testing.assert_allclose(half, np.linalg.solve(np.linalg.cholesky(part), right), atol=2e-5)
    np.testing.assert_allclose(solved, np.linalg.solve(part, right[:, 0]), atol=2e-5)


def test_the_band_holds_every_entry():
    matrix = banded(300, 20, 1)
    begins, ends = band_of(matrix)
    rows, columns = matrix.nonzero()
    assert (begins[rows] <= columns).all() and (columns < ends[rows]).all()
    assert (ends - begins).max() <= 41


def test_a_matrix_that_is_not_positive_is_refused():
    matrix = banded(300, 20, 1)
    matrix[250, 250] = -1
    with threads.using(1), pytest.raises(LinAlgError):
        BandedFactor(matrix, band_of(matrix)[1], np.arange(300))

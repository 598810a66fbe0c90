import numpy as np
import pytest
from scipy import sparse

from senr_matrad import SenrError
from senr_matrad.influence.checks import checked_matrix
from senr_matrad.influence.stack import Stack
from senr_matrad.runtime import threads
from senr_matrad.runtime.scratch import Scratch
from senr_matrad.solvers.gram import gram

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [1, 3])
def test_stack_equals_scipy_with_any_thread_count(count):
    draws = RNG.random((2, 3000, 700))
    matrices = [checked_matrix(np.where(draw < 0.4, draw, 0), "A") for draw in draws]
    voxels, spots = np.flatnonzero(RNG.random(3000) < 0.7), np.flatnonzero(RNG.random(700) < 0.8)
    plain = sparse.vstack([matrix[voxels].astype(float) for matrix in matrices]).toarray()
    weights, slopes = RNG.normal(size=700), RNG.normal(size=(2, voxels.size))
    combination = sparse.random_array((500, len(plain)), density=0.001, format="csr", rng=RNG)
    with threads.using(count):
        stack = Stack(matrices, voxels)
        assert stack.forward(weights).ravel() == pytest.approx(plain @ weights)
        assert stack.adjoint(slopes) == pytest.approx(slopes.ravel() @ plain)
        scales = RNG.uniform(1, 2, spots.size)
        rows = combination @ plain[:, spots] * scales
        product = gram(*stack.rows(combination, spots), scales, Scratch())
        assert np.allclose(product, rows.T @ rows, rtol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1, 1e60])
def test_impossible_doses_are_refused(value):
    with pytest.raises(SenrError, match="NaN, infinite or negative"):
        checked_matrix(np.array([[1.0, value]]), "A")


@pytest.mark.parametrize("row", [-1, 2])
def test_rows_out_of_range_are_refused(row):
    matrix = sparse.csc_array(np.eye(2))
    matrix.indices[1] = row
    with pytest.raises(SenrError, match="out of range"):
        checked_matrix(matrix, "A")

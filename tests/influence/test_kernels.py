import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from senr_matrad import SenrError
from senr_matrad.influence.checks import checked_matrix
from senr_matrad.influence.operator import Influence
from senr_matrad.influence.pieces import Piece
from senr_matrad.runtime import threads
from senr_matrad.runtime.scratch import Scratch
from senr_matrad.solvers.gram import gram

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [1, 3])
def test_an_influence_equals_scipy_with_any_thread_count(count):
    draws = RNG.random((2, 3000, 700))
    matrices = [checked_matrix(np.where(draw < 0.4, draw, 0), "A") for draw in draws]
    voxels, few = (np.flatnonzero(RNG.random(3000) < share) for share in (0.7, 0.1))
    beam, factors = np.arange(100, 300), RNG.uniform(1, 2, few.size)
    blocks = [
        [Piece(m, None, voxels, line) for m, line in zip(matrices, np.eye(2) > 0, strict=True)],
        [Piece(matrices[0], beam, few, np.ones(1, bool)).times(factors)],
    ]
    of_beam = factors[:, None] * matrices[0][few].toarray() * np.isin(np.arange(700), beam)
    plain = np.vstack([*(matrix[voxels].toarray() for matrix in matrices), of_beam])
    plain = block_diag(plain, np.eye(3))  # the slacks
    spots = np.append(np.flatnonzero(RNG.random(700) < 0.8), [700, 702])
    weights, slopes = RNG.normal(size=703), RNG.normal(size=len(plain))
    combination = sparse.random_array((500, len(plain)), density=0.001, format="lil", rng=RNG)
    combination[::7, -3:] = 20
    with threads.using(count):
        influence = Influence(blocks, slacks=3)
        assert influence.forward(weights) == pytest.approx(plain @ weights)
        assert influence.adjoint(slopes) == pytest.approx(slopes @ plain)
        scales = RNG.uniform(1, 2, spots.size)
        rows = combination @ plain[:, spots] * scales
        product = gram(*influence.rows(combination.tocsr(), spots), scales, Scratch())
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

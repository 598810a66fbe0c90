"""This machine's limits, and each hot kernel as a share of the one that binds it."""

import math
import platform
import time
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

import senr_matrad as sm
from senr_matrad.influence.operator import Influence
from senr_matrad.influence.pieces import Piece
from senr_matrad.model.settings import Settings
from senr_matrad.planning.problem import sensitivity
from senr_matrad.planning.solve import solve
from senr_matrad.runtime import threads
from senr_matrad.runtime.lanes import LANES
from senr_matrad.solvers import banded, gram


def best(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def tile_flops(left, right, scales, _scratch, faint):
    """The arithmetic of the Gram kernel's dense products, by its own rule for a tile's spots."""
    blocks = right.values[right.places, None], right.groups, right.starts
    shape = left.shape[1], math.ceil(scales.size / LANES) * LANES
    unscaled = sparse.bsr_array(blocks, shape).tocsr()[:, : scales.size]
    rows, total = (left @ (unscaled * scales)).tocsr(), 0.0
    for first in range(0, rows.shape[0], gram.TILE_ROWS):
        tile = rows[first : first + gram.TILE_ROWS]
        total += tile.shape[0] * float(np.count_nonzero(tile.power(2).sum(axis=0) > faint)) ** 2
    return total


def measure(paths):
    case = sm.load(paths)
    with mock.patch.object(gram, "gram", wraps=gram.gram) as spy:
        solve(case, Settings(method="conv", max_iterations=5))
    middle = spy.call_args.args
    with threads.using() as count:
        words = [(np.ones(2**26, np.uint32),) for _ in range(count)]
        bandwidth = count * 2**28 / best(lambda: threads.run(np.max, words))
        square = np.random.default_rng(0).random((1500, 1500), np.float32)
        rate = count * 2 * 1500**3 / best(lambda: threads.run(np.dot, [(square, square)] * count))
        everywhere = Piece(case.matrix, None, np.arange(case.grid.size), np.ones(1, bool))
        influence = Influence([[everywhere]])
        weights, slopes = np.ones(case.n_spots), np.ones(case.grid.size)
        streams = {
            "forward": lambda: influence.forward(weights),
            "adjoint": lambda: influence.adjoint(slopes),
            "sensitivities": lambda: sensitivity._summed(case),
        }
        shares = {name: 8 * case.matrix.nnz / best(f) / bandwidth for name, f in streams.items()}
        size, width = 3000, 1000  # as in a typical patient's Hessian
        taper = np.maximum(1 - np.arange(size, dtype=np.float32) / width, 0)
        hessian = toeplitz(taper) + np.eye(size, dtype=np.float32)
        given = hessian, banded.band_of(hessian)[1], np.arange(size)
        flops = width**2 * (size - 2 * width / 3)
        products = {
            "gram": tile_flops(*middle) / best(lambda: gram.gram(*middle)) / rate,
            "cholesky": flops / best(lambda: banded.BandedFactor(*given)) / rate,
        }
    return {
        "platform": platform.platform(),
        "threads": count,
        "read_gb_per_s": bandwidth / 1e9,
        "float32_gflops": rate / 1e9,
        "share_of_bandwidth": shares,
        "share_of_product_rate": products,
    }

"""The Hessian on a working set of spots, as a dense Gram matrix.

    H = B'B = the sum of B_t'B_t over tiles t of rows,   B = R D S

R'R is the curvature by dose, D the influence at those spots, and S their Jacobi scales. A row of R
is drawn with a chance p and divided by sqrt(p), so that the sample stands for all. Neighbouring
voxels see the same few spots, so each tile is multiplied densely over just the spots that reach it.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy import sparse
from scipy.linalg import blas

from ..influence.row_blocks import RowBlocks
from ..runtime import threads
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.jit import kernel
from ..runtime.lanes import LANES, aligned, load, store
from ..runtime.memory import require_memory
from ..runtime.scratch import Scratch
from ..terms.local import Local, Patch, dense
from .program import Program

TILE_ROWS = 128
# A spot whose scaled squares in a tile sum to less than this adds only to the diagonal of H.
FAINT = 3e-5
_BLOCK = 64  # voxels whose rows are sampled together
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers
_SPARE_BYTES = 2**28  # for the threads' own copies of the matrix


def hessian(
    program: Program,
    local: Local,
    dose: Floats,
    spots: Ints,
    row_budget: int,
    scratch: Scratch,
    faint: float,
) -> Floats:
    """The curvature in `local` over `spots`, in float32 and divided by the Jacobi scales."""
    require_memory(20 * spots.size**2, f"A Newton step on {spots.size} spots")
    scales = program.diagonal[spots] ** -0.5
    left, right = program.influence.rows(_sampled_rows(program, local, dose, row_budget), spots)
    matrix = gram(left, right, scales, scratch, faint)
    for mix, vectors in local.outers:
        slopes = [program.influence.adjoint(dense(own, dose.size), spots)[spots] for own in vectors]
        rows = (mix @ slopes * scales).astype(np.float32)
        blas.sgemm(1.0, rows, rows, 1.0, matrix.T, trans_a=1, overwrite_c=1)  # adds in place
    return matrix


def _sampled_rows(program: Program, local: Local, dose: Floats, budget: int) -> sparse.csr_array:
    """About `budget` rows of curvature, reweighted to stand for all, and ordered by place.

    Sampling only shapes the step: gradient and line search stay exact, and so does the optimum.
    """
    patches, given = local.squares, [rows for rows in local.rows if rows.shape[0]]
    if not (patches or given):
        return sparse.csr_array((0, dose.size))
    norms = np.concatenate(
        [np.sqrt(np.einsum("ij,ij->i", p.values, p.values)) for p in patches]
        + [np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]) for rows in given]
    ).astype(float)
    # A row is placed at its first dose, which stands in for the norm of its matrix row.
    homes = np.concatenate(
        [p.slots.columns + p.slots.lines[0] for p in patches]
        + [rows.indices[rows.indptr[:-1]] for rows in given]
    )
    places = program.places[homes]
    chances = _chances(norms * (np.abs(dose[homes]) + 0.2 * (dose.max() or 1)), budget)
    drawn = np.flatnonzero(_drawn(chances, places // _BLOCK))
    ranks, boosts = np.empty(drawn.size, np.int64), chances[drawn] ** -0.5
    ranks[np.argsort(places[drawn], kind="stable")] = np.arange(drawn.size)
    firsts = np.cumsum([0, *(len(p.values) for p in patches), *(rows.shape[0] for rows in given)])
    edges, entries = drawn.searchsorted(firsts), []
    for source, first, low, high in zip([*patches, *given], firsts, edges, edges[1:], strict=False):
        at = drawn[low:high] - first
        if isinstance(source, Patch):
            values = source.values[at]
            row, scenario = np.nonzero(np.abs(values) > 1e-3 * norms[first + at, None])
            values = values[row, scenario]
            columns = source.slots.columns[at[row]] + source.slots.lines[scenario]
        else:
            kept = source[at].tocoo()
            values, row, columns = kept.data, kept.row, kept.col
        entries.append((values * boosts[low + row], ranks[low + row], columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(drawn.size, dose.size))


def _chances(sizes: Floats, budget: int) -> Floats:
    """Chances in proportion to `sizes`, at most 1, that add up to about `budget`."""
    if np.count_nonzero(sizes) <= budget:
        return (sizes > 0).astype(float)
    factor = budget / sizes.sum()
    for _ in range(6):
        sure = sizes * factor >= 1
        factor = (budget - sure.sum()) / sizes[~sure].sum()
    return np.minimum(sizes * factor, 1)


@kernel
def _drawn(chances: Floats, blocks: Ints) -> Bools:
    """A row each time that the chances of its block add up to one more.

    Each block has a sum of its own, so that a small change to the problem changes few of the rows.
    """
    sums, drawn = np.empty(blocks.max() + 1), np.empty(chances.size, np.bool_)
    for block in blocks:
        sums[block] = block * _GOLDEN % 1
    for row, block in enumerate(blocks):
        sums[block] += chances[row]
        drawn[row] = sums[block] >= 1
        sums[block] -= drawn[row]
    return drawn


def gram(
    left: sparse.csr_array, right: RowBlocks, scales: Floats, scratch: Scratch, faint: float = FAINT
) -> Floats:
    """B'B in float32, for ``B = left @ right @ diag(scales)``."""
    size = scales.size
    # Doses may be in any unit. Moving their size into `left` keeps squares within float32.
    unit = float(np.median(scales))
    factors = (
        left.indptr.astype(np.int64),
        left.indices.astype(np.int32, copy=False).view(np.uint32),
        (left.data * unit).astype(np.float32, copy=False),
        *right,
    )
    firsts = np.arange(0, left.shape[0], TILE_ROWS)
    workers = max(1, min(threads.count(), firsts.size, 2 + _SPARE_BYTES // (4 * size * size)))
    # Each thread sums a lower triangle: the first in the result itself, the others row after row.
    matrix, packed = scratch.empty("sum", (size, size), np.float32), np.arange(size + 1).cumsum()
    sums = [(matrix.reshape(-1), size * np.arange(size))]
    sums += [(scratch.empty(i, (packed[-1],), np.float32), packed) for i in range(1, workers)]
    shared = TILE_ROWS, (scales / unit).astype(np.float32), faint, _ssyrk()
    jobs = [
        (firsts[i::workers].copy(), *shared, scratch.empty(("product", i), (size**2,), np.float32))
        for i in range(workers)
    ]
    threads.run(_add_tiles, [(*factors, *job, *own) for job, own in zip(jobs, sums, strict=True)])
    ranges = threads.split(packed, least=100_000)
    for other in sums[1:]:
        threads.run(_add_lower, [(matrix, *other, *rows) for rows in ranges])
    threads.run(_mirror, [(matrix, *rows) for rows in ranges])
    return matrix


@cache
def _ssyrk() -> Any:
    """BLAS's symmetric product, handed to the kernel as an argument so that it can be cached."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "ssyrk")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(address)


@kernel
def _add_tiles(
    left_starts: Ints,
    left_columns: Ints,
    left_values: Floats,
    starts: Ints,
    groups: Ints,
    places: Ints,
    values: Floats,
    firsts: Ints,
    tile_rows: int,
    scales: Floats,
    faint: float,
    ssyrk: Any,
    product: Floats,
    out: Floats,
    out_starts: Ints,
) -> None:
    """Sum the tiles that begin at the rows `firsts`. Row j goes to `out` from `out_starts[j]`."""
    size = scales.size
    for j in range(size):
        out[out_starts[j] : out_starts[j] + j + 1] = 0
    padded = (-(-size // LANES) | 1) * LANES  # an odd count of cache lines avoids conflicts
    wide, norms = aligned(tile_rows, padded, np.float32), np.empty(padded, np.float32)
    touched = np.zeros(padded // LANES, np.bool_)
    tile = np.empty(tile_rows * size, np.float32)
    factors, kept = np.empty(size, np.float32), np.empty(size, np.uint32)
    # Fortran takes every argument by address.
    upper, plain = np.empty(1, np.uint8), np.empty(1, np.uint8)
    n, k = np.empty(1, np.int32), np.empty(1, np.int32)
    one, zero = np.empty(1, np.float32), np.empty(1, np.float32)
    upper[0], plain[0], one[0], zero[0] = 85, 78, 1, 0  # "U" and "N"
    for first in firsts:
        rows = min(tile_rows, left_starts.size - 1 - first)
        for i in range(rows):
            for q in range(left_starts[first + i], left_starts[first + i + 1]):
                source, factor = left_columns[q], left_values[q]
                for p in range(np.uint64(starts[source]), np.uint64(starts[source + 1])):
                    at, touched[groups[p]] = i * padded + groups[p] * LANES, True
                    store(wide, at, load(wide, at) + factor * load(values, places[p] * LANES))
        width = 0
        for start in range(0, size, LANES):
            if touched[start // LANES]:
                squares = load(wide, start) * 0.0
                for i in range(rows):
                    squares += load(wide, i * padded + start) * load(wide, i * padded + start)
                store(norms, start, squares)
                for j in range(start, min(start + LANES, size)):
                    norm = norms[j] * scales[j] * scales[j]
                    kept[width], factors[width] = j, scales[j]
                    width += norm > faint
                    out[out_starts[j] + j] += 0 if norm > faint else norm
        for i in range(rows):
            row, packed = wide[i], tile[i * width :]
            for c in range(width):
                packed[c] = row[kept[c]] * factors[c]
            for group in range(touched.size):
                if touched[group]:
                    store(row, group * LANES, 0.0)
        touched[:] = False
        if width == 0:
            continue
        n[0], k[0] = width, rows
        ssyrk(
            upper.ctypes, plain.ctypes, n.ctypes, k.ctypes, one.ctypes,
            tile.ctypes, n.ctypes, zero.ctypes, product.ctypes, n.ctypes,
        )  # fmt: skip
        for a in range(width):
            target, packed = out[out_starts[kept[a]] :], product[a * width :]
            for c in range(a + 1):
                target[kept[c]] += packed[c]


@kernel
def _add_lower(matrix: Floats, other: Floats, starts: Ints, first: int, stop: int) -> None:
    for i in range(first, stop):
        row, added = matrix[i], other[starts[i] :]
        for j in range(i + 1):
            row[j] += added[j]


@kernel
def _mirror(matrix: Floats, first: int, stop: int) -> None:
    """Copy some rows of the lower triangle to the upper, in strips that stay in the cache."""
    for strip in range(first, stop, 16):
        end = min(strip + 16, stop)
        for j in range(end):
            for i in range(max(strip, j + 1), end):
                matrix[j, i] = matrix[i, j]

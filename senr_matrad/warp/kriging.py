"""Interpolate between scattered points by local kriging: the dose at a point is w'd.

d holds the doses at the neighbours of the point's nearest sample, its anchor. K holds their
covariances with each other, plus a nugget on the diagonal, and k those with the point:

    K w = k + m 1,   with m such that 1'w = 1,   covariance = 1 / sqrt(1 + scaled distance^2)

In a beam's coordinates the voxels lie irregularly: crowded in air, far apart in bone, and on no
lattice for an oblique beam. Kriging weights suit any such layout, and borrow from the smooth
lateral direction to resolve the sharp distal edge.

K is factored as L D L', and never inverted. That is stable enough for single precision, which
changes a dose by far less than the rounding of the weights does.
"""

import numpy as np

from ..influence.remap import COUNT
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import (
    LANES,
    absolute,
    aligned,
    load,
    maximum,
    minimum,
    rint,
    sqrt,
    store,
    total,
)

_TOP_LEVEL = 120  # the largest weight, of a byte's 127; making up for rounding may add to it
_INVERSES, _ONES = COUNT, COUNT + 1  # the last rows of a factor
_MASK = np.repeat(np.arange(2, dtype=np.float32), COUNT)  # masks a row up to its diagonal


@kernel
def weigh(
    samples: Floats,
    neighbours: Ints,
    points: Floats,
    order: Ints,
    anchors: Ints,
    scales: Floats,
    nugget: float,
    units: Floats,
    levels: Ints,
) -> None:
    """The weights of ``points[order]`` on their anchors' neighbours, as 8-bit `levels` of a unit.

    They add up to 1. `anchors` is sorted, and points with one anchor are taken `LANES` at a time.
    """
    factor, near = aligned(COUNT + 2, COUNT, np.float32), aligned(3, COUNT, np.float32)
    rows, weights = aligned(COUNT, LANES, np.float32), aligned(COUNT, LANES, np.float32)
    at, sums = aligned(3, LANES, np.float32), np.empty(LANES, np.float32)
    first, last = 0, -1
    while first < anchors.size:
        if anchors[first] != last:
            last = anchors[first]
            _prepare(samples, neighbours[last], scales, nugget, near, factor)
        count = _next_points(points, order, anchors, first, scales, at)
        u, v, w = load(at, 0), load(at, LANES), load(at, 2 * LANES)
        for k in range(COUNT):
            store(rows, k * LANES, _covariance(u - near[0, k], v - near[1, k], w - near[2, k]))
        _forward(factor, rows)
        _backward(factor, rows, False, weights)
        largest = whole = load(weights, 0) * 0.0
        for k in range(COUNT):
            largest = maximum(largest, absolute(load(weights, k * LANES)))
        scale = _TOP_LEVEL / largest
        for k in range(COUNT):
            store(rows, k * LANES, load(rows, k * LANES) * scale)
        _backward(factor, rows, True, weights)
        for k in range(COUNT):
            whole += load(weights, k * LANES)
        store(sums, 0, whole)
        for i in range(count):
            units[first + i] = 1 / sums[i] if sums[i] > 0 else 0.0
            for k in range(COUNT):
                levels[first + i, k] = np.int32(weights[k, i])
        first += count


@kernel
def interpolate(
    samples: Floats,
    neighbours: Ints,
    points: Floats,
    order: Ints,
    anchors: Ints,
    scales: Floats,
    nugget: float,
    values: Floats,
    voxels: Ints,
    out: Floats,
) -> None:
    """What `weigh`'s weights make of a few doses, before rounding and without being formed.

    ``values[:, voxels]`` are the samples' doses, and ``out[:, order]`` gets the results.
    """
    factor, near = aligned(COUNT + 2, COUNT, np.float32), aligned(3, COUNT, np.float32)
    rows, at = aligned(COUNT, LANES, np.float32), aligned(3, LANES, np.float32)
    own, found = aligned(1, COUNT, np.float32)[0], np.empty(LANES, np.float32)
    shares = np.empty((len(values), COUNT), np.float32)
    means, sizes = np.empty(len(values)), np.empty(len(values))
    first, last = 0, -1
    while first < anchors.size:
        if anchors[first] != last:
            last = anchors[first]
            _prepare(samples, neighbours[last], scales, nugget, near, factor)
            for dose in range(len(values)):
                given, size = values[dose], 1e-300
                for k in range(COUNT):
                    size = max(size, abs(given[voxels[neighbours[last, k]]]))
                home = given[voxels[neighbours[last, 0]]]
                for k in range(COUNT):
                    own[k] = (given[voxels[neighbours[last, k]]] - home) * (1 / size)
                means[dose], sizes[dose] = home + size * _fit(factor, own, shares[dose]), size
        count = _next_points(points, order, anchors, first, scales, at)
        u, v, w = load(at, 0), load(at, LANES), load(at, 2 * LANES)
        for k in range(COUNT):
            store(rows, k * LANES, _covariance(u - near[0, k], v - near[1, k], w - near[2, k]))
        for dose in range(len(values)):
            sums = load(rows, 0) * shares[dose, 0]
            for k in range(1, COUNT):
                sums += load(rows, k * LANES) * shares[dose, k]
            store(found, 0, sums)
            for i in range(count):
                out[dose, order[first + i]] = means[dose] + sizes[dose] * found[i]
        first += count


@inlined
def _next_points(
    points: Floats, order: Ints, anchors: Ints, first: int, scales: Floats, at: Floats
) -> int:
    """Put the next points that share an anchor into `at`, scaled, and count them."""
    count, most = 0, min(LANES, anchors.size - first)
    while count < most and anchors[first + count] == anchors[first]:
        for a in range(3):
            at[a, count] = points[order[first + count], a] * scales[a]
        count += 1
    return count


@inlined
def _covariance(du: Floats, dv: Floats, dw: Floats) -> Floats:
    """The inverse multiquadric, of lanes."""
    return 1.0 / sqrt(1.0 + du * du + dv * dv + dw * dw)


@inlined
def _prepare(
    samples: Floats, around: Ints, scales: Floats, nugget: float, near: Floats, factor: Floats
) -> None:
    """`near` gets the neighbours' scaled coordinates, and `factor` their covariances' factor.

    Its row p holds column p of L, right of the diagonal. Two more rows hold 1 / D and L^-1 1.
    """
    for k in range(COUNT):
        for a in range(3):
            near[a, k] = samples[around[k], a] * scales[a]
    for half in range(0, COUNT, LANES):
        u, v, w = load(near, half), load(near, COUNT + half), load(near, 2 * COUNT + half)
        for k in range(half + LANES):
            row = _covariance(u - near[0, k], v - near[1, k], w - near[2, k])
            store(factor, k * COUNT + half, row)
        store(factor, _ONES * COUNT + half, 1.0)
    least = np.float32(nugget)
    for p in range(COUNT):
        factor[_INVERSES, p] = inverse = np.float32(1) / (max(factor[p, p], -least / 2) + least)
        left, right = load(factor, p * COUNT) * inverse, load(factor, p * COUNT + LANES) * inverse
        for k in range(p + 1, LANES):
            store(factor, k * COUNT, load(factor, k * COUNT) - factor[p, k] * left)
        for k in range(p + 1, COUNT):
            store(factor, k * COUNT + LANES, load(factor, k * COUNT + LANES) - factor[p, k] * right)
        store(factor, p * COUNT, left * load(_MASK, COUNT - 1 - p))
        store(factor, p * COUNT + LANES, right * load(_MASK, COUNT - 1 - p + LANES))
        _eliminate(factor, p, factor[_ONES])


@inlined
def _eliminate(factor: Floats, p: int, vector: Floats) -> None:
    """Eliminate unknown p, in the forward substitution that turns `vector` into L^-1 `vector`."""
    known = vector[p]
    for half in range(0, COUNT, LANES):
        store(vector, half, load(vector, half) - known * load(factor, p * COUNT + half))


@inlined
def _fit(factor: Floats, values: Floats, shares: Floats) -> float:
    """The local mean of `values`, which are used up, and each covariance's share in the rest."""
    for p in range(COUNT):
        _eliminate(factor, p, values)
    above = below = np.float32(0)
    for k in range(COUNT):
        above += factor[_ONES, k] * factor[_INVERSES, k] * values[k]
        below += factor[_ONES, k] * factor[_INVERSES, k] * factor[_ONES, k]
    mean, shares[:] = above / below, 0
    for p in range(COUNT - 1, -1, -1):
        inner = load(factor, p * COUNT) * load(shares, 0)
        later = total(inner + load(factor, p * COUNT + LANES) * load(shares, LANES))
        shares[p] = (values[p] - mean * factor[_ONES, p]) * factor[_INVERSES, p] - later
    return float(mean)


@inlined
def _forward(factor: Floats, rows: Floats) -> None:
    """Turn points' covariances into L' times their weights, which add up to 1.

    Four rows go at a time, so that the processor need not wait for one sum's last term.
    """
    for k in range(0, COUNT, 4):
        a, b = load(rows, k * LANES), load(rows, (k + 1) * LANES)
        c, d = load(rows, (k + 2) * LANES), load(rows, (k + 3) * LANES)
        for p in range(k):
            row = load(rows, p * LANES)
            a, b = a - factor[p, k] * row, b - factor[p, k + 1] * row
            c, d = c - factor[p, k + 2] * row, d - factor[p, k + 3] * row
        b -= factor[k, k + 1] * a
        c -= factor[k, k + 2] * a + factor[k + 1, k + 2] * b
        d -= factor[k, k + 3] * a + factor[k + 1, k + 3] * b + factor[k + 2, k + 3] * c
        for j, row in enumerate((a, b, c, d)):
            store(rows, (k + j) * LANES, row)
    lacking, below = load(rows, 0) * 0.0 + 1.0, np.float32(0)
    for k in range(COUNT):
        share = factor[_ONES, k] * factor[_INVERSES, k]
        lacking -= share * load(rows, k * LANES)
        below += share * factor[_ONES, k]
    lacking = lacking / below  # what the weights lack of 1 goes to the local mean
    for k in range(COUNT):
        row = load(rows, k * LANES) + lacking * factor[_ONES, k]
        store(rows, k * LANES, row * factor[_INVERSES, k])


@inlined
def _backward(factor: Floats, rows: Floats, whole: bool, out: Floats) -> None:
    """Solve L' `out` = `rows`, from the farthest neighbour to the nearest.

    If each result is rounded to a `whole` level, the nearer neighbours that predict its dose make
    up for that. This leaves about 0.02% of the dose, a quarter of what plain rounding does.
    """
    for k in range(COUNT - 4, -1, -4):
        a, b = load(rows, k * LANES), load(rows, (k + 1) * LANES)
        c, d = load(rows, (k + 2) * LANES), load(rows, (k + 3) * LANES)
        for j in range(COUNT - 1, k + 3, -1):
            row = load(out, j * LANES)
            a, b = a - factor[k, j] * row, b - factor[k + 1, j] * row
            c, d = c - factor[k + 2, j] * row, d - factor[k + 3, j] * row
        d = _level(d, whole)
        c = _level(c - factor[k + 2, k + 3] * d, whole)
        b = _level(b - factor[k + 1, k + 3] * d - factor[k + 1, k + 2] * c, whole)
        a = _level(a - factor[k, k + 3] * d - factor[k, k + 2] * c - factor[k, k + 1] * b, whole)
        for j, row in enumerate((a, b, c, d)):
            store(out, (k + j) * LANES, row)


@inlined
def _level(weights: Floats, whole: bool) -> Floats:
    return minimum(maximum(rint(weights), -127.0), 127.0) if whole else weights

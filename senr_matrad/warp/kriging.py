"""Interpolate between scattered points by local kriging.

In a beam's coordinates the voxels lie irregularly: crowded in air, far apart in bone, and on no
lattice for an oblique beam. Kriging weights suit any such layout, and borrow from the smooth
lateral direction to resolve the sharp distal edge.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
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
from .neighbours import COUNT

_TOP_LEVEL = 120  # of the 127 in a byte; the rest is room for what rounding passes on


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
    inverse, guesses = aligned(COUNT, COUNT, np.float64), aligned(COUNT, COUNT, np.float32)
    rows, weights = aligned(COUNT, LANES, np.float64), aligned(COUNT, LANES, np.float32)
    near, at = aligned(3, COUNT, np.float64), aligned(3, LANES, np.float64)
    mean, unit = np.empty(COUNT), np.empty(LANES, np.float32)
    first, last = 0, -1
    while first < anchors.size:
        if anchors[first] != last:
            last = anchors[first]
            _prepare(samples, neighbours[last], scales, near, nugget, inverse, guesses, mean)
        count = _next_rows(points, order, anchors, first, scales, near, at, rows)
        _multiply(inverse, rows, weights)
        _round(weights, mean, guesses, unit)
        for i in range(count):
            units[first + i] = unit[i]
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
    out: Floats,
) -> None:
    """What `weigh`'s weights make of a few doses, before rounding and without being formed.

    `values` are (doses, samples), and ``out[:, order]`` gets the results.
    """
    inverse, guesses = aligned(COUNT, COUNT, np.float64), aligned(COUNT, COUNT, np.float32)
    rows, near = aligned(COUNT, LANES, np.float64), aligned(3, COUNT, np.float64)
    at, mean, own = aligned(3, LANES, np.float64), np.empty(COUNT), np.empty(COUNT)
    factors, found = np.empty((len(values), COUNT + 1)), np.empty(LANES)
    first, last = 0, -1
    while first < anchors.size:
        if anchors[first] != last:
            last = anchors[first]
            _prepare(samples, neighbours[last], scales, near, nugget, inverse, guesses, mean)
            for dose in range(len(values)):
                for k in range(COUNT):
                    own[k] = values[dose, neighbours[last, k]]
                left, right = load(own, 0), load(own, LANES)
                factors[dose, COUNT] = level = total(
                    left * load(mean, 0) + right * load(mean, LANES)
                )
                for k in range(COUNT):
                    inner = load(inverse, k * COUNT) * (left - level)
                    factors[dose, k] = total(
                        inner + load(inverse, k * COUNT + LANES) * (right - level)
                    )
        count = _next_rows(points, order, anchors, first, scales, near, at, rows)
        for dose in range(len(values)):
            sums = load(rows, 0) * factors[dose, 0] + factors[dose, COUNT]
            for k in range(1, COUNT):
                sums += load(rows, k * LANES) * factors[dose, k]
            store(found, 0, sums)
            for i in range(count):
                out[dose, order[first + i]] = found[i]
        first += count


@kernel
def _next_rows(
    points: Floats,
    order: Ints,
    anchors: Ints,
    first: int,
    scales: Floats,
    near: Floats,
    at: Floats,
    rows: Floats,
) -> int:
    """The covariances with `near` of the next points that share an anchor; and their count."""
    count, most = 0, min(LANES, anchors.size - first)
    while count < most and anchors[first + count] == anchors[first]:
        for a in range(3):
            at[a, count] = points[order[first + count], a] * scales[a]
        count += 1
    u, v, w = load(at, 0), load(at, LANES), load(at, 2 * LANES)
    for k in range(COUNT):
        store(rows, k * LANES, _covariance(u - near[0, k], v - near[1, k], w - near[2, k]))
    return count


@kernel
def _covariance(du: Floats, dv: Floats, dw: Floats) -> Floats:
    """The inverse multiquadric, of lanes."""
    return 1.0 / sqrt(1.0 + du * du + dv * dv + dw * dw)


@kernel
def _prepare(
    samples: Floats,
    around: Ints,
    scales: Floats,
    near: Floats,
    nugget: float,
    inverse: Floats,
    guesses: Floats,
    mean: Floats,
) -> None:
    """Invert the neighbours' covariances, by Gauss-Jordan: a definite matrix needs no pivoting.

    On the way, row p of `guesses` gets the weights that predict sample p from those before it.
    `mean` gets the weights that estimate the local mean, and `near` the scaled coordinates.
    """
    for k in range(COUNT):
        for a in range(3):
            near[a, k] = samples[around[k], a] * scales[a]
    for half in range(0, COUNT, LANES):
        u, v, w = load(near, half), load(near, COUNT + half), load(near, 2 * COUNT + half)
        for k in range(COUNT):
            row = _covariance(u - near[0, k], v - near[1, k], w - near[2, k])
            store(inverse, k * COUNT + half, row)
    for k in range(COUNT):
        inverse[k, k] += nugget
    for p in range(0, COUNT, 2):  # two pivots at a time, so that each row is read half as often
        q = p + 1
        first, between = 1 / inverse[p, p], inverse[p, q] / inverse[p, p]
        inverse[p, p] += 1  # this clears column p in the other rows, and fills it anew
        p_left, p_right = load(inverse, p * COUNT) * first, load(inverse, p * COUNT + LANES) * first
        share = inverse[q, p]
        second = 1 / (inverse[q, q] - share * between)
        inverse[q, q] += 1
        q_left = (load(inverse, q * COUNT) - share * p_left) * second
        q_right = (load(inverse, q * COUNT + LANES) - share * p_right) * second
        for k in range(COUNT):
            one, at = inverse[k, p], k * COUNT
            two = inverse[k, q] - one * between
            guesses[p, k], guesses[q, k] = one, two
            store(inverse, at, load(inverse, at) - one * p_left - two * q_left)
            store(inverse, at + LANES, load(inverse, at + LANES) - one * p_right - two * q_right)
        guesses[q, p] = between
        store(inverse, p * COUNT, p_left - between * q_left)
        store(inverse, p * COUNT + LANES, p_right - between * q_right)
        store(inverse, q * COUNT, q_left)
        store(inverse, q * COUNT + LANES, q_right)
        inverse[p, p] -= 1
        inverse[q, q] = second
    whole = 0.0
    for k in range(COUNT):
        mean[k] = total(load(inverse, k * COUNT) + load(inverse, k * COUNT + LANES))
        whole += mean[k]
    for half in range(0, COUNT, LANES):
        store(mean, half, load(mean, half) / whole)


@kernel
def _multiply(matrix: Floats, rows: Floats, out: Floats) -> None:
    """``matrix @ rows``, four rows at a time, since each sum has to wait for its last term."""
    for k in range(0, COUNT, 4):
        a = b = c = d = load(rows, 0) * 0.0
        for j in range(COUNT):
            row = load(rows, j * LANES)
            a, b = a + matrix[k, j] * row, b + matrix[k + 1, j] * row
            c, d = c + matrix[k + 2, j] * row, d + matrix[k + 3, j] * row
        store(out, k * LANES, a)
        store(out, (k + 1) * LANES, b)
        store(out, (k + 2) * LANES, c)
        store(out, (k + 3) * LANES, d)


@kernel
def _round(weights: Floats, mean: Floats, guesses: Floats, unit: Floats) -> None:
    """Turn `weights` into whole levels, with the `unit` that makes them add up to 1.

    What they lack of 1 goes to the local mean. What rounding takes from a neighbour is passed on
    to the nearer ones that predict its dose. That leaves an error of about 0.02% of the dose, a
    quarter of what plain rounding does.
    """
    largest = whole = load(weights, 0) * 0.0
    lacking = whole + 1.0
    for k in range(COUNT):
        lacking -= load(weights, k * LANES)
    for k in range(COUNT):
        weight = load(weights, k * LANES) + lacking * mean[k]
        store(weights, k * LANES, weight)
        largest = maximum(largest, absolute(weight))
    factor = _TOP_LEVEL / largest
    for k in range(COUNT):
        store(weights, k * LANES, load(weights, k * LANES) * factor)
    for k in range(COUNT - 1, -1, -1):
        weight = load(weights, k * LANES)
        level = minimum(maximum(rint(weight), -127.0), 127.0)
        rest = weight - level
        for j in range(k - 1, -1, -1):
            store(weights, j * LANES, load(weights, j * LANES) + rest * guesses[k, j])
        store(weights, k * LANES, level)
        whole += level
    store(unit, 0, whole)
    for i in range(LANES):
        unit[i] = 1 / unit[i] if unit[i] > 0 else 0.0

"""The dose of spots, in blocks of sixteen voxels.

    dose = Z(d) sum over g of share_g(d) exp(-r^2 / 2 s_g) / (2 pi s_g),  s_g = sigma_g(d)^2 + s_0

for a voxel at the depth d and the distance r from a spot's ray, where the spot has the variance s_0
at the skin (Hong et al., Phys. Med. Biol. 41, 1305, 1996). What depends on the depth is looked up
once for a block and a layer, and serves all spots of that layer. Their rays cross different lengths
of air. A voxel's depth has that of its nearest ray. The others differ by some hundredths of a mm,
which is followed to first order.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import (
    LANES,
    aligned,
    bits_within,
    copy_chosen,
    count_bits,
    first_bit,
    gather_pairs,
    load,
    lowest,
    maximum,
    minimum,
    store,
    within,
)

# The columns of an energy's table. From GAUSSIANS on, each Gaussian has a sigma and a share.
DEPTH, DOSE_COLUMN, GAUSSIANS = 0, 1, 2
STEP_MM = 0.1
# The rows of the voxels' points: (u, v) as projected to the isocentre, the square of the factor
# from there back to the voxel, its depth, and the air that is counted in that.
U, V, SCALE, WATER, COUNTED_AIR = 0, 1, 2, 3, 4
# The columns of a spot: its ray's (u, v) at the isocentre, slopes, squared cosine to the beam's
# axis, the square of the furthest that the ray reaches at the isocentre, and its air in mm of
# water; and then the spot's variance at the skin, and its weight.
SLOPE_U, SLOPE_V, COSINE, REACH, AIR, VARIANCE, WEIGHT = 2, 3, 4, 5, 6, 7, 8
SUM, COUNT, FILL = 0, 1, 2  # what is done with the doses
_ZERO, _LEAST, _TWO_PI = np.float32(0), np.float32(1e-20), np.float32(2 * np.pi)


class Spots(NamedTuple):
    """Layer k has the `rows` from ``starts[k]`` on.

    `places` has their U and V as rows, with a block to spare. `least_cosine` is the lowest COSINE.
    """

    rows: Floats
    places: Floats
    least_cosine: float
    starts: Ints


class Layers(NamedTuple):
    """Each layer's energy, and what is added to a depth in water for that energy's tables.

    The rest is by energy, as `Tables` has it. `widest` is the largest cut-off up to each knot.
    """

    energies: Ints
    added_mm: Floats
    ends_mm: Floats
    knot_at: Ints
    columns: Floats
    cut_offs: Floats
    widest: Floats
    factors: Floats


@kernel
def spread(
    points: Floats,
    tissues: Ints,
    voxels: Ints,
    spots: Spots,
    layers: Layers,
    first: int,
    stop: int,
    task: int,
    cursors: Ints,
    indices: Ints,
    out: Floats,
) -> None:
    """Work on the points from `first` to `stop`, which are whole blocks.

    The parts are the dose, and then those of the factors. SUM adds them to `out`, of shape
    (parts, points). COUNT adds each spot's dosed voxels to its cursor. FILL writes them there:
    `voxels` to `indices`, and their parts to `out`.
    """
    rows, size, parts = spots.rows, points.shape[1], 1 + layers.factors.shape[1]
    gaussians = (layers.columns.shape[1] - GAUSSIANS) // 2
    chosen = np.empty(len(rows), np.uint32)
    knots, shapes = aligned(2, LANES, np.int32), aligned(2 * gaussians, LANES, np.float32)
    heights, doses = aligned(2 * parts, LANES, np.float32), aligned(1, LANES, np.float32)
    for at in range(first, stop, LANES):
        u, v = load(points, U * size + at), load(points, V * size + at)
        scale, air = load(points, SCALE * size + at), load(points, COUNTED_AIR * size + at)
        water = load(points, WATER * size + at)
        box = lowest(u), -lowest(0 - u), lowest(v), -lowest(0 - v)
        shallowest, deepest = lowest(water), -lowest(0 - water)
        nearest = lowest(scale) * spots.least_cosine
        for layer in range(layers.energies.size):
            limit = _widest(layers, layer, shallowest, deepest)
            count = _choose(spots, layer, box, nearest, limit, chosen) if limit > 0 else 0
            if not count:
                continue
            cut = _look_up(water, tissues, at, layers, layer, knots, shapes, heights)
            fluence = moment = u * _ZERO
            for k in range(count):
                spot = chosen[k]
                du, dv = u - rows[spot, U], v - rows[spot, V]
                skew = du * rows[spot, SLOPE_V] - dv * rows[spot, SLOPE_U]
                square = (du * du + dv * dv + skew * skew) * scale * rows[spot, COSINE]
                furthest = minimum(cut, scale * rows[spot, REACH])
                deeper = rows[spot, AIR] - air
                # A matrix is to hold no zeros, and only the depth dose can be zero here.
                height = load(heights, 0) + load(heights, LANES) * deeper
                reached = bits_within(square, furthest) & ~bits_within(height, _LEAST)
                if task == COUNT:
                    cursors[spot] += count_bits(reached)
                    continue
                lateral = u * _ZERO
                for g in range(gaussians):
                    inverse = np.float32(1) / (load(shapes, 2 * g * LANES) + rows[spot, VARIANCE])
                    share = load(shapes, (2 * g + 1) * LANES)
                    lateral += share * inverse * _gaussian(square * inverse)
                if task == SUM:
                    weighted = within(lateral, square, furthest) * rows[spot, WEIGHT]
                    fluence += weighted
                    moment += weighted * deeper
                    continue
                copy_chosen(indices, cursors[spot], voxels, at, reached)
                for p in range(parts):
                    store(doses, 0, _dose(heights, p, lateral, lateral * deeper))
                    copy_chosen(out, p * out.shape[1] + cursors[spot], doses, 0, reached)
                cursors[spot] += count_bits(reached)
            if task == SUM:
                for p in range(parts):
                    before = load(out, p * size + at)
                    store(out, p * size + at, before + _dose(heights, p, fluence, moment))


@inlined
def _dose(heights: Floats, part: int, fluence: Any, moment: Any) -> Any:
    dose = load(heights, 2 * part * LANES) * fluence
    dose += load(heights, (2 * part + 1) * LANES) * moment
    return within(dose, dose * _ZERO, dose)  # a slope must not take a dose below zero


@inlined
def _gaussian(square: Any) -> Any:
    """exp(-square / 2), as the 32nd power of a short series. Within a cut-off it errs by 1e-4."""
    x = minimum(square, 40) * np.float32(-1 / 64)
    value = 1 + x * (1 + x * (0.5 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(5):
        value *= value
    return value


@inlined
def _widest(layers: Layers, layer: int, shallowest: float, deepest: float) -> float:
    """No squared cut-off of a layer is larger between these depths. Beyond its end it is -1."""
    e, added = np.uint32(layers.energies[layer]), layers.added_mm[layer]
    start, end = layers.ends_mm[e, 0], layers.ends_mm[e, 1]
    if shallowest + added > end:
        return np.float32(-1)  # type: ignore[return-value]
    steps = (min(max(deepest + added, start), end) - start) * np.float32(1 / STEP_MM)
    knot = layers.knot_at[e, np.uint32(steps) + np.uint32(1)]
    return layers.widest[e, np.uint32(knot) + np.uint32(1)]  # type: ignore[no-any-return]


@inlined
def _choose(
    spots: Spots, layer: int, box: tuple[float, ...], nearest: float, limit: float, chosen: Ints
) -> int:
    """List a layer's spots whose squared distance from a block's `box` may be within `limit`."""
    low_u, high_u, low_v, high_v = box
    count, stop = 0, spots.starts[layer + 1]
    for first in range(spots.starts[layer], stop, LANES):
        u, v = load(spots.places, first), load(spots.places, spots.places.shape[1] + first)
        du = maximum(maximum(low_u - u, u - high_u), 0)
        dv = maximum(maximum(low_v - v, v - high_v), 0)
        near = bits_within((du * du + dv * dv) * nearest, limit)
        near &= (1 << min(stop - first, LANES)) - 1
        while near:
            chosen[np.uint32(count)] = first + first_bit(near)
            count, near = count + 1, near & (near - 1)
    return count


@inlined
def _find_knots(layers: Layers, e: int, depth: Any, steps: Floats, knots: Ints) -> tuple[Any, Any]:
    """Set the knots that sixteen depths follow. Returns their depths, and the way to the next."""
    depth = minimum(maximum(depth, layers.ends_mm[e, 0]), layers.ends_mm[e, 1])
    store(steps, 0, (depth - layers.ends_mm[e, 0]) * np.float32(1 / STEP_MM))
    for lane in range(LANES):
        knots[lane] = layers.knot_at[e, np.uint32(steps[0, lane])]
    while True:  # a step may hold several knots
        start, end = gather_pairs(layers.columns[e, DEPTH], knots)
        behind = (1 << LANES) - 1 - bits_within(depth, end)
        if not behind:
            return start, end - start
        for lane in range(LANES):
            knots[lane] += behind >> lane & 1


@inlined
def _segment(table: Floats, knots: Ints) -> tuple[Any, Any]:
    """A table's values at sixteen knots, and their rise to the next."""
    low, high = gather_pairs(table, knots)
    return low, high - low


@inlined
def _look_up(
    water: Any,
    tissues: Ints,
    at: int,
    layers: Layers,
    layer: int,
    knots: Ints,
    shapes: Floats,
    heights: Floats,
) -> Any:
    """Set each voxel's Gaussians, and each part's depth dose with its slope.

    Returns the squared cut-offs, which are negative beyond the table's end.
    """
    e = np.uint32(layers.energies[layer])
    columns, depth = layers.columns[e], water + layers.added_mm[layer]
    start, width = _find_knots(layers, e, depth, heights, knots[0])
    per_mm = 1 / width
    share = maximum(minimum(depth, layers.ends_mm[e, 1]) - start, 0) * per_mm
    if len(shapes) == 2:
        store(shapes, LANES, 1 / _TWO_PI)
    for g in range(len(shapes) if len(shapes) > 2 else 1):
        low, rise = _segment(columns[GAUSSIANS + g], knots[0])
        value = low + share * rise
        store(shapes, g * LANES, value * (1 / _TWO_PI) if g & 1 else value * value)
    low, rise = _segment(columns[DOSE_COLUMN], knots[0])
    dose, slope = low + share * rise, rise * per_mm
    store(heights, 0, dose)
    store(heights, LANES, slope)
    for p in range(layers.factors.shape[1]):
        for lane in range(LANES):
            knots[1, lane] = knots[0, lane] + tissues[np.uint32(at + lane)] * columns.shape[1]
        low, rise = _segment(layers.factors[e, p], knots[1])
        factor = low + share * rise
        store(heights, (2 * p + 2) * LANES, dose * factor)
        store(heights, (2 * p + 3) * LANES, slope * factor + dose * rise * per_mm)
    low, rise = _segment(layers.cut_offs[e], knots[0])
    end = depth * _ZERO + layers.ends_mm[e, 1]
    return within(low + minimum(share, 1) * rise + 1, depth, end) - 1

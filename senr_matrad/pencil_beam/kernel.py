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
from ..runtime.lanes import LANES, aligned, gather, load, maximum, minimum, store, total, within

# The columns of an energy's table. From GAUSSIANS on, each Gaussian has a sigma and a share.
DEPTH, DOSE_COLUMN, GAUSSIANS = 0, 1, 2
STEP_MM = 0.1
# The rows of the voxels' points: (u, v) as projected to the isocentre, the square of the factor
# from there back to the voxel, its depth, and the air that is counted in that.
U, V, SCALE, WATER, COUNTED_AIR = 0, 1, 2, 3, 4
# The columns of a ray: its (u, v) at the isocentre, its slopes, its squared cosine to the beam's
# axis, the square of the furthest that it reaches at the isocentre, and its air in mm of water.
SLOPE_U, SLOPE_V, COSINE, REACH, AIR = 2, 3, 4, 5, 6
SUM, COUNT, FILL = 0, 1, 2  # what is done with the doses
_ZERO, _LEAST, _TWO_PI = np.float32(0), np.float32(1e-30), np.float32(2 * np.pi)


class Spots(NamedTuple):
    """Ray r has those from ``starts[r]`` on. Each has a layer, a variance and a weight.

    `places` has the rays' U and V as rows, and `least_cosine` is their lowest COSINE.
    """

    rays: Floats
    places: Floats
    least_cosine: float
    starts: Ints
    layers: Ints
    variances: Floats
    weights: Floats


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
    rays, variances, weights = spots.rays, spots.variances, spots.weights
    size, parts = points.shape[1], 1 + layers.factors.shape[1]
    gaussians = (layers.columns.shape[1] - GAUSSIANS) // 2
    chosen = np.empty((layers.energies.size, 2 * np.bincount(spots.layers).max() + 2), np.int32)
    counts, limits = np.zeros(len(chosen), np.int32), np.zeros(len(chosen), np.float32)
    gaps = np.empty(len(rays), np.float32)
    knots, shapes = aligned(2, LANES, np.int32), aligned(2 * gaussians, LANES, np.float32)
    heights, doses = aligned(2 * parts, LANES, np.float32), aligned(parts, LANES, np.float32)
    for at in range(first, stop, LANES):
        _choose(points, at, spots, layers, gaps, limits, chosen, counts)
        u, v = load(points, U * size + at), load(points, V * size + at)
        scale, air = load(points, SCALE * size + at), load(points, COUNTED_AIR * size + at)
        tiny = u * _ZERO + _LEAST
        for layer in range(counts.size):
            if not counts[layer]:
                continue
            cut = _look_up(points, tissues, at, layers, layer, knots, shapes, heights)
            fluence = moment = u * _ZERO
            for k in range(counts[layer]):
                spot, ray = np.uint32(chosen[layer, 2 * k]), np.uint32(chosen[layer, 2 * k + 1])
                du, dv = u - rays[ray, U], v - rays[ray, V]
                skew = du * rays[ray, SLOPE_V] - dv * rays[ray, SLOPE_U]
                square = (du * du + dv * dv + skew * skew) * scale * rays[ray, COSINE]
                lateral = u * _ZERO
                for g in range(gaussians):
                    inverse = np.float32(1) / (load(shapes, 2 * g * LANES) + variances[spot])
                    share = load(shapes, (2 * g + 1) * LANES)
                    lateral += share * inverse * _gaussian(square * inverse)
                lateral = within(lateral, square, minimum(cut, scale * rays[ray, REACH]))
                deeper = rays[ray, AIR] - air
                if task == SUM:
                    fluence += lateral * weights[spot]
                    moment += lateral * weights[spot] * deeper
                    continue
                for p in range(parts):
                    store(doses, p * LANES, _dose(heights, p, lateral, lateral * deeper))
                if task == COUNT:
                    cursors[spot] += int(total(within(u * _ZERO + 1, tiny, load(doses, 0))))
                else:
                    _write(doses, voxels[at:], knots[1], cursors, spot, indices, out)
            if task == SUM:
                for p in range(parts):
                    before = load(out, p * size + at)
                    store(out, p * size + at, before + _dose(heights, p, fluence, moment))


@inlined
def _write(
    doses: Floats, voxels: Ints, dosed: Ints, cursors: Ints, spot: int, indices: Ints, out: Floats
) -> None:
    """The lanes are listed first, since a branch for each would often be mispredicted."""
    count, first = 0, cursors[spot]
    for lane in range(LANES):
        dosed[np.uint32(count)] = lane
        count += doses[0, lane] >= _LEAST
    for k in range(count):
        indices[np.uint64(first + k)] = voxels[np.uint32(dosed[k])]
        out[0, np.uint64(first + k)] = doses[0, np.uint32(dosed[k])]
    for p in range(1, len(doses)):
        for k in range(count):
            out[p, np.uint64(first + k)] = doses[p, np.uint32(dosed[k])]
    cursors[spot] += count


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
def _choose(
    points: Floats,
    at: int,
    spots: Spots,
    layers: Layers,
    gaps: Floats,
    limits: Floats,
    chosen: Ints,
    counts: Ints,
) -> None:
    """List by layer the spots that may reach a block, and their rays."""
    low_u = high_u = points[U, at]
    low_v = high_v = points[V, at]
    shallowest = deepest = points[WATER, at]
    scale = points[SCALE, at]
    for n in range(at + 1, at + LANES):
        low_u, high_u = min(low_u, points[U, n]), max(high_u, points[U, n])
        low_v, high_v = min(low_v, points[V, n]), max(high_v, points[V, n])
        shallowest, deepest = min(shallowest, points[WATER, n]), max(deepest, points[WATER, n])
        scale = min(scale, points[SCALE, n])
    rays, starts, layer_of = spots.rays, spots.starts, spots.layers
    furthest = np.float32(-1)
    for layer in range(counts.size):
        e, added = layers.energies[layer], layers.added_mm[layer]
        counts[layer], limits[layer] = 0, -1
        if shallowest + added <= layers.ends_mm[e, 1]:
            limits[layer] = layers.widest[e, np.uint32(_knot(layers, e, deepest + added) + 1)]
            furthest = max(furthest, limits[layer])
    places, nearest = spots.places, scale * spots.least_cosine
    for ray in range(len(rays) if furthest > 0 else 0):
        du = max(low_u - places[U, ray], places[U, ray] - high_u, _ZERO)
        dv = max(low_v - places[V, ray], places[V, ray] - high_v, _ZERO)
        gaps[ray] = (du * du + dv * dv) * nearest
    for ray in range(len(rays) if furthest > 0 else 0):
        if gaps[ray] <= furthest:
            for spot in range(np.uint32(starts[ray]), np.uint32(starts[ray + 1])):
                its = np.uint32(layer_of[spot])
                k = np.uint32(2 * counts[its])
                chosen[its, k], chosen[its, k + np.uint32(1)] = spot, ray
                counts[its] += gaps[ray] <= limits[its]


@inlined
def _knot(layers: Layers, energy: int, depth: float) -> int:
    """The knot that a depth follows."""
    e = np.uint32(energy)
    start, end = layers.ends_mm[e, 0], layers.ends_mm[e, 1]
    depth = min(max(depth, start), end)
    k = np.uint32(layers.knot_at[e, np.uint32((depth - start) * np.float32(1 / STEP_MM))])
    k += depth > layers.columns[e, DEPTH, k + np.uint32(1)]
    while depth > layers.columns[e, DEPTH, np.uint32(k + 1)]:  # a sharp peak has several in a step
        k += 1
    return k  # type: ignore[return-value]


@inlined
def _segment(table: Floats, knots: Ints) -> tuple[Any, Any]:
    """A table's values at sixteen knots, and their rise to the next."""
    low = gather(table, knots, 0)
    return low, gather(table, knots, 1) - low


@inlined
def _look_up(
    points: Floats,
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
    e, added = np.uint32(layers.energies[layer]), layers.added_mm[layer]
    for lane in range(LANES):
        knots[0, lane] = _knot(layers, e, points[WATER, np.uint32(at + lane)] + added)
    columns, depth = layers.columns[e], load(points, WATER * points.shape[1] + at) + added
    start, width = _segment(columns[DEPTH], knots[0])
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

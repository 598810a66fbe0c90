"""The dose of spots, in blocks of sixteen voxels.

    dose = Z(d) sum over g of share_g(d) exp(-r^2 / 2 s_g) / (2 pi s_g),  s_g = sigma_g(d)^2 + s_0

for a voxel at the depth d and the distance r from a spot's ray, where the spot has the variance s_0
at the skin (Hong et al., Phys. Med. Biol. 41, 1305, 1996). What depends on the depth is looked up
once for a block and a layer, and serves all spots of that layer. Their rays cross different lengths
of air, which moves d by some hundredths of a mm; that is followed to first order.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import LANES, aligned, load, minimum, store, within

# The columns of a table's row. From GAUSSIANS on, each Gaussian has a sigma and a share.
DEPTH, PER_MM, DOSE_COLUMN, GAUSSIANS = 0, 1, 2, 3
STEP_MM = 0.1
# The rows of the voxels' points: (u, v) as projected to the isocentre, the square of the factor
# from there back to the voxel, and its depth.
U, V, SCALE, WATER = 0, 1, 2, 3
# The columns of a ray: its (u, v) at the isocentre, its slopes, its squared cosine to the beam's
# axis, the square of the furthest that it reaches at the isocentre, and its air in mm of water.
SLOPE_U, SLOPE_V, COSINE, REACH, AIR = 2, 3, 4, 5, 6
SUM, COUNT, FILL = 0, 1, 2  # what is done with the doses
_ZERO, _TWO_PI = np.float32(0), np.float32(2 * np.pi)


class Spots(NamedTuple):
    """Ray r has those from ``starts[r]`` on. Each has a layer, a variance and a weight."""

    rays: Floats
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
    rows: Floats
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

    SUM adds each part's dose to `out`, of shape (parts, points). COUNT adds each spot's dosed
    voxels to its cursor. FILL writes them there: `voxels` to `indices`, and their parts to `out`.
    """
    rays, variances, weights = spots.rays, spots.variances, spots.weights
    size, parts = points.shape[1], layers.factors.shape[2]
    gaussians = (layers.rows.shape[2] - GAUSSIANS) // 2
    chosen = np.empty((layers.energies.size, 2 * np.bincount(spots.layers).max() + 2), np.int32)
    counts, limits = np.zeros(len(chosen), np.int32), np.zeros(len(chosen), np.float32)
    gaps = np.empty(len(rays), np.float32)
    cut, shapes = aligned(1, LANES, np.float32), aligned(2 * gaussians, LANES, np.float32)
    heights, doses = aligned(2 * parts, LANES, np.float32), aligned(parts, LANES, np.float32)
    for at in range(first, stop, LANES):
        air = _choose(points, at, spots, layers, gaps, limits, chosen, counts)
        u, v = load(points, U * size + at), load(points, V * size + at)
        scale = load(points, SCALE * size + at)
        for layer in range(counts.size):
            if not counts[layer]:
                continue
            _look_up(points, tissues, at, layers, layer, air, cut, shapes, heights)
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
                lateral = within(lateral, square, minimum(load(cut, 0), scale * rays[ray, REACH]))
                deeper = rays[ray, AIR] - air
                if task == SUM:
                    fluence += lateral * weights[spot]
                    moment += lateral * (weights[spot] * deeper)
                    continue
                for p in range(parts):
                    store(doses, p * LANES, _dose(heights, p, lateral, lateral * deeper))
                place = cursors[spot]
                if task == COUNT:
                    for lane in range(LANES):
                        place += doses[0, lane] > 0
                else:
                    for lane in range(LANES):
                        if doses[0, lane] > 0:
                            indices[place] = voxels[at + lane]
                            for p in range(parts):
                                out[p, place] = doses[p, lane]
                            place += 1
                cursors[spot] = place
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
def _choose(
    points: Floats,
    at: int,
    spots: Spots,
    layers: Layers,
    gaps: Floats,
    limits: Floats,
    chosen: Ints,
    counts: Ints,
) -> float:
    """List by layer the spots that may reach a block, and their rays. Returns the nearest air."""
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
    nearest, least = 0, np.float32(np.inf)
    for ray in range(len(rays)):
        du = max(low_u - rays[ray, U], rays[ray, U] - high_u, _ZERO)
        dv = max(low_v - rays[ray, V], rays[ray, V] - high_v, _ZERO)
        gaps[ray] = (du * du + dv * dv) * scale * rays[ray, COSINE]
        if gaps[ray] < least:
            nearest, least = ray, gaps[ray]
    air, furthest = rays[nearest, AIR], np.float32(-1)
    for layer in range(counts.size):
        e, added = layers.energies[layer], layers.added_mm[layer] + air
        counts[layer], limits[layer] = 0, -1
        if shallowest + added <= layers.ends_mm[e, 1]:
            limits[layer] = layers.widest[e, _knot(layers, e, deepest + added)[0] + 1]
            furthest = max(furthest, limits[layer])
    for ray in range(len(rays) if least <= furthest else 0):
        if gaps[ray] <= furthest:
            for spot in range(np.uint32(starts[ray]), np.uint32(starts[ray + 1])):
                layer = np.uint32(layer_of[spot])
                k = np.uint32(2 * counts[layer])
                chosen[layer, k], chosen[layer, k + np.uint32(1)] = spot, ray
                counts[layer] += gaps[ray] <= limits[layer]
    return air


@inlined
def _knot(layers: Layers, energy: int, depth: float) -> tuple[int, float]:
    """The knot that a depth follows, and the share of the way to the next."""
    e, rows = np.uint32(energy), layers.rows
    start, end = layers.ends_mm[e, 0], layers.ends_mm[e, 1]
    depth = min(max(depth, start), end)
    k = np.uint32(layers.knot_at[e, np.uint32((depth - start) * np.float32(1 / STEP_MM))])
    while depth > rows[e, k + np.uint32(1), DEPTH]:
        k = np.uint32(k + 1)
    return k, (depth - rows[e, k, DEPTH]) * rows[e, k, PER_MM]  # type: ignore[return-value]


@inlined
def _look_up(
    points: Floats,
    tissues: Ints,
    at: int,
    layers: Layers,
    layer: int,
    air: float,
    cut: Floats,
    shapes: Floats,
    heights: Floats,
) -> None:
    """For each voxel: the cut-off, the Gaussians, and each part's depth dose with its slope."""
    e, added = np.uint32(layers.energies[layer]), layers.added_mm[layer] + air
    rows, cut_offs, factors = layers.rows, layers.cut_offs, layers.factors
    for lane in range(LANES):
        n = np.uint32(at + lane)
        depth = points[WATER, n] + added
        k, share = _knot(layers, e, depth)
        after, tissue = np.uint32(k + 1), np.uint32(tissues[n])
        square = cut_offs[e, k] + share * (cut_offs[e, after] - cut_offs[e, k])
        cut[0, lane] = square if depth <= layers.ends_mm[e, 1] else np.float32(-1)
        for g in range(len(shapes)):
            low, high = (
                rows[e, k, np.uint32(GAUSSIANS + g)],
                rows[e, after, np.uint32(GAUSSIANS + g)],
            )
            value = low + share * (high - low)
            shapes[g, lane] = value / _TWO_PI if g & 1 else value * value
        rise = rows[e, after, DOSE_COLUMN] - rows[e, k, DOSE_COLUMN]
        dose = rows[e, k, DOSE_COLUMN] + share * rise
        for p in range(factors.shape[2]):
            growth = factors[e, tissue, p, after] - factors[e, tissue, p, k]
            factor = factors[e, tissue, p, k] + share * growth
            heights[2 * p, lane] = dose * factor
            heights[2 * p + 1, lane] = (rise * factor + dose * growth) * rows[e, k, PER_MM]

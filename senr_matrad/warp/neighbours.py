"""Nearest neighbours among a beam's samples.

The samples are about evenly spread, so a lattice of equal cells finds the neighbours sooner than a
k-d tree, which would take longer than all the rest of the warp.
"""

import numpy as np

from ..influence.remap import COUNT
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import LANES, aligned, first_at, load, lowest, minimum

_KEPT = 1024  # samples whose neighbours' coordinates `walk` has at hand


def neighbours_of(samples: Floats, spacing: float) -> Ints:
    """Each sample's `COUNT` nearest, itself first. If there are fewer, they repeat.

    `spacing` is the usual distance between samples.
    """
    if not len(samples):
        return np.empty((0, COUNT), np.uint32)
    side = 2.4 * spacing
    cells = ((samples - samples.min(axis=0)) / side).astype(np.int64)
    shape = cells.max(axis=0) + 1
    keys = np.ravel_multi_index(cells.T, shape)
    order = np.argsort(keys, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=shape.prod()))])
    out = np.empty((len(samples), COUNT), np.uint32)
    shared = np.ascontiguousarray(samples[order].T), order, starts, shape, side
    threads.run(_search, [(*shared, *cut, out) for cut in threads.split(starts, least=1000)])
    return out


@kernel
def _search(
    sorted_at: Floats,
    order: Ints,
    starts: Ints,
    shape: Ints,
    side: float,
    first: int,
    stop: int,
    out: Ints,
) -> None:
    """Search rings of cells around each sample, until no nearer sample can lie outside them."""
    size = order.size
    near, gaps = np.empty((3, size), np.float32), np.empty(size, np.float32)
    names, keys = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    for cell in range(first, stop):
        x, y, z = cell // (shape[1] * shape[2]), cell // shape[2] % shape[1], cell % shape[2]
        sample, ring = starts[cell], 0
        while sample < starts[cell + 1]:
            ring, count = ring + 1, 0
            for i in range(max(x - ring, 0), min(x + ring + 1, shape[0])):
                for j in range(max(y - ring, 0), min(y + ring + 1, shape[1])):
                    line = (i * shape[1] + j) * shape[2]
                    low, high = line + max(z - ring, 0), line + min(z + ring + 1, shape[2])
                    for p in range(starts[low], starts[high]):
                        for a in range(3):
                            near[a, count] = sorted_at[a, p]
                        names[count] = order[p]
                        count += 1
            sure = np.float32(np.inf if count == size else (ring * side) ** 2)
            while sample < starts[cell + 1]:
                u, v, w = sorted_at[0, sample], sorted_at[1, sample], sorted_at[2, sample]
                for k in range(count):
                    du, dv, dw = near[0, k] - u, near[1, k] - v, near[2, k] - w
                    gaps[k] = du * du + dv * dv + dw * dw
                if not _nearest(gaps[:count], names, sure, keys, out[order[sample]]):
                    break
                sample += 1


@inlined
def _nearest(gaps: Floats, names: Ints, most: float, keys: Ints, out: Ints) -> bool:
    """The `names` with the smallest `gaps`, in order; false if too few are within `most`."""
    low, limit = np.float32(0), np.float32(most)
    for attempt in range(6):  # bisect for a limit that few pass, since sorting them is quadratic
        trial = limit if attempt == 0 else np.float32(0.5) * (low + limit)
        count = 0
        for k in range(gaps.size):
            count += gaps[k] <= trial
        if count >= COUNT:
            limit = trial
            if count <= COUNT + 8:
                break
        elif attempt > 0:
            low = trial
        elif most < np.inf:
            return False
        else:
            break
    bits, count = gaps.view(np.int32), 0
    for k in range(gaps.size):
        keys[count] = np.int64(bits[k]) << 32 | names[k]  # positive floats sort as their bits do
        count += gaps[k] <= limit
    for k in range(count):
        rank, key = 0, keys[k]
        for j in range(count):
            rank += keys[j] < key
        if rank < COUNT:
            out[rank] = key & 0xFFFFFFFF
    for k in range(count, COUNT):
        out[k] = out[k - count]
    return True


@kernel
def walk(
    samples: Floats,
    neighbours: Ints,
    points: Floats,
    homes: Ints,
    first: int,
    stop: int,
    anchors: Ints,
    distances: Floats,
) -> None:
    """Find the nearest sample to each of ``points[:, first:stop]``, from neighbour to neighbour.

    `points` are (errors, voxels, 3), and each voxel's walks begin at its sample in `homes`.
    """
    held, near = np.full(_KEPT, -1), aligned(_KEPT, 3 * COUNT, np.float32)
    for i in range(first, stop):
        for e in range(points.shape[0]):
            u, v, w, here = points[e, i, 0], points[e, i, 1], points[e, i, 2], np.int64(homes[i])
            while True:
                slot = here & (_KEPT - 1)
                if held[slot] != here:
                    held[slot] = here
                    for k in range(COUNT):
                        for a in range(3):
                            near[slot, a * COUNT + k] = samples[neighbours[here, k], a]
                at = slot * 3 * COUNT
                du, dv = load(near, at) - u, load(near, at + COUNT) - v
                dw = load(near, at + 2 * COUNT) - w
                inner = du * du + dv * dv + dw * dw
                at += LANES
                du, dv = load(near, at) - u, load(near, at + COUNT) - v
                dw = load(near, at + 2 * COUNT) - w
                outer = du * du + dv * dv + dw * dw
                least = lowest(minimum(inner, outer))
                best = first_at(inner, least)
                best = best if best < LANES else LANES + first_at(outer, least)
                if best == 0 or best == COUNT:  # the second only for a point that is NaN
                    break
                here = np.int64(neighbours[here, best])
            anchors[e, i], distances[e, i] = here, np.sqrt(least)

"""Loops over the columns of a CSC matrix. Indices are unsigned, which spares a sign test."""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from ..runtime.lanes import LANES, store


@kernel
def spread(
    starts: Ints, rows: Ints, doses: Floats, spots: Ints, weights: Floats, cube: Floats
) -> None:
    """Add the dose of `spots` to `cube`."""
    for j in spots:
        weight = weights[j]
        for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            cube[rows[p]] += weight * doses[p]


@kernel
def collect(
    starts: Ints, rows: Ints, doses: Floats, spots: Ints, cube: Floats, squared: bool, out: Floats
) -> None:
    """Add to `out` each spot's dose, or its square, summed with the weights in `cube`."""
    for j in spots:
        total = 0.0
        if squared:
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total += cube[rows[p]] * doses[p] * doses[p]
        else:
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total += cube[rows[p]] * doses[p]
        out[j] += total


@kernel
def empty_into(cube: Floats, other: Floats, voxels: Ints) -> None:
    for voxel in voxels:
        other[voxel] += cube[voxel]
        cube[voxel] = 0


@kernel
def centre(
    starts: Ints, rows: Ints, doses: Floats, shape: Ints, share: float, spots: Ints, out: Floats
) -> None:
    """Set `out` to the centre, in voxels, of what each spot gives above a `share` of its most."""
    plane, line = np.uint32(shape[1] * shape[2]), np.uint32(shape[2])
    for j in spots:
        own, at = doses[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]]
        bits, top = own.view(np.int32), np.int32(0)  # doses sort as their bits do, and faster
        for p in range(bits.size):
            top = max(top, bits[p])
        least, total, a, b, c = share * np.int32(top).view(np.float32), 0.0, 0.0, 0.0, 0.0
        for p in range(own.size):
            if own[p] > least:
                excess = own[p] - least
                total, a = total + excess, a + excess * (at[p] // plane)
                b, c = b + excess * (at[p] % plane // line), c + excess * (at[p] % line)
        if total > 0:
            out[j] = a / total, b / total, c / total


@kernel
def sift(
    starts: Ints,
    sizes: Ints,
    rows: Ints,
    doses: Floats,
    spots: Ints,
    groups: Ints,
    slots: Ints,
    n_slots: int,
    count: int,
    values: Floats,
    owners: Ints,
) -> int:
    """Copy some `groups` of `spots` into `RowBlocks` blocks. `slots` numbers wanted rows from 1.

    They are written from block `count` on, each with its slot and group in `owners`. Returns where
    they end. The loops write even what they do not keep, since a branch would be mispredicted.
    """
    room = min(sizes.max(), n_slots) + 1
    kept_slots, kept_doses = np.empty(room, np.uint32), np.empty(room, np.float32)
    blocks, flat = np.full(n_slots + 1, -1), values.reshape(-1)
    for group in groups:
        first = cleared = count
        for lane, j in enumerate(spots[group * LANES : (group + 1) * LANES]):
            kept = np.uint64(0)
            for p in range(np.uint64(starts[j]), np.uint64(starts[j] + sizes[j])):
                slot = slots[rows[p]]
                kept_slots[kept], kept_doses[kept] = slot, doses[p]
                kept += np.uint64(slot != 0)
            for k in range(kept):
                slot = kept_slots[k]
                is_new = blocks[slot] < first
                blocks[slot] = count if is_new else blocks[slot]
                owners[np.uint64(count), 0] = slot
                count += is_new
            for block in range(cleared, count):
                store(values, block * LANES, 0.0)
                owners[block, 1] = group
            cleared = count
            for k in range(kept):
                flat[np.uint64(blocks[kept_slots[k]] * LANES + lane)] = kept_doses[k]
    return count


@kernel
def by_row(owners: Ints, spans: Ints, n_rows: int) -> tuple[Ints, Ints, Ints]:
    """The `starts`, `groups` and `places` of `RowBlocks`, from what `sift` wrote.

    Each of `spans` is its first block, its end, and the row that its slot 1 stands for.
    """
    starts = np.zeros(n_rows + 2, np.int64)
    for first, stop, row in spans:
        for block in range(first, stop):
            starts[row + owners[block, 0] + 1] += 1
    for row in range(n_rows + 1):
        starts[row + 1] += starts[row]
    groups, places = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint32)
    for first, stop, row in spans:
        for block in range(first, stop):
            at = starts[row + owners[block, 0]]
            groups[at], places[at] = owners[block, 1], block
            starts[row + owners[block, 0]] += 1
    return starts[:-1], groups, places

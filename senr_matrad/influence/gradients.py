"""Kernels for the spatial gradient of each column's dose.

A column is laid into a padded work cube, and visited along the runs of voxels that hold dose or
touch some. Differences are central, and one-sided at the edge of `inside`.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel

PAD = 2  # voxels around the work cube: a gradient reaches one beyond the dose, and reads one more
LANES = 16  # runs are summed in whole vectors, so lines are this much longer again


def padded(inside: Floats) -> Floats:
    """A cube in the layout of the work cube."""
    return np.pad(inside.astype(np.float32), [(PAD, PAD), (PAD, PAD), (PAD, PAD + LANES)])


@inlined
def _lay(rows: Ints, doses: Floats, cube: Floats, spans: Ints, lines: Ints) -> int:
    """Write a column into `cube`. List the `lines` to visit, each with its span; count them."""
    _, n1, n2 = cube.shape
    width, depth = n1 - 2 * PAD, n2 - 2 * PAD - LANES
    flat, count, p = cube.reshape(-1), 0, 0
    while p < rows.size:
        plain = np.int64(rows[p]) // depth
        line = (plain // width + PAD) * n1 + plain % width + PAD
        shift, end = PAD - plain * depth, (plain + 1) * depth
        first = rows[p] + shift
        while p < rows.size and rows[p] < end:
            flat[np.uint64(line * n2 + shift + rows[p])] = doses[p]
            p += 1
        last = rows[p - 1] + shift
        for near in (line - n1, line - 1, line, line + 1, line + n1):
            rim = 1 if near == line else 0
            if spans[near, 1] == 0:
                lines[count], spans[near, 0] = near, n2
                count += 1
            spans[near, 0] = min(spans[near, 0], first - rim)
            spans[near, 1] = max(spans[near, 1], last + rim + 1)
    return count


@inlined
def _difference(cube: Floats, inside: Floats, at: np.uint64, stride: np.uint64) -> np.float32:
    ahead, behind = inside[at + stride], inside[at - stride]
    rise = ahead * (cube[at + stride] - cube[at]) + behind * (cube[at] - cube[at - stride])
    return rise * (inside[at] - np.float32(0.5) * inside[at] * ahead * behind)


@kernel
def summed_slopes(
    starts: Ints, rows: Ints, doses: Floats, spots: Ints, inside: Floats, frame: Floats, out: Floats
) -> None:
    """Set ``out[k, spot]`` to the summed absolute gradient along row k of `frame`."""
    n0, n1, n2 = inside.shape
    cube = np.zeros((n0, n1, n2), np.float32)
    spans, lines = np.zeros((n0 * n1, 2), np.int64), np.empty(n0 * n1, np.int64)
    flat, mask = cube.reshape(-1), inside.reshape(-1)
    b0, b1, b2 = frame[0, 0], frame[0, 1], frame[0, 2]
    u0, u1, u2 = frame[1, 0], frame[1, 1], frame[1, 2]
    v0, v1, v2 = frame[2, 0], frame[2, 1], frame[2, 2]
    for j in spots:
        column = slice(starts[j], starts[j + 1])
        count = _lay(rows[column], doses[column], cube, spans, lines)
        b = u = v = np.float32(0)
        for line in lines[:count]:
            for first in range(line * n2 + spans[line, 0], line * n2 + spans[line, 1], LANES):
                for lane in range(LANES):
                    at = np.uint64(first + lane)
                    g0 = _difference(flat, mask, at, np.uint64(n1 * n2))
                    g1 = _difference(flat, mask, at, np.uint64(n2))
                    g2 = _difference(flat, mask, at, np.uint64(1))
                    b += abs(b0 * g0 + b1 * g1 + b2 * g2)
                    u += abs(u0 * g0 + u1 * g1 + u2 * g2)
                    v += abs(v0 * g0 + v1 * g1 + v2 * g2)
        out[0, j], out[1, j], out[2, j] = b, u, v
        _clear(flat, n2, spans, lines[:count])


@kernel
def slope_columns(
    starts: Ints,
    rows: Ints,
    doses: Floats,
    spots: Ints,
    inside: Floats,
    direction: Floats,
    cursors: Ints,
    out_rows: Ints,
    out_slopes: Floats,
) -> None:
    """Write each spot's absolute gradient along `direction` from its cursor on, and move that.

    With empty outputs this only counts.
    """
    n0, n1, n2 = inside.shape
    cube = np.zeros((n0, n1, n2), np.float32)
    spans, lines = np.zeros((n0 * n1, 2), np.int64), np.empty(n0 * n1, np.int64)
    flat, mask = cube.reshape(-1), inside.reshape(-1)
    width, depth = n1 - 2 * PAD, n2 - 2 * PAD - LANES
    for j in spots:
        column = slice(starts[j], starts[j + 1])
        count = _lay(rows[column], doses[column], cube, spans, lines)
        cursor = cursors[j]
        for line in range(n0 * n1):
            row = ((line // n1 - PAD) * width + line % n1 - PAD) * depth - PAD
            for k in range(spans[line, 0], spans[line, 1]):
                at = np.uint64(line * n2 + k)
                slope = abs(
                    direction[0] * _difference(flat, mask, at, np.uint64(n1 * n2))
                    + direction[1] * _difference(flat, mask, at, np.uint64(n2))
                    + direction[2] * _difference(flat, mask, at, np.uint64(1))
                )
                if slope > 0:
                    if out_rows.size:
                        out_rows[cursor], out_slopes[cursor] = row + k, slope
                    cursor += 1
        cursors[j] = cursor
        _clear(flat, n2, spans, lines[:count])


@inlined
def _clear(flat: Floats, n2: int, spans: Ints, lines: Ints) -> None:
    for line in lines:
        for first in range(line * n2 + spans[line, 0], line * n2 + spans[line, 1], LANES):
            for lane in range(LANES):
                flat[np.uint64(first + lane)] = 0
        spans[line, 1] = 0


@kernel
def mark_rows(rows: Ints, marks: Ints) -> None:
    """Set `marks` to 1 at `rows`."""
    for row in rows:
        marks[row] = 1

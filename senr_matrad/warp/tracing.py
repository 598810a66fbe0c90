"""Water-equivalent depth, traced as matRad traces it.

    depth_n = sum over k < n of density_k length_k + density_n length_n / 2

for the voxels k that a ray crosses. matRad's dose follows its own depths, not the exact ones. It
casts a square lattice of rays, and a voxel takes the depth of the ray nearest to its centre. Doing
the same here also gives the depths that matRad would find with the isocentre shifted.

matRad also overlooks a face between two voxels if the ray meets no other along that axis, as in a
beam that runs along the grid. The step in which it lies counts for the voxel at its middle. That
is followed too, since it moves the dose along a whole line of voxels by up to some percent.
"""

import math

import numpy as np

from ..model.grid import Grid
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import prefetch

_TOUCH = 1e-12  # of a ray; with less of it inside, a voxel is only touched


def traced_mm(
    density: Floats,
    grid: Grid,
    frame: Floats,
    source_mm: Floats,
    plane_mm: float,
    cells: Ints,
    finer: int = 1,
) -> Floats:
    """The depths of some CT voxels, NaN where no ray came. Only their own rays are traced.

    `cells` are their indices along the grid's axes, shape (n, 3). The rows of `frame` are the
    beam's axes b, u and v. The lattice lies, and the rays end, `plane_mm` from the source. It is
    `finer` times as fine as matRad's, and then overlooks no face.
    """
    order, sides, start = _in_voxels(grid, source_mm)
    pitch, depths = sides.min() / math.sqrt(2) / finer, np.full(len(cells), np.nan, np.float32)
    shared = (
        np.ascontiguousarray(density),
        sides,
        start,
        np.ascontiguousarray(frame[:, order]),
        plane_mm,
        pitch,
        finer == 1,
    )
    threads.run(_trace, [(*shared, cells[s], depths[s]) for s in threads.shares(len(cells))])
    return depths


def along_rays(
    density: Floats, grid: Grid, source_mm: Floats, ends_mm: Floats
) -> tuple[Ints, Floats]:
    """The voxels that rays cross on their way to `ends_mm`, of shape (rays, 3).

    Returns the voxels, and then -1, of shape (rays, most voxels); and with one column more, how far
    from the source the ray enters each voxel and leaves the last.
    """
    order, sides, start = _in_voxels(grid, source_mm)
    ways = np.ascontiguousarray((ends_mm - source_mm)[:, order], float)
    shape = len(ways), sum(grid.shape) + 1
    voxels, entries = np.full(shape, -1), np.full(shape, np.nan)
    _walk(density, sides, start, ways, voxels, entries)
    lengths = np.linalg.norm(ways, axis=1, keepdims=True)
    most = max(int((voxels >= 0).sum(axis=1).max(initial=0)), 1)
    return voxels[:, :most], entries[:, : most + 1] * lengths


def _in_voxels(grid: Grid, source_mm: Floats) -> tuple[list[int], Floats, Floats]:
    """The order of the grid's axes, its voxels' sides, and the source from the grid's corner."""
    order, sides = ["xyz".index(axis) for axis in grid.axes], np.array(grid.spacing_mm)
    return order, sides, (source_mm[order] - grid.origin_mm) / sides + 0.5


@kernel
def _walk(
    density: Floats,
    sides: Floats,
    start: Floats,
    ways: Floats,
    voxels: Ints,
    entries: Floats,
) -> None:
    most, (_, size_y, size_z) = voxels.shape[1], density.shape
    path, middles = np.empty((most, 3), np.int32), np.empty(most)
    ray, crossing, cell = np.empty(3), np.empty(3), np.empty(3, np.int64)
    for n in range(len(ways)):
        enter, leave = _enter(density, sides, start, ways[n], ray, cell, crossing)
        if enter < leave:
            _overlook_lone_faces(start, ray, enter, leave, crossing)
            state = density, ray, cell, crossing, enter, leave
            for k in range(_follow(*state, most - 2, path, entries[n], middles)):
                voxels[n, k] = (path[k, 0] * size_y + path[k, 1]) * size_z + path[k, 2]


@kernel
def _trace(
    density: Floats,
    sides: Floats,
    start: Floats,
    frame: Floats,
    plane: float,
    pitch: float,
    overlooks: bool,
    cells: Ints,
    depths: Floats,
) -> None:
    """List the voxels that share a ray, and then follow each ray as far as its last voxel."""
    if not depths.size:
        return
    rays = np.empty((depths.size, 2), np.int32)
    low_i = low_j = 2**31
    high_i = high_j = -(2**31)
    for n in range(depths.size):
        b = u = v = 0.0
        for a in range(3):
            offset = (cells[n, a] + 0.5 - start[a]) * sides[a]
            b, u, v = b + offset * frame[0, a], u + offset * frame[1, a], v + offset * frame[2, a]
        scale = plane / (b * pitch)
        i, j = math.ceil(u * scale - 0.5), math.ceil(v * scale - 0.5)
        rays[n, 0], rays[n, 1] = i, j
        low_i, high_i, low_j, high_j = min(low_i, i), max(high_i, i), min(low_j, j), max(high_j, j)
    width = high_i - low_i + 1
    order, starts = _by_ray(rays, low_i, low_j, width, high_j - low_j + 1)

    most = density.shape[0] + density.shape[1] + density.shape[2]
    path, entries, middles = np.empty((most, 3), np.int32), np.empty(most + 1), np.empty(most)
    way, ray, crossing, cell = np.empty(3), np.empty(3), np.empty(3), np.empty(3, np.int64)
    size_y, size_z, up = density.shape[1], density.shape[2], np.abs(frame[2]).argmax()
    ahead = (size_y * size_z, size_z, 1)[up] * (1 if frame[2, up] > 0 else -1)
    for j in range(low_j, high_j + 1):
        for i in range(low_i, high_i + 1):
            place = (j - low_j) * width + i - low_i
            listed = range(starts[place], starts[place + 1])
            if starts[place] == starts[place + 1]:
                continue
            length = 0.0
            for a in range(3):
                way[a] = plane * frame[0, a] + pitch * (i * frame[1, a] + j * frame[2, a])
                length += way[a] * way[a]
            enter, leave = _enter(density, sides, start, way, ray, cell, crossing)
            if enter >= leave:
                continue
            if overlooks:
                _overlook_lone_faces(start, ray, enter, leave, crossing)
            last = 0
            for p in listed:
                last = max(last, _crossings(cells, order[p], cell))
            count = _follow(
                density, ray, cell, crossing, enter, leave, last, path, entries, middles
            )
            # A fine CT does not fit in the processor's cache, so ask for what the next rows cross.
            for k in range(i & 3, count, 4):
                prefetch(density, (path[k, 0] * size_y + path[k, 1]) * size_z + path[k, 2] + ahead)
            for p in listed:
                n = order[p]
                k, same = _crossings(cells, n, cell), True
                for a in range(3):
                    same = same and k < count and path[k, a] == cells[n, a]
                if same and entries[k + 1] - entries[k] > _TOUCH:
                    depths[n] = middles[k] * math.sqrt(length)


@inlined
def _by_ray(rays: Ints, low_i: int, low_j: int, width: int, height: int) -> tuple[Ints, Ints]:
    """The voxels sorted by their rays' (i, j), row after row, and where each ray's voxels start."""
    order, starts = np.empty(len(rays), np.uint32), np.zeros(width * height + 1, np.uint32)
    for n in range(len(rays)):
        starts[(rays[n, 1] - low_j) * width + rays[n, 0] - low_i] += 1
    for place in range(1, starts.size):
        starts[place] += starts[place - 1]
    for n in range(len(rays)):
        place = (rays[n, 1] - low_j) * width + rays[n, 0] - low_i
        starts[place] -= 1
        order[starts[place]] = n
    return order, starts


@inlined
def _enter(
    density: Floats,
    sides: Floats,
    start: Floats,
    way: Floats,
    ray: Floats,
    cell: Ints,
    crossing: Floats,
) -> tuple[float, float]:
    """The shares of `way` at which a ray enters and leaves the CT.

    It also sets the `ray` in voxels, its first `cell`, and where it crosses the next faces.
    """
    enter, leave = 0.0, 1.0
    for a in range(3):
        ray[a] = way[a] / sides[a] if abs(way[a]) > 1e-9 else 1e-12
        near, far = -start[a] / ray[a], (density.shape[a] - start[a]) / ray[a]
        enter, leave = max(enter, min(near, far)), min(leave, max(near, far))
    if enter < leave:
        for a in range(3):
            cell[a] = min(max(math.floor(start[a] + enter * ray[a]), 0), density.shape[a] - 1)
            crossing[a] = (cell[a] + (ray[a] > 0) - start[a]) / ray[a]
    return enter, leave


@inlined
def _overlook_lone_faces(
    start: Floats, ray: Floats, enter: float, leave: float, crossing: Floats
) -> None:
    """Move the crossing of such a face to the nearer end of its step."""
    for a in range(3):
        if not (enter < crossing[a] < leave and _is_lone(start[a], ray[a], enter, leave)):
            continue
        before, after = enter, leave
        for b in range(3):
            if not _is_lone(start[b], ray[b], enter, leave):
                step = abs(1 / ray[b])
                passed = max(math.floor((crossing[a] - crossing[b]) / step), -1)
                after = min(after, crossing[b] + (passed + 1) * step)
                if passed >= 0:
                    before = max(before, crossing[b] + passed * step)
        crossing[a] = before if 2 * crossing[a] < before + after else after


@inlined
def _is_lone(start: float, ray: float, enter: float, leave: float) -> bool:
    first, last = round(1e3 * (start + enter * ray)), round(1e3 * (start + leave * ray))
    return math.ceil(min(first, last) / 1e3) == math.floor(max(first, last) / 1e3)


@inlined
def _crossings(cells: Ints, n: int, cell: Ints) -> int:
    """A ray moves along one axis at a time, so it crosses so many faces from `cell` to voxel n."""
    return abs(cells[n, 0] - cell[0]) + abs(cells[n, 1] - cell[1]) + abs(cells[n, 2] - cell[2])


@inlined
def _follow(
    density: Floats,
    ray: Floats,
    cell: Ints,
    crossing: Floats,
    enter: float,
    leave: float,
    last: int,
    path: Ints,
    entries: Floats,
    middles: Floats,
) -> int:
    """List the voxels on a ray, for `last` crossings, with the depth halfway through each."""
    x, y, z, at_x, at_y, at_z = cell[0], cell[1], cell[2], crossing[0], crossing[1], crossing[2]
    per_x, per_y, per_z = abs(1 / ray[0]), abs(1 / ray[1]), abs(1 / ray[2])
    to_x, to_y, to_z = 2 * (ray[0] > 0) - 1, 2 * (ray[1] > 0) - 1, 2 * (ray[2] > 0) - 1
    depth, count, (size_x, size_y, size_z) = 0.0, 0, density.shape
    while count <= last and enter < leave:
        if not (0 <= x < size_x and 0 <= y < size_y and 0 <= z < size_z):
            break
        onward = min(at_x, at_y, at_z)
        gained = (onward - enter) * density[np.uint64(x), np.uint64(y), np.uint64(z)]
        path[count, 0], path[count, 1], path[count, 2] = x, y, z
        entries[count], middles[count] = enter, depth + gained / 2
        depth, enter, count = depth + gained, onward, count + 1
        if at_z == onward:
            z, at_z = z + to_z, at_z + per_z
        elif at_y == onward:
            y, at_y = y + to_y, at_y + per_y
        else:
            x, at_x = x + to_x, at_x + per_x
    entries[count] = min(enter, leave)
    return count

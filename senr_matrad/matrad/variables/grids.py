"""matRad's grids and CT cubes.

A MATLAB cube (y, x, z) in column-major order is a NumPy cube (z, x, y) in C order. So on a grid
with the axes "zxy", a voxel's number is matRad's index minus one.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.large import Streamed
from ...matfile.values import cell, cells, fields, is_empty, number, numbers
from ...model.grid import Grid
from ...model.resample import linear_slabs
from ...runtime.arrays import Floats, Ints
from ...runtime.memory import require_memory

MOST_VOXELS = 2**31 - 1
_UNEVEN = 0.02  # of a voxel; DICOM positions are rounded


def grid_of(record: Mapping[str, Any], name: str) -> Grid:
    """The grid of a ct, a dij.ctGrid or dij.doseGrid, or a dij of matRad 2.1."""
    sides = fields(record.get("resolution"))
    size = record.get("cubeDim", record.get("dimensions"))
    if all(not is_empty(record.get(axis)) for axis in "xyz"):
        centres = {axis: numbers(record[axis], f"{name}.{axis}") for axis in "xyz"}
        shape = [centres[axis].size for axis in "yxz"]
        if not is_empty(size) and numbers(size, f"The size of {name}").tolist() != shape:
            raise SenrError(f"The axes of {name} do not fit its size. Save it as matRad made it.")
        _require_room(np.array(shape, float), name)
    else:  # as matRad_getWorldAxes
        counts = numbers(size, f"The size of {name}", 3)[[1, 0, 2]]
        _require_room(counts, name)
        sizes = np.array([number(sides.get(axis), f"{name}.resolution.{axis}") for axis in "xyz"])
        corner = fields(record.get("dicomInfo")).get("ImagePositionPatient", -counts / 2 * sizes)
        firsts = numbers(corner, f"The position of {name}", 3)
        centres = {
            axis: firsts[i] + sizes[i] * np.arange(counts[i]) for i, axis in enumerate("xyz")
        }
    spacing = []
    for axis in "zxy":
        along = centres[axis]
        if along.size > 1:
            size_mm = (along[-1] - along[0]) / (along.size - 1)
        else:
            size_mm = number(sides.get(axis), f"{name}.resolution.{axis}")
        if not np.abs(along - along[0] - size_mm * np.arange(along.size)).max() < _UNEVEN * size_mm:
            raise SenrError(
                f"{name}.{axis} does not rise in even steps. Resample ct and cst to even slices, "
                "as matRad's DICOM import does when it is given a resolution, and calculate dij "
                "again.",
                "unsupported",
            )
        spacing.append(size_mm)
    shape_zxy: Any = [centres[axis].size for axis in "zxy"]
    grid = Grid(shape_zxy, spacing, [centres[axis][0] for axis in "zxy"], "zxy")  # type: ignore[arg-type]
    object.__setattr__(grid, "_centres", centres)
    return grid


def _require_room(counts: Floats, name: str) -> None:
    if not (counts.min() >= 1 and counts.prod() <= MOST_VOXELS) or (counts % 1).any():
        raise SenrError(
            f"{name} has the size {counts.tolist()}. Give a grid of 1 to {MOST_VOXELS} voxels.",
            "tooLarge",
        )
    require_memory(24 * counts.prod(), f"The grid of {name}")


def cube_of(value: Any, grid: Grid, name: str) -> Floats:
    """The first phase of a cube, in single precision. One that is so already is not copied."""
    array = np.asarray(next(iter(cells(value)), None))
    wanted = grid.shape[::-1]
    if array.dtype.kind not in "fiub" or (*array.shape, 1)[:3] != wanted or array.size != grid.size:
        raise SenrError(
            f"{name} is not a cube of the grid's size {wanted}. Use the ct from which dij was "
            "calculated.",
            "mismatch",
        )
    return np.ascontiguousarray(array.reshape(wanted).T, np.float32).view(np.float32)


def matrad_cube(cube: Floats, grid: Grid) -> Floats:
    """A cube on any grid, as (y, x, z)."""
    return cube.reshape(grid.shape).transpose([grid.axes.index(axis) for axis in "yxz"])


def streamed_cube(voxels: Ints, values: Floats, grid: Grid, ct_grid: Grid, dtype: Any) -> Streamed:
    """Values at some voxels of `grid`, as a CT cube that is interpolated as it is written."""
    old, new = _as_matrads(grid), _as_matrads(ct_grid)
    _, n_x, n_y = new.shape

    def runs() -> Iterator[tuple[int, Floats]]:
        flat = np.zeros(grid.size)
        flat[voxels] = values
        cube = matrad_cube(flat, grid).T
        if old == new:
            yield 0, cube.ravel()
            return
        for (zs, xs, ys), slab in linear_slabs(cube, old, new):
            for z, plane in enumerate(slab, start=zs.start):
                if (dosed := np.flatnonzero(plane.any(axis=1))).size:
                    lines = np.zeros((dosed[-1] + 1 - dosed[0], n_y), dtype)
                    lines[:, ys] = plane[dosed[0] : dosed[-1] + 1]
                    yield (z * n_x + xs.start + int(dosed[0])) * n_y, lines.ravel()

    return Streamed(new.shape[::-1], dtype, runs)


def _as_matrads(grid: Grid) -> Grid:
    """The same voxels, with the axes "zxy"."""
    if grid.axes == "zxy":
        return grid
    order = [grid.axes.index(axis) for axis in "zxy"]
    shape, spacing, origin = np.array([grid.shape, grid.spacing_mm, grid.origin_mm])[:, order]
    return Grid(shape, spacing, origin, "zxy")


def matrad_indices(voxels: Ints, grid: Grid) -> Floats:
    """Voxel numbers on any grid, as a column of matRad's indices."""
    if grid.axes != "zxy":
        at = dict(zip(grid.axes, np.unravel_index(voxels, grid.shape), strict=True))
        voxels = np.sort(np.ravel_multi_index([at[a] for a in "zxy"], _as_matrads(grid).shape))
    return voxels[:, None] + 1.0


def struct_of_grid(grid: Grid) -> dict[str, Any]:
    """As dij.ctGrid and dij.doseGrid have it."""
    return {
        "resolution": {axis: round(grid.spacing_mm[grid.axes.index(axis)], 10) for axis in "xyz"},
        **{axis: grid.centres_mm(axis) for axis in "xyz"},
        "dimensions": [grid.shape[grid.axes.index(axis)] for axis in "yxz"],
        "numOfVoxels": grid.size,
    }


def ct_of(grid: Grid, *phases: Floats | None) -> dict[str, Any]:
    """A ct for a case that has none of matRad's, from each phase's HU; water, for None."""
    ct = struct_of_grid(grid)
    del ct["numOfVoxels"]
    cubes = [np.zeros(grid.shape) if hu is None else np.asarray(hu, float) for hu in phases]
    hu = cell(*(matrad_cube(cube, grid) for cube in cubes))
    return {"cubeDim": ct.pop("dimensions"), **ct, "numOfCtScen": len(cubes), "cubeHU": hu}

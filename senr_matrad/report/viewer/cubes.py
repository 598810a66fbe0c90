"""Cubes as compressed whole numbers in text. script/cubes.js reads them back."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.grid import Grid
from ...model.resample import places_in
from ...runtime.arrays import Floats, Ints

Packed = dict[str, Any]


def as_zyx(values: NDArray[Any], grid: Grid) -> NDArray[Any]:
    """A view of a cube in which x runs fastest, as it does along the rows of an axial plane."""
    return values.reshape(grid.shape).transpose([grid.axes.index(axis) for axis in "zyx"])


def box_of(cube: NDArray[Any]) -> tuple[slice, ...]:
    """The smallest box that holds all that is not zero."""
    lines = np.asarray(cube.any(axis=2))
    filled = map(np.flatnonzero, (lines.any(axis=1), lines.any(axis=0), cube.any(axis=(0, 1))))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) if at.size else slice(0, 0) for at in filled)


@dataclass(frozen=True, eq=False)
class Part:
    """The part of a (z, y, x) cube outside which it is zero, and that part's first voxel."""

    values: NDArray[Any]
    first: tuple[int, ...]

    @classmethod
    def of(cls, cube: NDArray[Any]) -> "Part":
        box = box_of(cube)
        return cls(np.ascontiguousarray(cube[box]), tuple(side.start for side in box))

    @classmethod
    def of_voxels(cls, voxels: Ints, grid: Grid, values: Floats | None = None) -> "Part":
        """A mask, unless the voxels have `values`."""
        cube = np.zeros(grid.size, np.uint8 if values is None else values.dtype)
        cube[voxels] = 1 if values is None else values
        return cls.of(as_zyx(cube, grid))

    def packed(self, grid: int, step: float = 1, base: float = 0, smooth: bool = False) -> Packed:
        """Whole numbers from 0, each of which stands for `base` plus so many times `step`.

        What is compressed is each number's change from the one before, with its sign in the
        lowest bit. All low bytes come first, so that the high ones make long runs of zeros.
        In a `smooth` cube, each row first has the row before it taken away.
        """
        width = np.min_scalar_type(int(self.values.max(initial=0))).itemsize
        codes = self.values.astype(f"<i{width}").ravel()
        if row := smooth * self.values.shape[-1]:
            codes[row:] = codes[row:] - codes[:-row]
        changes = np.diff(codes, prepend=np.zeros(1, codes.dtype))
        folded = (changes << 1) ^ (changes >> (8 * width - 1))
        compressor = zlib.compressobj(strategy=zlib.Z_RLE)  # faster, and hardly larger
        raw = folded.view(np.uint8).reshape(-1, width).T.tobytes()
        return {
            "grid": grid,
            "first": self.first[::-1],
            "shape": self.values.shape[::-1],
            "bytes": width,
            "row": row,
            "step": step,
            "base": base,
            "data": base64.b64encode(compressor.compress(raw) + compressor.flush()).decode(),
        }

    def packed_to(self, digits: int, grid: int, smooth: bool = True) -> Packed:
        """Values that are to be shown with `digits` decimals. One more is kept, to interpolate."""
        step = 10.0 ** -(digits + 1)
        exact = np.maximum(self.values.astype(float) / step, 0)
        codes = np.rint(exact).astype(np.int32)
        # A last digit of 5 would be rounded again in the browser, and half the time the wrong way.
        ties = codes % 10 == 5
        codes[ties] += np.where(exact[ties] < codes[ties], -1, 1)
        return Part(codes, self.first).packed(grid, step, smooth=smooth)


def places_of(grid: Grid, ct_grid: Grid) -> list[list[float | None]]:
    """Along x, y and z, where each CT voxel lies among those of `grid`; None outside it."""
    return [_listed(*places_in(grid, ct_grid, axis)) for axis in "xyz"]


def _listed(places: Floats, inside: Any) -> list[float | None]:
    pairs = zip(places.round(9).tolist(), inside, strict=True)
    return [place if within else None for place, within in pairs]

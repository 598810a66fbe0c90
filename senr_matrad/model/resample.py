"""Between the CT's grid and the dose grid, as matRad goes with interp3."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats, Ints
from .case import Case
from .grid import Grid

_ROUNDING = 1e-9
_SLAB_VOXELS = 2**18  # few enough to stay in the processor's cache


def places_in(old: Grid, new: Grid, axis: str) -> tuple[Floats, Any]:
    """The new voxel centres in units of old voxels, and which lie within the old grid."""
    given, wanted = old.centres_mm(axis), new.centres_mm(axis)
    inside = (wanted > given[0] - _ROUNDING) & (wanted < given[-1] + _ROUNDING)
    return np.interp(wanted, given, np.arange(given.size)), inside


def _along(values: NDArray[Any], i: int) -> NDArray[Any]:
    return values.reshape([-1 if k == i else 1 for k in range(3)])


def _reordered(cube: NDArray[Any], old: Grid, new: Grid) -> NDArray[Any]:
    return np.ascontiguousarray(cube.transpose([old.axes.index(axis) for axis in new.axes]))


def _closest(old: Grid, new: Grid, axis: str) -> tuple[Ints, Any]:
    """The old voxel that is nearest to each new one, and which lie within the old grid."""
    given, wanted = old.centres_mm(axis), new.centres_mm(axis)
    high = np.minimum(given.searchsorted(wanted), given.size - 1)
    low = np.maximum(high - 1, 0)
    index = np.where(wanted - given[low] >= given[high] - wanted, high, low)
    return index, places_in(old, new, axis)[1]


def nearest(cube: NDArray[Any], old: Grid, new: Grid, extended: bool = False) -> NDArray[Any]:
    """Nearest neighbour; a tie goes to the higher voxel, and the outside gets zero.

    If `extended`, the first new voxel outside is like the edge, since the edge is interpolated
    from it.
    """
    cube = cube.reshape(old.shape)
    if old == new:
        return cube
    for i, axis in enumerate(old.axes):
        index, inside = _closest(old, new, axis)
        if extended:
            inside = np.convolve(inside, np.ones(3, bool))[1:-1]
        cube = cube.take(index, i)
        cube *= _along(inside, i)
    return _reordered(cube, old, new)


def nearest_voxels(voxels: Ints, old: Grid, new: Grid) -> Ints:
    """The new voxels, in rising order, whose `nearest` old one is among `voxels`."""
    if not voxels.size:
        return voxels
    plane = old.shape[1] * old.shape[2]
    first, last = voxels.min() // plane, voxels.max() // plane
    mask = np.zeros((last + 1 - first, *old.shape[1:]), bool)
    mask.reshape(-1)[voxels - first * plane] = True
    if old == new:
        return np.flatnonzero(mask) + first * plane
    places = {}
    for i, axis in enumerate(old.axes):
        index, inside = _closest(old, new, axis)
        index -= first * (i == 0)
        places[axis] = np.flatnonzero(inside & (index >= 0) & (index < mask.shape[i]))
        mask = mask.take(index[places[axis]], i)
    found = zip(new.axes, np.nonzero(_reordered(mask, old, new)), strict=True)
    return np.ravel_multi_index([places[axis][index] for axis, index in found], new.shape)


class _Neighbours(NamedTuple):
    """Along one axis: the two old voxels round each new one, and their shares in it."""

    low: Ints
    high: Ints
    low_share: Floats
    high_share: Floats

    @classmethod
    def of(cls, old: Grid, new: Grid, axis: str) -> "_Neighbours":
        places, inside = places_in(old, new, axis)
        low = np.floor(places + _ROUNDING).astype(int)
        share = np.where(places - low < _ROUNDING, 0, places - low)
        high = low + (share > 0)  # a neighbour with no share must not pass on its NaN
        return cls(low, high, (1 - share) * inside, share * inside)

    def reached(self, filled: Ints) -> slice:
        """The new voxels that have a neighbour between the first and the last of `filled`."""
        return slice(self.high.searchsorted(filled[0]), self.low.searchsorted(filled[-1], "right"))

    def mixed(self, cube: Floats, i: int, part: slice) -> Floats:
        # Along the first axis the cube is a view, all of which `take` would copy.
        low, high = (cube.take(k[part], i) if i else cube[k[part]] for k in (self.low, self.high))
        out = low * _along(self.low_share[part], i)
        out += high * _along(self.high_share[part], i)
        return out


def linear_slabs(cube: Floats, old: Grid, new: Grid) -> Iterator[tuple[tuple[slice, ...], Floats]]:
    """`linear` in rising slabs, each with its place; all that they leave out is zero.

    Slabs and places have the order of `old.axes`.
    """
    cube = cube.reshape(old.shape)
    lines, last = np.asarray(cube.any(axis=2)), cube.any(axis=(0, 1))
    if not last.any():
        return
    filled = [np.flatnonzero(each) for each in (lines.any(axis=1), lines.any(axis=0), last)]
    axes = [_Neighbours.of(old, new, axis) for axis in old.axes]
    box = [axis.reached(own) for axis, own in zip(axes, filled, strict=True)]
    if any(part.stop <= part.start for part in box):
        return
    for i in (1, 2):  # only the old voxels that the box reads
        low, high, *shares = axes[i]
        first, stop = low[box[i].start], high[box[i].stop - 1] + 1
        cube = cube[(slice(None),) * i + (slice(first, stop),)]
        axes[i] = _Neighbours(low - first, high - first, *shares)
    plane = max(cube[0].size, (box[1].stop - box[1].start) * (box[2].stop - box[2].start))
    step = max(_SLAB_VOXELS // plane, 1)
    for first in range(box[0].start, box[0].stop, step):
        place = slice(first, min(first + step, box[0].stop)), box[1], box[2]
        slab = cube
        for i, axis in enumerate(axes):
            slab = axis.mixed(slab, i, place[i])
        yield place, slab


def linear(cube: Floats, old: Grid, new: Grid) -> Floats:
    """Trilinear interpolation; the outside gets zero."""
    if old == new:
        return cube.reshape(old.shape)
    out = np.zeros(new.shape)
    as_old = out.transpose([new.axes.index(axis) for axis in old.axes])
    for place, slab in linear_slabs(cube, old, new):
        as_old[place] = slab
    return out


def to_ct_grid(case: Case, dose: Floats) -> Floats:
    """A dose on the dose grid, as a cube on the CT grid."""
    return linear(dose, case.grid, case.ct_grid)

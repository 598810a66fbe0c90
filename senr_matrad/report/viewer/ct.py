"""The CT, as finely as fits in the room that the doses leave."""

import itertools
from dataclasses import dataclass

import numpy as np

from ...model.grid import Grid
from ...runtime.arrays import Floats
from .cubes import Packed, Part, as_zyx

_AIR_HU, _AIR_BELOW_HU, _COARSE_STEP_HU = -1000, -950, 10
_MOST_VOXELS = 2**26  # a browser has to hold them unpacked
_SAMPLED_SLABS = 8


@dataclass(frozen=True, eq=False)
class PackedCt:
    """`places` are as those of `places_of`. `note` says what was lost, and is empty if nothing."""

    cube: Packed
    places: list[list[float]]
    note: str


def packed_ct(ct_hu: Floats, grid: Grid, number: int, room: float) -> PackedCt:
    """In whole HU; else in coarser steps, and then in ever larger voxels. `room` is in bytes."""
    hu = as_zyx(np.asarray(ct_hu), grid)
    sides_mm = np.array([grid.spacing_mm[grid.axes.index(axis)] for axis in "zyx"])
    tries = itertools.chain([(1, 1)], ((_COARSE_STEP_HU, n) for n in itertools.count(1)))
    for step, times in tries:
        block = np.clip(np.rint(times * sides_mm.min() / sides_mm).astype(int), 1, hu.shape)
        is_last = tuple(block) == hu.shape
        base = _AIR_HU if step > 1 else int(np.floor(np.nanmin(hu)))
        slabs = [hu[z : z + block[0]] for z in range(0, len(hu), block[0])]
        sample = slabs[:: max(len(slabs) // _SAMPLED_SLABS, 1)]
        guess = len(_packed(sample, block, step, base, number)["data"]) * len(slabs) / len(sample)
        if is_last or (guess <= room and hu.size <= _MOST_VOXELS * block.prod()):
            cube = _packed(slabs, block, step, base, number)
            if is_last or len(cube["data"]) <= room:
                break
    places = [
        np.clip((np.arange(count) - (n - 1) / 2) / n, 0, -(-count // n) - 1).round(4).tolist()
        for count, n in zip(hu.shape, block, strict=True)
    ]
    return PackedCt(cube, places[::-1], _note(step, block * sides_mm if times > 1 else None))


def _packed(slabs: list[Floats], block: np.ndarray, step: int, base: int, number: int) -> Packed:
    planes = []
    for slab in slabs:
        plane = np.nan_to_num(slab.mean(axis=0, dtype=np.float32), nan=base)
        for axis, n in enumerate(block[1:]):
            if n > 1:
                starts = np.arange(0, plane.shape[axis], n)
                counts = np.diff(starts, append=plane.shape[axis])
                plane = np.add.reduceat(plane, starts, axis) / np.expand_dims(counts, 1 - axis)
        if step > 1:  # the noise in air takes many bytes, and shows nothing
            plane[plane < _AIR_BELOW_HU] = base
        codes = np.rint((plane - base) / step).astype(np.int32)
        planes.append(codes.astype(np.min_scalar_type(codes.max())))
    return Part.of(np.array(planes)).packed(number, step, base)


def _note(step: int, sides_mm: Floats | None) -> str:
    if step == 1:
        return ""
    sides = "" if sides_mm is None else " \u00d7 ".join(f"{side:.1f}" for side in sides_mm[::-1])
    return (
        f"To keep the page small, the CT is shown in steps of {step} HU, with air at {_AIR_HU} HU"
        + f", and averaged to voxels of {sides} mm" * bool(sides)
        + ". Dose and contours keep the CT's own voxels."
    )

"""Where isocentres count from: the world's origin in matRad 3, the CT's corner in matRad 2.

No file says which. Its fields give a first answer, which stands unless the beams then miss the
target and would meet it the other way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import warn
from ...matfile.values import fields, numbers, records
from ...model.case import Structure
from ...model.grid import Grid
from ...model.spots import Beam
from ...runtime.arrays import Floats
from .stf import beams_of

_CLEARLY_MM = 5.0


def is_from_matrad_3(dij: Mapping[str, Any]) -> bool:
    """Told by a field that dose grids have had since matRad took up world coordinates."""
    return "cubeCoordOffset" in fields(dij.get("doseGrid"))


def stf_origin_mm(stf: Any, grid: Grid, structures: Sequence[Structure]) -> Floats:
    """What to add to the isocentres of stf."""
    beams = [Beam(**keywords) for keywords in beams_of(stf) if "isocenter_mm" in keywords]

    def miss_mm(target: Floats) -> float:
        misses = []
        for beam in beams:
            rays = np.zeros((1, 2)) if beam.positions_mm is None else beam.positions_mm
            across = beam.frame[1:] @ (target - np.asarray(beam.isocenter_mm))
            misses.append(np.linalg.norm(across - rays.mean(axis=0)))
        return float(np.mean(misses))

    if not beams:
        return np.zeros(3)
    seems_old = not any({"machine", "deliveryType"} & set(beam) for beam in records(stf))
    sign = "stf names no machine" if seems_old else ""
    return _origin_mm("stf", sign, miss_mm, grid, structures)


def pln_origin_mm(pln: Mapping[str, Any], grid: Grid, structures: Sequence[Structure]) -> Floats:
    """What to add to pln.propStf.isoCenter."""
    centres = isocentres_of(fields(pln["propStf"]))

    def miss_mm(target: Floats) -> float:
        return float(np.linalg.norm(centres - target, axis=1).mean())

    seems_old = "bioOptimization" in fields(pln.get("propOpt")) and "bioModel" not in pln
    sign = "pln has bioOptimization and no bioModel" if seems_old else ""
    return _origin_mm("pln", sign, miss_mm, grid, structures)


def isocentres_of(record: Mapping[str, Any]) -> Floats:
    """The rows of its field isoCenter."""
    given = record["isoCenter"]
    return numbers(given, "isoCenter", 3 * max(np.size(given) // 3, 1)).reshape(3, -1).T


def _origin_mm(
    owner: str,
    sign: str,
    miss_mm: Callable[[Floats], float],
    grid: Grid,
    structures: Sequence[Structure],
) -> Floats:
    """The isocentres' origin. `sign` is the evidence, if any, that matRad 2 wrote them."""
    corner = np.roll(np.subtract(grid.origin_mm, grid.spacing_mm), -1)  # a voxel before the first
    is_old, reason = bool(sign), sign
    if targets := [s.voxels for s in structures if s.kind == "target" and s.voxels.size]:
        centre = grid.positions_mm(np.concatenate(targets)).mean(axis=0)
        misses = miss_mm(centre), miss_mm(centre - corner)
        if misses[not is_old] < misses[is_old] / 2 - _CLEARLY_MM:
            is_old, reason = not is_old, "only then do they fit the target"
    if reason:
        way = "from the CT's corner, as in matRad 2" if is_old else "in world coordinates"
        warn(f"The isocentres of {owner} are taken to count {way}, since {reason}.")
    return corner * is_old

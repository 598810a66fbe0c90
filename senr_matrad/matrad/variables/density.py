"""The CT in Hounsfield units, and in stopping power as matRad's dose engine saw it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, is_empty, number, numbers
from ...model.case import Structure
from ...model.grid import Grid
from ...model.spots import Beam
from ...model.stopping_power import DEFAULT_TABLE, stopping_power
from ...runtime.arrays import Floats
from .grids import cube_of


def cubes_of(
    ct: Mapping[str, Any],
    pln: Mapping[str, Any],
    grid: Grid,
    structures: Sequence[Structure],
    known_table: Any = None,
) -> tuple[Floats | None, Floats | None]:
    """HU and stopping power. `known_table` is the one that matRad said it uses."""
    options = fields(pln.get("propDoseCalc"))

    def flag(name: str, default: bool) -> bool:
        return bool(number(options.get(name), f"pln.propDoseCalc.{name}", float(default)))

    hu = None if is_empty(ct.get("cubeHU")) else cube_of(ct["cubeHU"], grid, "ct.cubeHU")
    if hu is None and is_empty(ct.get("cube")):
        return None, None
    inside = None
    if flag("ignoreOutsideDensities", True):
        inside = np.zeros(grid.shape, bool)
        for structure in structures:
            inside.reshape(-1)[structure.voxels] = True
    if hu is None or (not is_empty(ct.get("cube")) and flag("useGivenEqDensityCube", False)):
        given = cube_of(ct["cube"], grid, "ct.cube")
        return hu, given.copy() if inside is None else np.where(inside, given, np.float32(0))
    # matRad looks a table up by the scanner's name, whatever ct.hlut holds. For a CT that names no
    # scanner that is the default; otherwise ct.hlut is what it last found.
    saved = ct.get("hlut") if fields(ct.get("dicomInfo")) else None
    table = checked_table(saved if is_empty(known_table) else known_table)
    return hu, stopping_power(hu, table, inside)


def warn_of_outside(
    pln: Mapping[str, Any], grid: Grid, hu: Floats, density: Floats, beams: Sequence[Beam]
) -> None:
    """dij does not say if it ignored matter outside contours, and matRad's default may change."""
    if "ignoreOutsideDensities" in fields(pln.get("propDoseCalc")):
        return
    distances_mm = np.arange(np.linalg.norm(np.multiply(grid.shape, grid.spacing_mm)))[:, None]
    for count, beam in enumerate(beams, start=1):
        if beam.depth_mm is not None or beam.isocenter_mm is None or beam.positions_mm is None:
            continue
        rays = beam.positions_mm[:: max(len(beam.positions_mm) // 16, 1), None] @ beam.frame[1:]
        points = np.roll(beam.isocenter_mm + rays - distances_mm * beam.direction, 1, axis=-1)
        index = np.rint((points - grid.origin_mm) / grid.spacing_mm).astype(int)
        within = np.asarray(((index >= 0) & (index < grid.shape)).all(axis=-1))
        at = tuple(np.moveaxis(index * within[..., None], -1, 0))
        lost = stopping_power(hu[at], DEFAULT_TABLE) * (within & (density[at] == 0))
        if (lost_mm := np.median((lost * (lost > 0.1)).sum(axis=1))) > 1:
            warn(
                f"Beam {count} crosses {lost_mm:.0f} mm of water's worth outside the contours. "
                "Estimates and wc-warp leave that out, as matRad 3.2.2 does by default. Set "
                "pln.propDoseCalc.ignoreOutsideDensities to what dij was calculated with."
            )
            return


def checked_table(value: Any, name: str = "ct.hlut") -> Floats:
    """An HU table of two columns, as two rows; the default one for an empty value."""
    if is_empty(value):
        return DEFAULT_TABLE
    flat = numbers(value, name)
    if np.shape(value)[1:] != (2,) or not (np.diff(flat[: flat.size // 2]) >= 0).all():
        raise SenrError(f"{name} is not two columns with rising HU. Correct it.")
    return flat.reshape(2, -1)

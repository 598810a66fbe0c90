"""The CT in Hounsfield units, and in stopping power as matRad's dose engine saw it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.case import Structure
from ...model.grid import Grid
from ...model.paths import Reading
from ...model.stopping_power import DEFAULT_TABLE, stopping_power
from ...model.structures import Contoured, contour_mask
from ...runtime.arrays import Floats, Ints
from .grids import cube_of

# Fields of ct: the name of the HU table that the user chose, and the overrides in ct.cube.
HU_TABLE, OVERRIDES = "senrHuTable", "senrOverrides"
THINNEST = 0.05  # a lower stopping power is that of air, with a CT's noise


def cubes_of(
    ct: Mapping[str, Any],
    pln: Mapping[str, Any],
    grid: Grid,
    structures: Sequence[Structure],
    known_table: Any = None,
) -> tuple[Floats | None, Floats | None]:
    """HU and stopping power. `known_table` is the one that matRad said it uses."""
    hu = None if is_empty(ct.get("cubeHU")) else cube_of(ct["cubeHU"], grid, "ct.cubeHU")
    if hu is None and is_empty(ct.get("cube")):
        return None, None
    inside = None
    if _flag(pln, "ignoreOutsideDensities", True):
        inside = np.zeros(grid.shape, bool)
        for structure in structures:
            inside.reshape(-1)[structure.voxels] = True
    if hu is None or uses_given_cube(ct, pln):
        given = cube_of(ct["cube"], grid, "ct.cube")
        return hu, given.copy() if inside is None else np.where(inside, given, np.float32(0))
    return hu, stopping_power(hu, table_for(ct, known_table), inside)


def table_for(ct: Mapping[str, Any], known_table: Any = None) -> Floats:
    """matRad looks a table up by the scanner's name, whatever ct.hlut holds.

    For a CT that names no scanner that is the default; otherwise ct.hlut is what it last found.
    """
    if is_empty(known_table) or HU_TABLE in ct:
        has_table = fields(ct.get("dicomInfo")) or HU_TABLE in ct
        return checked_table(ct.get("hlut") if has_table else None)
    return checked_table(known_table)


def uses_given_cube(ct: Mapping[str, Any], pln: Mapping[str, Any]) -> bool:
    return not is_empty(ct.get("cube")) and _flag(pln, "useGivenEqDensityCube", False)


def overrides_in(ct: Mapping[str, Any]) -> dict[str, float]:
    """The stopping powers that were given to structures in ct.cube, by their names."""
    given = [] if is_empty(ct.get(OVERRIDES)) else records(ct[OVERRIDES])
    return {text(each.get("name")) or "": number(each.get("rsp"), OVERRIDES) for each in given}


def undrawn_matter(
    ct: Mapping[str, Any],
    pln: Mapping[str, Any],
    drawn: Contoured,
    hu: Floats | None,
    table: Floats,
) -> Reading:
    """Reads the first phase's stopping power outside the contours, whether it counts or not."""
    inside, cube = contour_mask(drawn), hu
    if cube is None or uses_given_cube(ct, pln):
        cube = cube_of(ct["cube"], drawn.ct_grid, "ct.cube")

    def undrawn(at: Ints) -> Floats:
        rsp = np.interp(cube.flat[at], *table) if cube is hu else cube.flat[at]
        return np.where(~inside[at] & (rsp > THINNEST), rsp, 0)

    return undrawn


def _flag(pln: Mapping[str, Any], name: str, default: bool) -> bool:
    given = fields(pln.get("propDoseCalc")).get(name)
    return bool(number(given, f"pln.propDoseCalc.{name}", float(default)))


def checked_table(value: Any, name: str = "ct.hlut") -> Floats:
    """An HU table of two columns, as two rows; the default one for an empty value."""
    if is_empty(value):
        return DEFAULT_TABLE
    flat = numbers(value, name)
    if np.shape(value)[1:] != (2,) or not (np.diff(flat[: flat.size // 2]) >= 0).all():
        raise SenrError(f"{name} is not two columns with rising HU. Correct it.")
    return flat.reshape(2, -1)

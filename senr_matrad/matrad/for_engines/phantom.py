"""A small patient of our own, with bone and air in the beams' way."""

from pathlib import Path

import numpy as np

from ...matfile.write import write_mat
from ...model.case import Structure
from ...model.grid import Grid
from ...model.objectives import SquaredOverdosing, SquaredUnderdosing
from ..variables.cst import cst_of
from ..variables.grids import ct_of


def write_phantom(path: Path, wider_mm: float = 0, machine: str = "Generic") -> None:
    """Write ct, cst and pln: a round target beside a cord, in a water cylinder of 102 mm.

    `wider_mm` grows the target, so that matRad places spots around it too.
    """
    voxel_mm = 3.0
    counts = [2 * int(half / voxel_mm) + 1 for half in (21, 54, 54)]
    origin = [-voxel_mm * (count // 2) for count in counts]
    grid = Grid(counts, [voxel_mm] * 3, origin, "zxy")  # type: ignore[arg-type]
    x, y, z = grid.positions_mm(np.arange(grid.size)).T
    body = np.hypot(x, y) < 51
    hu = np.where(body, 0.0, -1000.0)
    hu[np.hypot(x - 27, y + 25) < 10] = 1200  # bone
    hu[np.hypot(x + 34, y + 13) < 7] = -1000  # air
    target, cord = (
        (np.hypot(x, y) < 13 + wider_mm) & (abs(z) < 4 + wider_mm),
        np.hypot(x, y - 25) < 6,
    )
    covered = [SquaredUnderdosing(1000, 60), SquaredOverdosing(300, 61.2)]
    structures = [
        Structure("CTV", "target", np.flatnonzero(target), covered, 1),
        Structure("Cord", "oar", np.flatnonzero(cord), [SquaredOverdosing(50, 15)], 2),
        Structure("Body", "oar", np.flatnonzero(body), [SquaredOverdosing(30, 20)], 3),
    ]
    pln = {
        "radiationMode": "protons",
        "machine": machine,
        "numOfFractions": 30,
        "bioModel": "constRBE",
        "propStf": {
            "gantryAngles": [55, 180, 280],
            "couchAngles": [0, 0, 0],
            "isoCenter": np.zeros((3, 3)),
            "bixelWidth": 9,
            "longitudinalSpotSpacing": 3.5,
        },
        "propDoseCalc": {
            "doseGrid": {"resolution": dict.fromkeys("xyz", voxel_mm)},
            "dosimetricLateralCutOff": 0.97,
            "calcLET": False,
        },
    }
    write_mat(
        path, {"ct": ct_of(grid, hu), "cst": cst_of(structures, grid), "pln": pln}, compress=True
    )

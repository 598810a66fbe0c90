"""A patient from ct, cst and pln."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import SenrError, muted
from ...matfile.values import fields, number, text
from ...model.grid import Grid
from ...model.patient import CtPhase, Patient
from ...runtime.arrays import Floats
from .cst import structures_of, voxels_in_phase
from .density import cubes_of
from .grids import grid_of
from .phases import ct_in_phase, phase_count
from .pln import radiation_mode
from .rbe import CONSTANT_MODELS, choice_of, model_of


def patient_from(variables: Mapping[str, Any], hlut: Any = None) -> Patient:
    """`hlut` is the HU table that matRad said it uses, if that is known."""
    ct, pln = fields(variables["ct"]), fields(variables["pln"])
    ct_grid = grid_of(ct, "ct")
    structures = structures_of(variables["cst"], ct_grid)
    drawn = [[structure.voxels for structure in structures]]
    drawn += [voxels_in_phase(variables["cst"], ct_grid, k) for k in range(1, phase_count(ct))]
    # matRad keeps the density inside the contours of any phase.
    outline = [
        replace(s, voxels=v) for each in drawn for s, v in zip(structures, each, strict=True)
    ]

    def cubes(phase: int) -> tuple[Floats | None, Floats]:
        hu, density = cubes_of(ct_in_phase(ct, phase), pln, ct_grid, outline, hlut)
        if density is None:
            raise SenrError("ct has neither cubeHU nor cube. Save it as matRad made it.")
        return hu, density

    model = model_of(pln.get("bioModel", pln.get("bioParam")))[0] or "none"
    return Patient(
        ct_grid=ct_grid,
        grid=_dose_grid(pln, ct_grid),
        structures=structures,
        phases=[CtPhase(voxels, partial(cubes, k)) for k, voxels in enumerate(drawn)],
        fractions=number(pln.get("numOfFractions"), "pln.numOfFractions"),
        ion=radiation_mode(variables),
        machine=text(pln.get("machine")) or "Generic",
        rbe=_constant_rbe(pln),
        rbe_model="" if model in CONSTANT_MODELS else model,
        source=variables,
    )


def _dose_grid(pln: Mapping[str, Any], ct_grid: Grid) -> Grid:
    asked = fields(fields(pln.get("propDoseCalc")).get("doseGrid"))
    if "x" not in asked:  # matRad's default is 3 mm, from the CT's first voxel on
        sides = {a: number(fields(asked.get("resolution")).get(a), "doseGrid", 3) for a in "xyz"}
        if not all(0 < side < np.inf for side in sides.values()):
            raise SenrError(
                "pln.propDoseCalc.doseGrid.resolution is not positive. Give x, y and z in mm."
            )
        ends = {a: ct_grid.centres_mm(a)[[0, -1]] for a in "xyz"}
        axes = {a: np.arange(low, high + 1e-6, sides[a]) for a, (low, high) in ends.items()}
        asked = {"resolution": sides, **axes}
    return grid_of(asked, "doseGrid")


def _constant_rbe(pln: Mapping[str, Any]) -> float | None:
    with muted():  # what is odd about the choice is said where a plan is made
        name, quantity = choice_of(pln, {})
    if name != "constRBE" or quantity == "physicalDose":
        return None
    return number(fields(pln.get("bioModel")).get("RBE"), "pln.bioModel.RBE", 1.1)

"""The structures that are optimised, and the doses that the targets ask for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import SenrError, warn
from ...model.case import Case, Structure
from ...model.interpolation import Lookup
from ...model.objectives import Constraint, DoseFunction
from ...model.quantity import Quantity
from ...model.resample import nearest_voxels
from ...model.structures import contour_mask, grown, planning_voxels, prescription_gy
from ...runtime.arrays import Ints, united


class InCube(NamedTuple):
    """A region's CT voxels, and the dose-grid voxels that it has or that these lie between."""

    ct_voxels: Ints
    read: Ints


class Region(NamedTuple):
    """A structure that is optimised, with its dose-grid voxels.

    A `nominal` region is left out of a worst-case method's errors. With several CT phases there
    is one region for each that is optimised, and `place` is the structure's number in all of them.
    Constraints that are parted from its objectives are numbered on, after all structures.
    One with constraints has `in_cube`, unless the dose grid is the CT's.
    """

    structure: Structure
    voxels: Ints
    nominal: bool = False
    phase: int = 0
    place: int | None = None
    in_cube: InCube | None = None

    @property
    def read(self) -> Ints:
        """The dose-grid voxels whose doses its objectives and constraints need."""
        return self.voxels if self.in_cube is None else self.in_cube.read

    @property
    def functions(self) -> list[DoseFunction]:
        return [
            function
            for function in self.structure.objectives
            if getattr(function, "penalty", 1) > 0
        ]

    def at(self, voxels: Ints) -> "Region":
        """With only those voxels that can cost anything. An objective is a mean, so it shrinks."""
        share, functions = voxels.size / self.voxels.size, cast(list[Any], self.functions)
        shrunk = [replace(each, penalty=each.penalty * share) for each in functions]
        return self._replace(structure=replace(self.structure, objectives=shrunk), voxels=voxels)


class Watched(NamedTuple):
    """Sorted sites whose doses a goal needs; if `nominal`, only with no error."""

    sites: Ints
    nominal: bool


class Scope(NamedTuple):
    """The regions that are optimised, and the further sites and quantities that goals read."""

    regions: Sequence[Region]
    watched: Sequence[Watched] = ()
    quantities: Sequence[Quantity] = ()


def regions(case: Case, margin_mm: float) -> list[Region]:
    """The structures that take part, after margin, overlap priorities and resampling."""
    return [region for k, own in case.optimized.items() for region in regions_in(own, margin_mm, k)]


def regions_in(
    case: Case, margin_mm: float, phase: int, whole_constraints: bool = False
) -> list[Region]:
    """The same, given the case of one phase and that phase's number.

    With `whole_constraints`, overlap priorities take nothing from a hard constraint.
    """
    found, where = [], f" in phase {phase + 1}" if phase else ""
    candidates = [
        Region(case.structures[place], voxels, phase=phase, place=place)
        for place, voxels in enumerate(planning_voxels(case, margin_mm))
    ]
    if whole_constraints:
        candidates = [part for each in candidates for part in _parted(case, each, margin_mm)]
    for region in candidates:
        structure, voxels = region.structure, region.voxels
        if not region.functions:
            continue
        if structure.kind == "ignored":
            warn(f"{structure.name!r} is of an ignored type, so its objectives are not used.")
        elif not voxels.size:
            fault, cure = _why_empty(case, structure)
            warn(
                f"{structure.name!r} {fault}{where}, so its objectives and constraints are not "
                f"used. {cure}"
            )
        elif case.grid != case.ct_grid and any(isinstance(f, Constraint) for f in region.functions):
            ct_voxels = _ct_voxels(case, structure, margin_mm, whole_constraints)
            read = united([voxels, Lookup(case, ct_voxels).sources]) if ct_voxels.size else None
            found.append(region._replace(in_cube=None if read is None else InCube(ct_voxels, read)))
        else:
            found.append(region)
    return found


def _parted(case: Case, region: Region, margin_mm: float) -> list[Region]:
    """A region's objectives on its voxels, and its constraints on the whole structure."""
    structure = region.structure
    hard = [function for function in structure.objectives if isinstance(function, Constraint)]
    if not (hard and structure.voxels.size):
        return [region]
    drawn = _ct_voxels(case, structure, margin_mm, whole=True)
    voxels = nearest_voxels(drawn, case.ct_grid, case.grid)
    if not voxels.size:  # it lies between the dose grid's voxels
        voxels = Lookup(case, drawn).sources
    if np.array_equal(np.sort(voxels), np.sort(region.voxels)):
        return [region]
    soft = [function for function in structure.objectives if function not in hard]
    place = len(case.structures) + (region.place or 0)
    return [
        region._replace(structure=replace(structure, objectives=soft)),
        Region(replace(structure, objectives=hard), voxels, phase=region.phase, place=place),
    ]


def _why_empty(case: Case, structure: Structure) -> tuple[str, str]:
    """Why a structure has no voxel to optimise, and the cure."""
    if not structure.voxels.size:
        return "is empty", "Draw its contour, or remove them."
    if not nearest_voxels(structure.voxels, case.ct_grid, case.grid).size:
        return (
            "has no voxels on the dose grid, whose voxel centres all miss it",
            "Calculate dij with a finer pln.propDoseCalc.doseGrid.resolution.",
        )
    return (
        "has no voxels on the dose grid after overlap priorities",
        "Give it a lower priority number.",
    )


def _ct_voxels(case: Case, structure: Structure, margin_mm: float, whole: bool) -> Ints:
    """A structure's CT voxels, after margin and, unless it is `whole`, overlap priorities."""

    def drawn(own: Structure) -> Ints:
        if not (margin_mm and own.kind == "target"):
            return own.voxels
        wider = grown(own.voxels, case.ct_grid, margin_mm)
        return wider[contour_mask(case)[wider]]

    mask = np.zeros(case.ct_grid.size, bool)
    mask[drawn(structure)] = True
    for other in () if whole else case.structures:
        if other.objectives and other.priority < structure.priority:
            mask[drawn(other)] = False
    return np.flatnonzero(mask)


def prescriptions(regions: Sequence[Region]) -> list[tuple[Region, float]]:
    """The targets that ask for dose, with that dose in Gy."""
    doses = [(r, prescription_gy(r.structure)) for r in regions if r.structure.kind == "target"]
    targets = [(region, dose_gy) for region, dose_gy in doses if dose_gy]
    if not targets:
        raise SenrError(
            "There is no target that asks for dose and has voxels on the dose grid. Give a "
            "structure the type TARGET and an objective such as SquaredDeviation in the sixth "
            "column of cst, or give goals. Check that its contour is not empty, and that no "
            "structure of a lower priority number covers it.",
            "noTarget",
        )
    return targets

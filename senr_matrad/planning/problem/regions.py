"""The structures that are optimised, and the doses that the targets ask for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from ...errors import SenrError, warn
from ...model.case import Case, Structure
from ...model.objectives import DoseFunction
from ...model.structures import planning_voxels, prescription_gy
from ...runtime.arrays import Ints


class Region(NamedTuple):
    """A structure that is optimised, with its dose-grid voxels.

    A `nominal` region is left out of a worst-case method's errors. With several CT phases there
    is one region for each that is optimised, and `place` is the structure's number in all of them.
    """

    structure: Structure
    voxels: Ints
    nominal: bool = False
    phase: int = 0
    place: int | None = None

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


def regions(case: Case, margin_mm: float) -> list[Region]:
    """The structures that take part, after margin, overlap priorities and resampling."""
    return [region for k, own in case.optimized.items() for region in regions_in(own, margin_mm, k)]


def regions_in(case: Case, margin_mm: float, phase: int) -> list[Region]:
    """The same, given the case of one phase and that phase's number."""
    found, where = [], f" in phase {phase + 1}" if phase else ""
    for place, voxels in enumerate(planning_voxels(case, margin_mm)):
        structure = case.structures[place]
        region = Region(structure, voxels, phase=phase, place=place)
        if not region.functions:
            continue
        if structure.kind == "ignored":
            warn(f"{structure.name!r} is of an ignored type, so its objectives are not used.")
        elif not voxels.size:
            warn(
                f"{structure.name!r} has no voxels on the dose grid{where} after overlap "
                "priorities, so its objectives and constraints are not used. Give it a lower "
                "priority number."
            )
        else:
            found.append(region)
    return found


def prescriptions(regions: Sequence[Region]) -> list[tuple[Region, float]]:
    """The targets that ask for dose, with that dose in Gy."""
    doses = [(r, prescription_gy(r.structure)) for r in regions if r.structure.kind == "target"]
    targets = [(region, dose_gy) for region, dose_gy in doses if dose_gy]
    if not targets:
        raise SenrError(
            "There is no target that asks for dose and has voxels on the dose grid. Give a "
            "structure the type TARGET and an objective such as SquaredDeviation in the sixth "
            "column of cst, or give goals. Check that no structure of a lower priority number "
            "covers it.",
            "noTarget",
        )
    return targets

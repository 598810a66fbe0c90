"""Each plan's cubes, with as many digits as fit in the page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from ...evaluation.cubes import Cubes, PlanCubes
from ...model.grid import Grid
from ..text import plain
from .cubes import Packed, Part, as_zyx

_LET_UNIT, _LET_DIGITS = "keV/µm", 2
_CT_GRID = 0  # its number among the page's grids
_MOST_FIGURES = 6  # single precision holds no more
# The decimals given up in whole plans and in single beams, as room runs out. None: no beams.
_SAVINGS = ((0, 0), (0, 1), (1, 1), (1, 2), (1, None), (2, None))
_SUM_NOTE = (
    "The prior dose is shown on the new plan's dose grid, and as zero where it is not known. "
    "Fraction sizes are not allowed for. The DVH is of the new dose."
)
_LET_NOTE = (
    "LETd has colour where the dose is at least 10% of the prescription, and is zero below 1% "
    "of the highest dose. The isodose lines are those of the nominal dose."
)


@dataclass(frozen=True, eq=False)
class _View:
    """One entry of the viewer's list "Show"."""

    key: str
    label: str
    note: str
    unit: str
    digits: int
    part: Part
    surplus: Part | None = None  # on the CT's grid; added to a minimum, and taken from a maximum

    @property
    def is_beam(self) -> bool:
        return self.key.startswith("beam")


def packed_views(
    cubes: Cubes, unit: str, prescription_gy: float, grids: Sequence[int], room: float
) -> tuple[list[dict[str, Any]], str]:
    """Each plan's views by key, and a note on what was given up to fit in `room` bytes.

    Where even the coarsest do not fit, they are returned all the same.
    """
    digits = max(3 - math.floor(math.log10(prescription_gy)), 2)
    plans = [list(_views(plan, cubes.ct_grid, cubes.errors, unit, digits)) for plan in cubes.plans]
    wanted = [(place, view) for place, views in enumerate(plans) for view in views]

    @cache
    def packed(place: int, view: _View, decimals: int) -> Packed:
        cube = view.part.packed_to(decimals, grids[place])
        if view.surplus:
            cube["surplus"] = view.surplus.packed_to(decimals, _CT_GRID, smooth=False)
            if view.key == "max":
                cube["surplus"]["step"] *= -1
        return cube

    for saving in _SAVINGS:
        found: list[dict[str, Any]] = [{} for _ in plans]
        used = 0
        for place, view in wanted:
            if (lost := saving[view.is_beam]) is None:
                continue
            decimals = max(view.digits - lost, 0)
            cube = packed(place, view, decimals)
            used += len(cube["data"]) + (len(cube["surplus"]["data"]) if view.surplus else 0)
            if used > room and saving != _SAVINGS[-1]:
                break
            words = {"label": plain(view.label), "note": view.note, "unit": view.unit}
            found[place][view.key] = words | {"digits": decimals, "cube": cube}
        else:
            break
    return found, _note(plans, found)


def _views(plan: PlanCubes, ct_grid: Grid, errors: str, unit: str, digits: int) -> Iterator[_View]:
    estimate = " (estimate)" * plan.estimated
    over = f"dose over the nominal case and {errors}. No single error gives this dose everywhere."
    surpluses = {
        key: Part.of_voxels(surplus.voxels, ct_grid, surplus.dose_gy)
        for key, surplus in (("min", plan.above_lowest), ("max", plan.below_highest))
        if surplus
    }
    if surpluses:
        over += " At low doses outside the organs, it is interpolated from the dose grid."
    nominal, sum_gy = "Nominal dose", None
    if plan.prior_gy is not None:
        nominal, sum_gy = "New dose, nominal", plan.nominal_gy + plan.prior_gy
    listed = [
        ("nominal", nominal, "", plan.nominal_gy),
        ("sum", "Sum of new and prior dose", _SUM_NOTE, sum_gy),
        ("prior", "Prior dose", _SUM_NOTE, plan.prior_gy),
        *((f"beam{n}", label, "", dose) for n, (label, dose) in enumerate(plan.beams, start=1)),
        ("min", f"Voxel-wise minimum{estimate}", f"Each voxel's lowest {over}", plan.lowest_gy),
        ("max", f"Voxel-wise maximum{estimate}", f"Each voxel's highest {over}", plan.highest_gy),
        ("let", "Dose-averaged LET", _LET_NOTE, plan.letd),
    ]
    for key, label, note, values in listed:
        if values is not None:
            own_unit, own_digits = (_LET_UNIT, _LET_DIGITS) if key == "let" else (unit, digits)
            part = Part.of(as_zyx(values, plan.grid))
            before_point = math.ceil(math.log10(part.values.max(initial=1)))
            own_digits = min(own_digits, _MOST_FIGURES - before_point)
            yield _View(key, label, note, own_unit, own_digits, part, surpluses.get(key))


def _note(wanted: Sequence[Sequence[_View]], found: Sequence[dict[str, Any]]) -> str:
    losses = {}
    for views, own in zip(wanted, found, strict=True):
        for view in views:
            what = "single beams are" if view.is_beam else "doses are"
            what = "LETd is" if view.key == "let" else what
            if view.key not in own:
                losses[what] = "left out"
            elif (digits := own[view.key]["digits"]) < view.digits:
                losses[what] = f"given to {10.0**-digits:g} {view.unit}"
    if losses.get("single beams are") == losses.get("doses are"):
        losses.pop("single beams are", None)
    said = " and ".join(f"{what} {how}" for what, how in losses.items())
    return said and f"To keep the page small, {said}."

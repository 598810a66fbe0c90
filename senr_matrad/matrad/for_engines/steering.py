"""A patient and its spots in pyRadPlan's words, which are matRad's in snake case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, numbers, records, text
from ...model.error_sets import NOMINAL, ErrorSet
from ...runtime.arrays import Floats
from ..variables.scenarios import model_errors

_BEAM = {
    "gantryAngle": "gantry_angle",
    "couchAngle": "couch_angle",
    "isoCenter": "iso_center",
    "bixelWidth": "bixel_width",
    "SAD": "sad",
    "sourcePoint_bev": "source_point_bev",
    "sourcePoint": "source_point",
    "longitudinalSpotSpacing": "longitudinal_spot_spacing",
}
_RAY = {
    "rayPos_bev": "ray_pos_bev",
    "targetPoint_bev": "target_point_bev",
    "rayPos": "ray_pos",
    "targetPoint": "target_point",
}
_SHIFTER = {
    "ID": "id",
    "eqThickness": "eq_thickness",
    "sourceRashiDistance": "source_rashi_distance",
}
_HONOURED = {"doseGrid", "calcLET", "useGivenEqDensityCube", "ignoreOutsideDensities"}


def planned_errors(variables: Mapping[str, Any]) -> tuple[ErrorSet, Floats]:
    """The errors and weights of pln.multScen; the nominal scenario alone if it has none."""
    pln = fields(variables["pln"])
    given = text(pln.get("multScen")) or text(fields(pln.get("multScen")).get("model"))
    if (found := model_errors(pln)) is None and given not in (None, "nomScen"):
        raise SenrError(
            f"Only matRad can make the scenarios {given!r}. Use another engine.", "unsupported"
        )
    return (NOMINAL, np.ones(1)) if found is None else found[:2]


def warn_of_unused(variables: Mapping[str, Any]) -> None:
    """Name the dose settings that only matRad knows."""
    given = fields(fields(variables["pln"]).get("propDoseCalc"))
    if unused := [f"pln.propDoseCalc.{name}" for name in given if name not in _HONOURED]:
        warn(f"The engine pyradplan does not use {', '.join(unused)}.")


def beams_for(stf: Any, machine: str, shift_mm: Floats) -> list[dict[str, Any]]:
    """The keywords of pyRadPlan's beams for matRad's stf, with the isocentres shifted."""

    def picked(record: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
        found = {names[n]: numbers(record[n], f"{n} in stf") for n in names if n in record}
        return {name: v.item() if v.size == 1 else v for name, v in found.items()}

    def ray_of(ray: Mapping[str, Any]) -> dict[str, Any]:
        spots = zip(
            numbers(ray["energy"], "energy"),
            numbers(ray["focusIx"], "focusIx"),
            records(ray["rangeShifter"]),
            strict=True,
        )
        beamlets = [
            {
                "energy": energy,
                "focus_ix": int(focus) - 1,
                "range_shifter": picked(shifter, _SHIFTER),
            }
            for energy, focus, shifter in spots
        ]
        return picked(ray, _RAY) | {"beamlets": beamlets}

    beams = []
    for beam in records(stf):
        keywords: dict[str, Any] = picked(beam, _BEAM) | {
            "radiation_mode": "protons",
            "machine": machine,
        }
        keywords["iso_center"] = keywords["iso_center"] + shift_mm
        beams.append(keywords | {"rays": [ray_of(ray) for ray in records(beam["ray"])]})
    return beams

"""A patient and its spots in pyRadPlan's words, which are matRad's in snake case."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, numbers, records, text
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.spots import Beam
from ...runtime.arrays import Floats
from ..variables.scenarios import model_errors
from ..variables.stf import frame_of, struct_array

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
_SPOT = {"numParticlesPerMU": "num_particles_per_mu", "minMU": "min_mu", "maxMU": "max_mu"}
_SHIFTER = {
    "ID": "id",
    "eqThickness": "eq_thickness",
    "sourceRashiDistance": "source_rashi_distance",
}
_PLACING = ("gantryAngles", "couchAngles", "isoCenter", "bixelWidth")
_HONOURED = {*_PLACING, "numOfBeams", "doseGrid", "calcLET"}
_HONOURED |= {"useGivenEqDensityCube", "ignoreOutsideDensities"}


def planned_errors(variables: Mapping[str, Any]) -> tuple[ErrorSet, Floats]:
    """The errors and weights of pln.multScen; the nominal scenario alone if it has none."""
    pln = fields(variables["pln"])
    given = text(pln.get("multScen")) or text(fields(pln.get("multScen")).get("model"))
    if (found := model_errors(pln)) is None and given not in (None, "nomScen"):
        raise SenrError(
            f"Only matRad can make the scenarios {given!r}. Use another engine.", "unsupported"
        )
    return (NOMINAL, np.ones(1)) if found is None else found[:2]


def placing_of(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that place the spots. Those that only matRad knows are named in a warning."""
    pln = fields(variables["pln"])
    groups = {name: fields(pln.get(name)) for name in ("propStf", "propDoseCalc")}
    unused = [f"pln.{p}.{n}" for p, given in groups.items() for n in given if n not in _HONOURED]
    if unused:
        warn(f"The engine pyradplan does not use {', '.join(unused)}.")
    given = {
        n: numbers(groups["propStf"][n], f"pln.propStf.{n}")
        for n in _PLACING
        if n in groups["propStf"]
    }
    if "gantryAngles" in given:
        given.setdefault("couchAngles", np.zeros_like(given["gantryAngles"]))
    if "isoCenter" in given:
        given["isoCenter"] = given["isoCenter"].reshape(3, -1).T
    placing: dict[str, Any] = {re.sub("[A-Z]", r"_\g<0>", n).lower(): v for n, v in given.items()}
    return placing | {"bixel_width": float(placing.get("bixel_width", [5.0])[0])}


def frames_of(placing: Mapping[str, Any]) -> list[Floats]:
    """Each beam's (b, u, v), for the settings of `placing_of`."""
    gantry = placing.get("gantry_angles", [0.0])
    couch = [*placing.get("couch_angles", []), *[0.0] * len(gantry)]
    return [Beam(spots=[], **frame_of(*pair)).frame for pair in zip(gantry, couch, strict=False)]  # type: ignore[arg-type]


def stf_from(beams: Sequence[Any]) -> Any:
    """matRad's stf for pyRadPlan's beams."""

    def picked(holder: Any, names: Mapping[str, str]) -> dict[str, Any]:
        return {ours: np.asarray(getattr(holder, theirs), float) for ours, theirs in names.items()}

    def ray_of(ray: Any) -> dict[str, Any]:
        spots = ray.beamlets
        return {
            **picked(ray, _RAY),
            "energy": [spot.energy for spot in spots],
            "rangeShifter": struct_array([picked(spot.range_shifter, _SHIFTER) for spot in spots]),
            "focusIx": [spot.focus_ix + 1 for spot in spots],
            **{ours: [getattr(spot, theirs) for spot in spots] for ours, theirs in _SPOT.items()},
        }

    rows = []
    for beam in beams:
        sizes = [len(ray.beamlets) for ray in beam.rays]
        counts = {
            "numOfRays": len(sizes),
            "numOfBixelsPerRay": sizes,
            "totalNumOfBixels": sum(sizes),
        }
        names = {"radiationMode": "protons", "machine": beam.machine}
        rays = struct_array([ray_of(ray) for ray in beam.rays])
        rows.append({**picked(beam, _BEAM), **names, **counts, "ray": rays})
    return struct_array(rows)


def beams_for(stf: Any, shift_mm: Floats) -> list[dict[str, Any]]:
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
            "machine": text(beam["machine"]),
        }
        keywords["iso_center"] = keywords["iso_center"] + shift_mm
        beams.append(keywords | {"rays": [ray_of(ray) for ray in records(beam["ray"])]})
    return beams

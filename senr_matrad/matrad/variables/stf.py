"""Beams and spots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import is_empty, number, numbers, records, text
from ...model.delivery import angles_of
from ...model.spots import Beam
from ...runtime.arrays import Floats, Ints
from .monitor_units import from_rays

MISFIT = "Use the stf from which dij was calculated, or calculate dij again."


def frame_of(gantry_degrees: float, couch_degrees: float) -> dict[str, Floats]:
    """The y and x axes of the beam's-eye view, under R_couch R_gantry."""
    g, c = np.radians([gantry_degrees, couch_degrees])
    couch = np.array([[np.cos(c), 0, np.sin(c)], [0, 1, 0], [-np.sin(c), 0, np.cos(c)]])
    return {
        "direction": couch @ [-np.sin(g), np.cos(g), 0],
        "lateral": couch @ [np.cos(g), np.sin(g), 0],
    }


def beams_of(stf: Any, origin_mm: Floats | float = 0.0) -> list[dict[str, Any]]:
    """Each beam as the keywords of a `Beam`. `origin_mm` is where the isocentre counts from."""
    if not records(stf):
        raise SenrError("stf is not a struct array of beams. Make it with matRad_generateStf.")
    beams, count = [], 0
    for i, beam in enumerate(records(stf), start=1):
        energies, positions, shifters = [], [], []
        for ray in (rays := records(beam.get("ray"))):
            own = numbers(ray.get("energy"), f"An energy in stf({i})").tolist()
            place = numbers(ray.get("rayPos_bev"), f"A ray's position in stf({i})", 3)
            thick = [
                number(shifter.get("eqThickness"), f"A range shifter in stf({i})", 0.0)
                for shifter in records(ray.get("rangeShifter"))
            ]
            energies += own
            positions += [(place[0], place[2])] * len(own)
            shifters += (thick + [0.0] * len(own))[: len(own)]
        size = int(
            number(beam.get("totalNumOfBixels"), f"stf({i}).totalNumOfBixels", len(energies))
        )
        if "ray" in beam and size != len(energies):
            raise SenrError(
                f"stf({i}) counts {size} spots, but its rays hold {len(energies)}. {MISFIT}",
                "mismatch",
            )
        angles = [number(beam.get(n), f"stf({i}).{n}") for n in ("gantryAngle", "couchAngle")]
        keywords: dict[str, Any] = {"spots": range(count, count + size), **frame_of(*angles)}
        if "isoCenter" in beam:
            keywords["isocenter_mm"] = numbers(beam["isoCenter"], "stf.isoCenter", 3) + origin_mm
            keywords["source_distance_mm"] = number(beam.get("SAD"), f"stf({i}).SAD", np.inf)
        if energies:
            arrays = map(np.array, (energies, positions, shifters))
            keywords |= zip(
                ("energies_mev", "positions_mm", "range_shifters_mm"), arrays, strict=True
            )
            keywords |= from_rays(rays, f"stf({i})")
            keywords |= {
                "machine": text(beam.get("machine")) or "",
                "foci": _by_spot(rays, "focusIx"),
                "fwhm_mm": _by_spot(rays, "focusFWHM"),  # only matRad's DICOM importer notes it
                "shifter_places_mm": _shifter_places(rays),
            }
        beams.append(keywords)
        count += size
    return beams


def _by_spot(rays: Sequence[Mapping[str, Any]], name: str) -> Floats:
    """NaN in a ray that does not have one value for each spot."""
    found: list[float] = []
    for ray in rays:
        size = np.size(ray["energy"])
        if is_empty(ray.get(name)) or np.size(ray[name]) != size:
            found += [np.nan] * size
        else:
            found += numbers(ray[name], f"stf.ray.{name}").tolist()
    return np.array(found)


def _shifter_places(rays: Sequence[Mapping[str, Any]]) -> Floats:
    found: list[float] = []
    for ray in rays:
        size = np.size(ray["energy"])
        places = [
            number(shifter.get("sourceRashiDistance"), "A range shifter's place", np.nan)
            for shifter in records(ray.get("rangeShifter"))
        ]
        found += (places + [np.nan] * size)[:size]
    return np.array(found)


def with_weights(stf: Any, weights: Floats) -> Any:
    """A copy with each spot's weight in its ray, where matRad_calcDoseForward looks for it."""
    beams, first = [], 0
    for beam in records(stf):
        rays = []
        for ray in records(beam.get("ray")):
            size = np.size(ray["energy"])
            rays.append({**ray, "weight": weights[first : first + size]})
            first += size
        beams.append({**beam, "ray": struct_array(rays)} if rays else beam)
    return struct_array(beams)


def stf_of(beams: Sequence[Beam]) -> Any:
    """The geometry of beams from another dose engine. It has no rays."""
    rows = []
    for beam in beams:
        gantry, couch = angles_of(beam)
        rows.append(
            {
                "gantryAngle": gantry,
                "couchAngle": couch,
                "isoCenter": np.zeros(3) if beam.isocenter_mm is None else beam.isocenter_mm,
                "radiationMode": "protons",
                "totalNumOfBixels": beam.spots.size,
            }
        )
    return struct_array(rows)


def struct_array(rows: Sequence[Mapping[str, Any]]) -> Any:
    """A row of structs with the fields of the first."""
    names = list(rows[0]) if rows else ["none"]
    out = np.empty((1, len(rows)), [(name, object) for name in names])
    for name in names:
        column = out[name][0]
        for i, row in enumerate(rows):
            column[i] = row[name]
    return out


def spots_by_beam(beams: Sequence[Beam], owners: Floats | None) -> list[Ints]:
    """The columns of each beam, also where only dij.beamNum knows them."""
    if beams or owners is None:
        return [beam.spots for beam in beams]
    return [np.flatnonzero(owners == count) for count in np.unique(owners)]

"""matRad's variables for what was read from DICOM, with the fields that its importer gives them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...matfile.values import cell
from ...model.case import Structure
from ...model.grid import Grid
from ...model.machine import Energy, Machine
from ...runtime.arrays import Floats
from ..variables.cst import cst_of
from ..variables.grids import matrad_cube, struct_of_grid
from ..variables.imported import FOLDER
from ..variables.stf import frame_of, struct_array

_SPOT_SPACING_MM = 5.0
_SCANNER = ("Manufacturer", "ManufacturerModelName", "ConvolutionKernel", "PatientPosition")
_GREY = (0.6, 0.6, 0.6)


class Field(NamedTuple):
    gantry_degrees: float
    couch_degrees: float
    isocentre_mm: Floats


class Spot(NamedTuple):
    """`focus` counts from 1, and `shifter_place_mm` from the source."""

    position_mm: tuple[float, float]
    energy: Energy
    focus: int
    shifter_mm: float
    shifter_place_mm: float


def scanned_ct(hu: Floats, grid: Grid, header: Mapping[str, str], folder: Path) -> dict[str, Any]:
    """`header` has the texts of the first slice, by their DICOM keywords."""
    ct = struct_of_grid(grid)
    del ct["numOfVoxels"]
    info = {
        "PixelSpacing": np.array([[ct["resolution"][axis]] for axis in "yx"]),
        "SlicePositions": ct["z"],
        "SliceThickness": ct["resolution"]["z"],
        "ImagePositionPatient": np.array([ct[axis][:1] for axis in "xyz"]),
        "ImageOrientationPatient": np.array([[1.0, 0, 0, 0, 1, 0]]).T,
        **{name: header.get(name, "") for name in _SCANNER},
    }
    return {
        "cubeDim": np.array([ct.pop("dimensions")], float),
        **ct,
        "numOfCtScen": 1.0,
        "cubeHU": cell(matrad_cube(hu, grid)),
        "dicomInfo": info,
        "dicomMeta": {**header, FOLDER: str(folder.absolute())},
    }


def coloured_cst(
    structures: Sequence[Structure], grid: Grid, colours: Mapping[str, Floats | None]
) -> Any:
    cst = cst_of(structures, grid)
    for row in cst:
        colour = colours.get(row[1])
        row[4]["visibleColor"] = np.array([_GREY if colour is None else colour])
    return cst


def pln_of(ion: str, machine: str, fractions: int | None, beams: Sequence[Field]) -> dict[str, Any]:
    """Protons get the clinic's constant RBE of 1.1, and other ions the physical dose."""
    placing: dict[str, Any] = {"bixelWidth": _SPOT_SPACING_MM}
    if beams:
        gantry, couch, isocentres = map(np.array, zip(*beams, strict=True))
        placing |= {"gantryAngles": gantry[None], "couchAngles": couch[None]}
        placing |= {"numOfBeams": float(len(beams)), "isoCenter": isocentres}
    pln = {
        "radiationMode": ion,
        "machine": machine,
        "bioModel": "constRBE" if ion == "protons" else "none",
        "multScen": "nomScen",
        "propStf": placing,
        "propOpt": {"quantityOpt": "RBExDose" if ion == "protons" else "physicalDose"},
    }
    return pln | ({"numOfFractions": float(fractions)} if fractions else {})


def stf_with(beams: Sequence[Field], spots: Sequence[Sequence[Spot]], machine: Machine) -> Any:
    """The spots keep their order. Neighbours at one position share a ray."""
    distance_mm, structs = machine.source_distance_mm, []
    for beam, listed in zip(beams, spots, strict=True):
        axes = frame_of(beam.gantry_degrees, beam.couch_degrees)
        u, b = axes["lateral"], axes["direction"]
        to_patient = np.array([u, b, np.cross(u, b)])
        rays = [
            _ray(list(on_ray), distance_mm, to_patient)
            for _, on_ray in groupby(listed, lambda spot: spot.position_mm)
        ]
        source = np.array([[0, -distance_mm, 0]])
        structs.append(
            {
                "gantryAngle": beam.gantry_degrees,
                "couchAngle": beam.couch_degrees,
                "isoCenter": beam.isocentre_mm[None],
                "bixelWidth": _SPOT_SPACING_MM,
                "radiationMode": machine.ion,
                "machine": machine.name,
                "SAD": distance_mm,
                "sourcePoint_bev": source,
                "sourcePoint": source @ to_patient,
                "numOfRays": float(len(rays)),
                "ray": struct_array(rays),
                "numOfBixelsPerRay": np.array([[ray["energy"].size for ray in rays]], float),
                "totalNumOfBixels": float(len(listed)),
            }
        )
    return struct_array(structs)


def _ray(spots: Sequence[Spot], distance_mm: float, to_patient: Floats) -> dict[str, Any]:
    u, v = spots[0].position_mm
    place, end = np.array([[u, 0, v]]), np.array([[2 * u, distance_mm, 2 * v]])
    by_spot = {
        "energy": [spot.energy.mev for spot in spots],
        "focusIx": [spot.focus for spot in spots],
        "numParticlesPerMU": [spot.energy.particles_per_mu or 1e6 for spot in spots],
        "minMU": [spot.energy.min_mu for spot in spots],
        "maxMU": [spot.energy.max_mu for spot in spots],
    }
    shifters = [
        {
            "ID": float(spot.shifter_mm > 0),
            "eqThickness": spot.shifter_mm,
            "sourceRashiDistance": spot.shifter_place_mm,
        }
        for spot in spots
    ]
    return {
        "rayPos_bev": place,
        "targetPoint_bev": end,
        "rayPos": place @ to_patient,
        "targetPoint": end @ to_patient,
        "rangeShifter": struct_array(shifters),
        **{name: np.array([values], float) for name, values in by_spot.items()},
    }

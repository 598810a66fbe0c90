"""What matRad's DICOM importer keeps of a scan, in ct.dicomInfo and ct.dicomMeta, and of a plan.

It keeps the header of one slice, and nothing of the structure set. It resamples the CT, but leaves
the patient coordinates as they are.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import warn
from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.delivery import PARTICLES_A_WEIGHT
from ...model.grid import Grid
from ..machines import Machines
from .stf import struct_array

_NAME_PARTS = ("FamilyName", "GivenName", "MiddleName", "NamePrefix", "NameSuffix")
_SAME_MM = 0.01
FOLDER = "senrFolder"  # in ct.dicomMeta, if we read the scan: the folder with all its files


class Imported(NamedTuple):
    """`header` has the texts of one slice by their DICOM keywords, and `file` is where it lay.

    `keeps_coordinates` says that the grid starts at the scan's first voxel, and is not distorted.
    """

    position: str
    orientation: tuple[float, ...]
    header: Mapping[str, str]
    file: Path | None
    keeps_coordinates: bool

    def folder_of(self, file: Path) -> Path:
        """Where the patient's other files lay."""
        return Path(self.header.get(FOLDER, file.parent))


def imported_of(ct: Mapping[str, Any], grid: Grid) -> Imported | None:
    """None for a CT that is not from DICOM."""
    meta = fields(ct.get("dicomMeta"))
    # The header is that of any slice; dicomInfo has the place of the first.
    info = meta | fields(ct.get("dicomInfo"))
    if not info:
        return None

    def given(name: str, *default: float) -> tuple[float, ...]:
        value = info.get(name)
        return default if is_empty(value) else tuple(numbers(value, f"ct's {name}", len(default)))

    header = {name: words for name, value in meta.items() if (words := _words(value))}
    first = [grid.centres_mm(axis)[0] for axis in "xyz"]
    starts_there = np.abs(np.subtract(first, given("ImagePositionPatient", *[np.nan] * 3))).max()
    # matRad takes the spacing of the rows for that of the columns.
    is_square = np.ptp(given("PixelSpacing", np.nan, np.nan)) < 1e-6
    return Imported(
        _words(info.get("PatientPosition")),
        given("ImageOrientationPatient", 1, 0, 0, 0, 1, 0),
        header,
        Path(header["Filename"]) if "Filename" in header else None,
        bool(starts_there < _SAME_MM and (is_square or FOLDER in header)),
    )


def _words(value: Any) -> str:
    """Octave leaves DICOM's padding on a text, and MATLAB makes a struct of a person's name."""
    if parts := fields(value):
        return "^".join(_words(parts.get(name)) for name in _NAME_PARTS).rstrip("^")
    return (text(value) or "").strip(" \0")


def is_as_imported(stf: Any) -> bool:
    """Whether the importer made stf, and nothing has completed its rays since."""
    beams = records(stf)
    if not beams or not all("SAD_x" in beam and records(beam.get("ray")) for beam in beams):
        return False
    return "numParticlesPerMU" not in records(beams[0]["ray"])[0]


def why_unpaired(stf: Any) -> str:
    """The importer sorts a ray's energies alone, which matters where its spots differ otherwise."""
    if not is_as_imported(stf):
        return ""
    for ray in (ray for beam in records(stf) for ray in records(beam["ray"])):
        shifters = records(ray.get("rangeShifter"))
        thick_mm = {number(each.get("eqThickness"), "A range shifter", 0.0) for each in shifters}
        sizes_mm = set(np.ravel(ray.get("focusFWHM", [])))
        if len(thick_mm) > 1 or len(sizes_mm) > 1 or len(shifters) > np.size(ray["energy"]):
            return "matRad's importer has parted the energies in stf from their other settings."
    return ""


def with_machines_mu(stf: Any, name: str, ion: str, machines: Machines) -> Any:
    """matRad's DICOM importer writes no MU data, so its rays get those of their machine.

    `name` is that of the machine in pln. Any other stf stays as it is.
    """
    if not is_as_imported(stf):
        return stf
    beams = []
    for beam in records(stf):
        machine, rays = machines.find(text(beam.get("machine")) or name, ion), []
        for ray in records(beam["ray"]):
            mev = numbers(ray.get("energy"), "An energy in stf")
            energies = [e for each in mev if machine and (e := machine.energy_at(each))]
            if len(energies) < mev.size:
                warn(
                    f"The imported stf has no MU data, and no file of the machine {name!r} with "
                    "its energies was found. So one MU stands for a million particles. Put that "
                    "file in a folder `machines` beside the case."
                )
                return stf
            data = {
                "numParticlesPerMU": [e.particles_per_mu or PARTICLES_A_WEIGHT for e in energies],
                "minMU": [e.min_mu for e in energies],
                "maxMU": [e.max_mu for e in energies],
            }
            rays.append({**ray, **{key: np.array([values]) for key, values in data.items()}})
        beams.append({**beam, "ray": struct_array(rays)})
    return struct_array(beams)

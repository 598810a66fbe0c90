"""Find and read matRad's machine files."""

import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError
from ..matfile.read import MatFile
from ..matfile.values import fields, is_empty, number, numbers, records, text
from ..model.machine import BaseData, Energy, Gaussians, Machine
from ..model.spots import Beam
from ..runtime.arrays import Floats
from ..runtime.locations import DEMO_MACHINES

USER_FOLDERS = "SENR_USERFOLDERS"
MACHINES = "machines"  # the folder's name, as in matRad's user folders
IONS = ("protons", "helium", "carbon", "oxygen")
# Each lateral model, with the fields of its sigmas and of all shares but the first.
_LATERAL_FIELDS = (
    ("single", ("sigma",), ()),
    ("double", ("sigma1", "sigma2"), ("weight",)),
    ("multi", ("sigmaMulti",), ("weightMulti",)),
)


def matrad_root() -> Path:
    """MATRAD_ROOT, else ~/matRad."""
    return Path(os.environ.get("MATRAD_ROOT") or "~/matRad").expanduser().absolute()


def user_folders() -> list[Path]:
    """Those that SENR_USERFOLDERS names, and then matRad's in its own order."""
    named = os.environ.get(USER_FOLDERS, "").split(os.pathsep)
    named.append(str(matrad_root() / "userdata"))
    named += os.environ.get("MATRAD_USERDATA", "").split(";")  # as in matRad, on every system
    return [Path(name).expanduser() for name in named if name]


def folders_beside(paths: Iterable[Path]) -> list[Path]:
    """Where a case or a plan keeps its own machines."""
    homes = dict.fromkeys((path if path.is_dir() else path.parent).absolute() for path in paths)
    return [home / MACHINES for home in homes]


def base_data_folder() -> Path:
    """matRad takes a machine from here before it looks into any user folder."""
    return matrad_root() / "matRad" / "basedata"


def is_machine_file(path: Path) -> bool:
    """Unlike a saved workspace, which may also hold a machine, it has no patient and no dose."""
    try:
        names = MatFile(path).names
    except SenrError:
        return False
    return "machine" in names and not {"ct", "cst", "dij", "resultGUI"} & set(names)


def ion_and_name(file: Path) -> tuple[str, str]:
    """Of a machine, by matRad's naming of its file. For any other name, the file says the ion."""
    ion, _, name = file.stem.partition("_")
    if ion in IONS and name:
        return ion, name
    meta = fields(fields(MatFile(file).read("machine", objects=False)).get("meta"))
    return text(meta.get("radiationMode")) or "protons", file.stem


def filed_name(file: Path) -> str:
    """The name that a machine's file must have for matRad to find it."""
    return "{}_{}.mat".format(*ion_and_name(file))


class Machines:
    """Those among or beside `paths`, then matRad's own, its user folders', and the demo's."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._folders = [*folders_beside(self._paths), base_data_folder()]
        self._folders += [user / MACHINES for user in user_folders()] + [DEMO_MACHINES]
        self._read: dict[Path, Machine | None] = {}

    def find(self, name: str, ion: str, beams: Sequence[Beam] = ()) -> Machine | None:
        """The first sound one of that name that has the energies and foci of `beams`."""
        named = [path for path in self._paths if path.stem in (name, f"{ion}_{name}")]
        given = [p for p in named if is_machine_file(p) and ion_and_name(p) == (ion, name)]
        for path in (*given, *(folder / f"{ion}_{name}.mat" for folder in self._folders)):
            if path not in self._read:
                try:
                    self._read[path] = read_machine(path, name, ion)
                except (SenrError, OSError, ValueError):
                    self._read[path] = None
            machine = self._read[path]
            if machine and all(machine.spot_sizes_mm(beam) is not None for beam in beams):
                return machine
        return None

    def file_of(self, machine: Machine) -> Path:
        """Where one that was found lies."""
        return next(path for path, each in self._read.items() if each is machine)


def read_machine(path: Path, name: str, ion: str) -> Machine:
    """One run asks for its machine several times, so the last files are parsed only once."""
    return _parsed(path, name, ion, zlib.crc32(path.read_bytes()))


@lru_cache(maxsize=2)
def _parsed(path: Path, name: str, ion: str, checksum: int) -> Machine:
    file = MatFile(path)
    saved = fields(file.read("machine", objects=False)) if "machine" in file.names else {}
    if not records(saved.get("data")):
        raise SenrError(f"{path} holds no machine.data. Give one of matRad's machine files.")
    meta = fields(saved.get("meta"))
    return Machine(
        name=name,
        ion=ion,
        source_distance_mm=number(meta.get("SAD"), "machine.meta.SAD", np.nan),
        nozzle_distance_mm=number(meta.get("BAMStoIsoDist"), "machine.meta.BAMStoIsoDist", np.nan),
        energies=tuple(_energy_of(entry) for entry in records(saved["data"])),
        fitted_air_mm=number(meta.get("fitAirOffset"), "machine.meta.fitAirOffset", 0.0),
        least_fwhm_mm=_least_fwhm_mm(meta),
    )


def _least_fwhm_mm(meta: Mapping[str, Any]) -> Floats:
    table = meta.get("LUT_bxWidthminFWHM", meta.get("LUTspotSize"))
    if np.shape(table)[:1] != (2,):
        return np.zeros((2, 0))
    return numbers(table, "machine.meta.LUTspotSize").reshape(-1, 2).T


def _energy_of(entry: Mapping[str, Any]) -> Energy:
    widths = fields(entry.get("initFocus")).get("SisFWHMAtIso")
    mu = fields(entry.get("MUdata"))
    particles = mu.get("numParticlesPerMU")
    return Energy(
        mev=number(entry.get("energy"), "A machine's energy"),
        fwhm_mm=numbers(widths, "A machine's spot size"),
        particles_per_mu=None if is_empty(particles) else number(particles, "numParticlesPerMU"),
        min_mu=number(mu.get("minMU"), "A machine's minMU", 0.0),
        max_mu=number(mu.get("maxMU"), "A machine's maxMU", np.inf),
        peak_mm=number(entry.get("peakPos"), "A machine's peakPos", np.nan),
        offset_mm=number(entry.get("offset"), "A machine's offset", 0.0),
        base_data=_base_data_of(entry),
    )


def _base_data_of(entry: Mapping[str, Any]) -> BaseData | None:
    """None for what only matRad can use, such as a depth dose that is a sum of Gaussians."""
    focus = fields(entry.get("initFocus"))
    needed = [entry.get("depths"), entry.get("Z"), focus.get("dist"), focus.get("sigma")]
    if any(is_empty(value) or fields(value) for value in needed):
        return None
    depths_mm = numbers(entry["depths"], "A machine's depths")
    if depths_mm.size < 2 or not (np.diff(depths_mm) > 0).all():
        return None

    def table(name: str) -> Any:
        """A row for each depth, or None."""
        if is_empty(entry.get(name)) or np.size(entry[name]) % depths_mm.size:
            return None
        return numbers(entry[name], f"A machine's {name}").reshape(-1, depths_mm.size).T

    def in_air(name: str) -> Floats:
        foci = len(np.atleast_2d(focus[name]))
        return numbers(focus[name], f"A machine's initFocus.{name}").reshape(-1, foci).T

    gaussians = {}
    for model, sigmas, shares in _LATERAL_FIELDS:
        tables = [table(name) for name in (*sigmas, *shares)]
        if all(each is not None for each in tables):
            others = np.hstack([np.zeros((depths_mm.size, 0)), *tables[len(sigmas) :]])
            first = 1 - others.sum(axis=1, keepdims=True)
            gaussians[model] = Gaussians(
                np.hstack(tables[: len(sigmas)]), np.hstack([first, others])
            )
    dose, let, z_star, tissues = table("Z"), table("LET"), table("zs"), None
    if dose is None or not gaussians:
        return None
    if not (is_empty(entry.get("alphaX")) or is_empty(entry.get("betaX"))):
        tissues = np.column_stack([numbers(entry[name], name) for name in ("alphaX", "betaX")])
    return BaseData(
        depths_mm=depths_mm,
        offset_mm=number(entry.get("offset"), "A machine's offset", 0.0),
        peak_mm=number(entry.get("peakPos"), "A machine's peakPos", depths_mm[dose.argmax()]),
        range_mm=number(entry.get("range"), "A machine's range", np.nan),
        dose=dose[:, 0],
        gaussians=gaussians,
        air_distances_mm=in_air("dist"),
        air_sigmas_mm=in_air("sigma"),
        let=None if let is None else let[:, 0],
        z_star=None if z_star is None else z_star[:, 0],
        tissues=tissues,
        alpha=table("alpha"),
        beta=table("beta"),
    )

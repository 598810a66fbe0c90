"""Find and read matRad's machine files."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError
from ..matfile.read import MatFile
from ..matfile.values import fields, is_empty, number, numbers, records
from ..model.machine import Energy, Machine
from ..model.spots import Beam

USER_FOLDERS = "SENR_USERFOLDERS"
MACHINES = "machines"  # the folder's name, as in matRad's user folders


def matrad_root() -> Path:
    """MATRAD_ROOT, else ~/matRad."""
    return Path(os.environ.get("MATRAD_ROOT") or "~/matRad").expanduser().absolute()


def user_folders() -> list[Path]:
    """The matRad user folders that SENR_USERFOLDERS names."""
    named = os.environ.get(USER_FOLDERS, "").split(os.pathsep)
    return [Path(name).expanduser() for name in named if name]


def folders_beside(paths: Iterable[Path]) -> list[Path]:
    """Where a case or a plan keeps its own machines."""
    homes = dict.fromkeys((path if path.is_dir() else path.parent).absolute() for path in paths)
    return [home / MACHINES for home in homes]


class Machines:
    """Those beside `paths`, then matRad's own, then those in its user folders."""

    def __init__(self, paths: Iterable[Path]) -> None:
        users = [*user_folders(), matrad_root() / "userdata"]
        self._folders = [*folders_beside(paths), matrad_root() / "matRad" / "basedata"]
        self._folders += [user / MACHINES for user in users]
        self._read: dict[Path, Machine | None] = {}

    def find(self, name: str, ion: str, beams: Sequence[Beam] = ()) -> Machine | None:
        """The first sound one of that name that has the energies and foci of `beams`."""
        for folder in self._folders:
            path = folder / f"{ion}_{name}.mat"
            if path not in self._read:
                try:
                    self._read[path] = read_machine(path, name, ion)
                except (SenrError, OSError, ValueError):
                    self._read[path] = None
            machine = self._read[path]
            if machine and all(machine.spot_sizes_mm(beam) is not None for beam in beams):
                return machine
        return None


def read_machine(path: Path, name: str, ion: str) -> Machine:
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
    )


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
    )

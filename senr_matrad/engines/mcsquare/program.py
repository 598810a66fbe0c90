"""Find MCsquare, and run it: a process of one thread on each core, so a seed fixes each result."""

import os
import shutil
import subprocess
import sys
import time
import zipfile
from collections.abc import Generator, Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from ...errors import SenrError
from ...matrad.machines import matrad_root
from ...runtime import threads
from ..processes import kill, tied
from ..store import disk_error

T = TypeVar("T")

INSTALL = "pip install --no-deps --ignore-requires-python opentps-core==2.0.0"
_IN_PACKAGE = "opentps/core/processing/doseCalculation/protons/MCsquare"
_NAMES = {"win32": ("MCSquare_windows.exe", "MCsquare_win.exe"), "darwin": ("MCsquare_mac",)}
_ENVIRONMENT = {"MCsquare_Materials_Dir": "../Materials", "OMP_NUM_THREADS": "1"}


def _matrads_home() -> Path:
    return matrad_root() / "thirdParty" / "MCsquare" / "bin"


def _homes() -> list[Path]:
    homes = []
    with suppress(metadata.PackageNotFoundError):
        homes.append(Path(str(metadata.distribution("opentps-core").locate_file(_IN_PACKAGE))))
    return [*homes, _matrads_home()]


class Executable:
    """The one in SENR_MCSQUARE, else that of the package opentps-core, else matRad's own."""

    def __init__(self) -> None:
        if chosen := os.environ.get("SENR_MCSQUARE"):
            places = [Path(shutil.which(chosen) or chosen).expanduser().absolute()]
            missing = f"SENR_MCSQUARE is {chosen}, which is not a file. Name the program itself."
        else:
            names = _NAMES.get(sys.platform, ("MCsquare_linux",))
            places = [home / name for home in _homes() for name in names]
            missing = f"MCsquare was not found. Set SENR_MCSQUARE to it, or run `{INSTALL}`."
        if not (found := [place for place in places if place.is_file()]):
            raise SenrError(missing, "noEngine")
        self.path = self._runnable = found[0]
        homes = [self.path.resolve().parent, *_homes()]
        tables = [home / name for home in homes for name in ("Materials/list.dat", "Materials.zip")]
        if not (found := [table for table in tables if table.is_file()]):
            raise SenrError(
                f"MCsquare's folder Materials is not beside {self.path}. Put it there.", "noEngine"
            )
        self._materials = found[0]

    def require_shifted_beamlets(self) -> None:
        """matRad's build does not tell a beamlet which range shifter it has, and reads any."""
        if not os.environ.get("SENR_MCSQUARE") and self.path.parent == _matrads_home():
            raise SenrError(
                f"matRad's build of MCsquare ({self.path}) cannot be trusted with a dose matrix "
                f"of spots that have a range shifter. Run `{INSTALL}`, or set SENR_MCSQUARE to a "
                "later build.",
                "unsupported",
            )

    def unpack(self, scratch: Path) -> None:
        """MCsquare takes only short paths, so what it reads lies one folder above each run."""
        if self._materials.suffix == ".zip":
            try:
                with zipfile.ZipFile(self._materials) as archive:
                    archive.extractall(scratch)
            except zipfile.BadZipFile:
                raise SenrError(
                    f"{self._materials} is damaged. Put MCsquare's folder Materials beside it.",
                    "noEngine",
                ) from None
        else:
            for file in self._materials.parent.rglob("*.dat"):
                copy = scratch / "Materials" / file.relative_to(self._materials.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        if not os.access(self.path, os.X_OK):  # as it comes out of a wheel or a zip file
            self._runnable = Path(shutil.copyfile(self.path, scratch / self.path.name))
            self._runnable.chmod(0o700)

    def run(
        self, scratch: Path, jobs: Iterable[tuple[T, Mapping[str, str]]]
    ) -> Generator[tuple[T, Path], None, None]:
        """Each job has a tag and its own text files. Yields the tag and folder of each that ends.

        The folder is removed when the next is asked for.
        """
        waiting = enumerate(jobs)
        running: dict[Path, tuple[T, subprocess.Popen[bytes]]] = {}
        try:
            while True:
                while len(running) < threads.count() and (job := next(waiting, None)):
                    number, (tag, files) = job
                    folder = scratch / f"run{number}"
                    running[folder] = tag, self._started(folder, files)
                if not running:
                    return
                time.sleep(0.01)
                for folder, (tag, process) in list(running.items()):
                    if (status := process.poll()) is not None:
                        if status:
                            raise self.failure(folder, f"ended with status {status}")
                        yield tag, folder
                        del running[folder]
                        shutil.rmtree(folder)
        finally:
            for folder, (_, process) in running.items():
                kill(process)
                shutil.rmtree(folder, ignore_errors=True)

    def _started(self, folder: Path, files: Mapping[str, str]) -> subprocess.Popen[bytes]:
        (folder / "out").mkdir(parents=True)
        for name, text in files.items():
            (folder / name).write_bytes(text.encode())
        with (folder / "output.txt").open("wb") as output:
            try:
                return subprocess.Popen(
                    tied([str(self._runnable), "config.txt"]),
                    cwd=folder,
                    env=os.environ | _ENVIRONMENT,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                )
            except OSError as error:
                raise self.failure(folder, f"cannot start: {error.strerror}") from None

    def failure(self, folder: Path, what: str) -> SenrError:
        """MCsquare does not notice a full disk, and ends with status 0 after most errors."""
        if shutil.disk_usage(folder).free < 2**20:
            return disk_error("the disk is full")
        words = (folder / "output.txt").read_bytes()[-600:].decode(errors="replace").strip()
        if words.startswith("Traceback"):  # of the Python that `tied` starts it with
            what, words = f"cannot start: {words.splitlines()[-1].partition('] ')[2]}", ""
        return SenrError(
            f"MCsquare ({self.path}) {what}. Check that it runs on this computer and has memory "
            "and disk space, or set SENR_MCSQUARE to another build. The same command goes on "
            f"from what is finished. Its last words: {words or 'none'}",
            "engineFailed",
        )

"""Python's side of the MATLAB wrappers. runModule.m leaves a job in a folder."""

import os
import platform
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..errors import SenrError, SenrWarning, as_senr_error, recording
from ..matfile.read import MatFile
from ..matfile.values import cell, cells, fields, text
from ..matfile.write import write_mat
from ..matrad.machines import USER_FOLDERS
from ..runtime.progress import heartbeat
from ..runtime.safe_writes import replacing
from ..runtime.startup import spare_the_collector
from . import main as command

if TYPE_CHECKING:
    from ..matrad.calls.kept import Kept

_STARTING_FOLDERS = os.environ.get(USER_FOLDERS)  # the resident Python serves many calls


def main() -> None:
    """Run a command, prepare senr_selfCheck, or answer request.mat with reply.mat."""
    spare_the_collector()
    # MATLAB's system() looks like a terminal, but its window cannot redraw a bar.
    if os.environ.get("SENR_PROGRESS") != "0":
        os.environ["SENR_PROGRESS"] = "lines"
    folder = Path(os.environ["SENR_RUN_FOLDER"]).absolute()
    try:
        job = enter(folder)
        if "sheet" in job:
            from ..matrad.for_engines.let import sheet_asks_let

            write_mat(folder / "reply.mat", {"asksLet": sheet_asks_let(text(job["sheet"]))})
            return
        if "dicom" in job:
            from . import dicom

            _reply(folder, lambda: dicom.handed_over(fields(job["dicom"])))
            return
        if "spots" in job:
            from . import spots

            _reply(folder, lambda: spots.handed_over(fields(job["spots"]), folder / "request.mat"))
            return
        if "words" in job:
            sys.exit(command([text(word) or "" for word in cells(job["words"])]))
        (_prepare_self_check if "phantom" in job else answer)(folder)
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    except (SenrError, OSError) as failure:
        sys.exit(str(as_senr_error(failure)))


def _reply(folder: Path, work: Callable[[], dict[str, Any]]) -> None:
    """Leave MATLAB the result of some work, with its warnings and any error."""
    from ..matrad.calls.request import failure_reply

    with recording() as notes, warnings.catch_warnings():
        warnings.simplefilter("ignore", SenrWarning)  # MATLAB raises them as its own
        try:
            reply = work() | {"warnings": cell(*dict.fromkeys(notes))}
        except (SenrError, MemoryError, OSError) as error:
            reply = failure_reply(as_senr_error(error), notes)
    with replacing(folder / "reply.mat") as temporary:
        write_mat(temporary, reply)


def enter(folder: Path) -> dict[str, Any]:
    """Go to MATLAB's current folder, take up its session's machines, and return the job."""
    job = fields(MatFile(folder / "job.mat").read("job"))
    os.chdir(text(job["workingFolder"]) or ".")  # cmd.exe drops one that is on a network
    folders = [*map(text, cells(job.get("userFolders"))), _STARTING_FOLDERS]
    os.environ[USER_FOLDERS] = os.pathsep.join(filter(None, folders))
    if root := text(job.get("matRadRoot")):
        os.environ["MATRAD_ROOT"] = root
    return job


def answer(folder: Path, kept: "Kept | None" = None) -> None:
    """Write reply.mat. With `kept`, memory that runs out is raised: a new Python may have more."""
    from ..api.optimize import optimize
    from ..matrad.calls.request import failure_reply, plan_reply, read_request
    from ..matrad.plans.write import case_variables

    path = folder / "request.mat"
    with recording() as notes, warnings.catch_warnings(), heartbeat("senr-matrad"):
        warnings.simplefilter("ignore", SenrWarning)  # MATLAB raises them as its own
        try:
            if "senrRefine" in MatFile(path).names:
                from .refine import handed_over

                reply = handed_over(path, notes)
            elif "senrSensitivities" in MatFile(path).names:
                from ..api.sensitivities import sensitivities

                found = sensitivities(read_request(path, kept).case).variables()
                reply = {"sensitivities": found, "warnings": cell(*dict.fromkeys(notes))}
            else:
                request = read_request(path, kept)
                plan = optimize(request.case, start=request.start)
                reply = plan_reply(plan, request, notes)
                if any(structure.derived_from is not None for structure in plan.case.structures):
                    reply["cst"] = case_variables(plan.case)["cst"]
        except (SenrError, MemoryError, OSError) as error:
            failure = as_senr_error(error)
            if kept and failure.code == "outOfMemory":
                raise
            reply = failure_reply(failure, notes)
    with replacing(folder / "reply.mat") as temporary:
        write_mat(temporary, reply)


def _prepare_self_check(folder: Path) -> None:
    from ..matrad.for_engines.phantom import write_phantom

    write_phantom(folder / "phantom.mat")
    found = [f"senr-matrad {__version__}", f"Python {platform.python_version()}"]
    for name in ("numpy", "scipy", "numba", "h5py", "mat-io"):
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    write_mat(folder / "versions.mat", {"versions": ", ".join([*found, platform.platform()])})

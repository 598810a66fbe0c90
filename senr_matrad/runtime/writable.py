"""We replace only what we wrote, and find out before the long work what cannot be written."""

import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import SenrError


class Kind(NamedTuple):
    """A kind of output, such as "a plan", and the test that a file is one that we wrote."""

    name: str
    is_ours: Callable[[Path], bool]


NEW_FILE = Kind("an empty file", lambda path: False)


def require_writable(path: Path, inputs: Sequence[Path] = (), kind: Kind = NEW_FILE) -> None:
    """Refuse a folder, an input, a file that is not our `kind`, or a place that is not writable."""
    if path.is_dir():
        raise SenrError(f"The output {path} is a folder. Give a file name.", "cannotWrite")
    for given in inputs:
        files = _export_files(given) if given.is_dir() else [given]
        if path.exists() and any(file.exists() and path.samefile(file) for file in files):
            raise SenrError(
                f"The output {path} is also an input, and inputs are never overwritten. "
                "Choose another name.",
                "cannotWrite",
            )
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise SenrError(
            f"The output {path} is read-only or not a plain file. Choose another name.",
            "cannotWrite",
        )
    if path.exists() and not may_replace(path, kind):
        raise SenrError(
            f"{path} is in the way. Only {kind.name} as senr-matrad wrote it is replaced there, "
            "and this file is not one. Move it, or choose another name for the output.",
            "cannotWrite",
        )
    if not path.parent.is_dir():
        raise SenrError(
            f"The folder {path.parent} does not exist. Make it, or choose another.", "cannotWrite"
        )
    # On Windows, tempfile takes a denied access for a clash of names, and tries on for hours.
    probe = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _cannot_write(path.parent, error) from None


def may_replace(path: Path, kind: Kind) -> bool:
    """Whether a file is ours and of this kind, or empty, as one from `mktemp` is."""
    try:
        return path.is_file() and (path.stat().st_size == 0 or kind.is_ours(path))
    except (SenrError, OSError):  # what cannot be read cannot be shown to be ours
        return False


def start_of(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def prepare_folder(folder: Path, files: Mapping[str, Kind], inputs: Sequence[Path] = ()) -> None:
    """Make `folder`, and check each file that is to go into it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _cannot_write(folder, error) from None
    for name, kind in files.items():
        require_writable(folder / name, inputs, kind)


def _export_files(folder: Path) -> list[Path]:
    return [folder / "case.mat", folder / "nominal.mat", *folder.glob("scenario_*.mat")]


def _cannot_write(folder: Path, error: OSError) -> SenrError:
    return SenrError(
        f"Nothing can be written in {folder}: {error.strerror}. Choose another folder.",
        "cannotWrite",
    )

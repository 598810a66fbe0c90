"""Finished work, kept until a command has ended well, so that the same command resumes."""

import getpass
import hashlib
import os
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError, write_cure

_FREE_SPACE = (
    "Free some space there, and the same command goes on from what is finished. Or set TMPDIR (on "
    "Windows TMP) to another folder."
)


def disk_error(reason: str, cure: str = _FREE_SPACE) -> SenrError:
    return SenrError(
        f"The dose engine cannot work in {tempfile.gettempdir()}: {reason}. {cure}", "cannotWrite"
    )


@contextmanager
def writing() -> Iterator[None]:
    """For work among the temporary files."""
    try:
        yield
    except OSError as error:
        raise disk_error(error.strerror or str(error), write_cure(error, _FREE_SPACE)) from None


def key_of(*inputs: str | bytes) -> str:
    """A name for the work that these inputs ask for."""
    digests = (hashlib.sha256(p.encode() if isinstance(p, str) else p).digest() for p in inputs)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:32]


class Store:
    """Arrays by key, in a folder of the user's own among the temporary files."""

    def __init__(self, engine: str) -> None:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        self.folder = Path(tempfile.gettempdir(), f"senr-{engine}-{user}")
        with writing():
            self.folder.mkdir(mode=0o700, exist_ok=True)
        if hasattr(os, "getuid") and self.folder.lstat().st_uid != user:
            raise SenrError(
                f"{self.folder} belongs to another user. Set TMPDIR to another folder.",
                "cannotWrite",
            )
        self._used: dict[Path, None] = {}  # in order

    def _path(self, key: str) -> Path:
        self._used[path := self.folder / f"{key}.npz"] = None
        return path

    def get(self, key: str) -> dict[str, Any] | None:
        """None if it is absent or damaged."""
        try:
            with self._path(key).open("rb") as file, np.load(file) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, arrays: Mapping[str, Any]) -> None:
        """A failure leaves what the key had before."""
        partial = self.folder / f"{key}.{os.getpid()}.partial"
        try:
            with partial.open("wb") as file:
                np.savez(file, **arrays)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def clear(self, first: int = 0) -> None:
        """Remove what was asked for or put here, but for the `first` keys."""
        for path in list(self._used)[first:]:
            del self._used[path]
            with suppress(OSError):
                path.unlink()

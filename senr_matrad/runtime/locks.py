"""One writer for a folder. The system holds the lock, so it ends with a run that crashes."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SenrError
from .writable import prepare_folder

_NAME = ".senr-lock"


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make `folder`, and refuse it to other runs during the block. A new, unused one is removed."""
    made = [place for place in (folder, *folder.parents) if not os.path.exists(place)]
    prepare_folder(folder, [_NAME])
    path = folder / _NAME
    with path.open("ab") as file:
        if not _locked(file.fileno(), path):
            raise SenrError(
                f"Another run is writing into {folder}. Wait until it ends, or choose another "
                "folder.",
                "cannotWrite",
            )
        try:
            yield
        finally:
            if sys.platform == "win32":  # where an open file cannot be removed
                file.close()
            with suppress(OSError):
                path.unlink()
                for place in made:
                    place.rmdir()


def _locked(descriptor: int, path: Path) -> bool:
    """False if another run has the lock. A file system that has no locks refuses nobody."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A run that has just ended may have removed the file that was opened.
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT)

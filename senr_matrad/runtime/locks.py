"""One writer for a folder. The system holds the lock, so it ends with a run that crashes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SenrError
from .writable import Kind, prepare_folder

LOCK_NAME = ".senr-lock"
_LOCK_FILE = Kind("a lock", lambda path: True)  # the name is ours alone


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make `folder`, and refuse it to other runs during the block. A new, unused one is removed."""
    from filelock import FileLock, Timeout

    made = [place for place in (folder, *folder.parents) if not os.path.exists(place)]
    path = folder / LOCK_NAME
    prepare_folder(folder, {LOCK_NAME: _LOCK_FILE})
    lock = FileLock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise SenrError(
            f"Another run is writing into {folder}. Wait until it ends, or choose another folder.",
            "cannotWrite",
        ) from None
    try:
        yield
    finally:
        # Removed while it is held, so that it cannot be the next run's lock.
        with suppress(OSError):  # Windows refuses that, and there the release removes it
            path.unlink()
        lock.release()
        with suppress(OSError):
            for place in made:
                place.rmdir()

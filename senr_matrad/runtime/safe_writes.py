"""Write a file so that it is either whole or not changed at all."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SenrError, write_cure
from .writable import NEW_FILE, Kind, require_writable


@contextmanager
def replacing(path: Path, inputs: Sequence[Path] = (), kind: Kind = NEW_FILE) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if the block ends well."""
    require_writable(path, inputs, kind)
    target = path.resolve()  # a link stays a link
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            partial.chmod(target.stat().st_mode & 0o777)
        partial.replace(target)
    except OSError as error:
        cure = write_cure(error, "Free some space, or choose another folder.")
        raise SenrError(
            f"{path} could not be written: {error.strerror or error}. An earlier file of that "
            f"name is intact. {cure}",
            "cannotWrite",
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()

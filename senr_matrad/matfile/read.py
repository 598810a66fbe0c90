"""Open a .mat file of any version, or say what is wrong with it."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import SenrError
from . import v5
from .values import Damaged, Outline

_SAVE = "save('-v7', 'case.mat', 'ct', 'cst', 'pln', 'stf', 'dij')"
_OCTAVE_FORMATS = {
    b"# Created by Octave": "text",
    b"# name:": "text",
    b"Octave-1-": "binary",
    b"\x1f\x8b": "gzip",
    b"\x89HDF": "HDF5",
}


class MatFile:
    """The variables of one file, read one at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise SenrError(f"{path} {cause}. Check the name and the folder.", "noFile")
        with self._reading():
            self._file = self._opened()
        self.names: list[str] = self._file.names

    def _opened(self) -> Any:
        with self.path.open("rb") as file:
            head = file.read(128)
        if head[124:] in (b"\0\1IM", b"\1\0MI"):
            return v5.File(self.path)
        if head[124:] in (b"\0\2IM", b"\2\0MI"):
            from . import v73

            return v73.File(self.path)
        if head.startswith(b"MATLAB") or not head:
            raise Damaged("its header is cut short or broken")
        if forms := [form for start, form in _OCTAVE_FORMATS.items() if head.startswith(start)]:
            what = f"in Octave's {forms[0]} format. Load it in Octave, then"
        elif _is_version_4(self.path, head):
            what = "a .mat file of version 4, which holds no structs or cells. Save the case with"
        else:
            what = "not a .mat file of version 5 to 7.3. Write one with"
        raise SenrError(f"{self.path} is {what} {_SAVE}.", "badFormat")

    def read(self, name: str, objects: bool = True, only: Collection[str] = ()) -> Any:
        """One variable. Without `objects`, classdef objects in it are left empty.

        Of a struct, the fields that are not in `only` may be left out, if that names any.
        """
        with self._reading():
            value, has_objects = self._file.read(name, only)
            if objects and has_objects:
                if not find_spec("matio"):
                    raise SenrError(
                        f"{name} in {self.path} holds MATLAB objects, and reading those needs the "
                        "package mat-io. Run `pip install mat-io`, which needs a C compiler from "
                        f"Python 3.14 on. Or set {name} = senr.plain({name}) in MATLAB, which "
                        "turns objects into structs, and save it again.",
                        "badFormat",
                    )
                from .objects import with_objects  # slow to import, so only where needed

                value = with_objects(self.path, name)
            return value

    def outline(self, name: str) -> Outline:
        """A look at a variable that may not be needed, so that it is not read and cannot fail."""
        with suppress(SenrError), self._reading():
            return self._file.outline(name)
        return Outline()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (SenrError, MemoryError):
            raise
        except PermissionError:
            raise SenrError(
                f"{self.path} may not be read. Check its permissions.", "noFile"
            ) from None
        except Exception as error:  # the readers raise all kinds on a broken file
            raise SenrError(
                f"{self.path} is damaged or truncated: {error}. Save or copy it again.", "badFile"
            ) from None


def _is_version_4(path: Path, head: bytes) -> bool:
    from scipy.io import whosmat

    with suppress(Exception):  # version 4 has no signature, so any file may look like its start
        return 0 in head[:4] and bool(whosmat(path, appendmat=False))
    return False

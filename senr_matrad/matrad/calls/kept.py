"""The large parts of MATLAB's requests, which are kept from one call to the next.

MATLAB's setApart.m puts a name in the place of each large array of dij and ct, and sends the
array in a file of that name unless an earlier call has. A name never stands for two values.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SenrError
from ...matfile.read import MatFile
from ...matfile.values import cells, fields, is_cell, text
from ...model.case import Case
from ...model.derived import Derived, are_equal
from ..variables.dij import MatrixReader
from ..variables.pyradplan_files import as_matrads

_HEADER_BYTES = 128  # of a .mat file, with the date


class MissingPart(Exception):
    """MATLAB takes a part for kept that this process has never had, or has dropped."""


class Kept:
    """What the last request used, and nothing older."""

    def __init__(self) -> None:
        self._parts: dict[str, Any] = {}
        self._stf: tuple[bytes, Any] = b"", None
        self._derived: Derived | None = None

    def put_back(self, variables: dict[str, Any], folder: Path) -> None:
        """Complete the variables of the request in `folder`."""
        places = [
            (array, k, name)
            for role in ("dij", "ct")
            for array in fields(variables.get(role)).values()
            if is_cell(array)
            for k, value in np.ndenumerate(array)
            if (name := text(fields(value).get("senrPart")))
        ]
        names = {name for _, _, name in places}
        if not names.issuperset(self._parts):
            self.forget_derived()
            self._parts = {name: part for name, part in self._parts.items() if name in names}
        for array, k, name in places:
            if name not in self._parts:
                self._parts[name] = _read_part(folder / f"{name}.mat")
            array[k] = self._parts[name]
        if (path := folder / "stf.mat").exists():
            # Its thousands of small arrays are slow to compare in MATLAB, and slow to read here.
            if (given := path.read_bytes()[_HEADER_BYTES:]) != self._stf[0]:
                self._stf = given, as_matrads("stf", MatFile(path).read("stf"))
            variables["stf"] = self._stf[1]

    def taken_up(self, case: Case) -> Case:
        """The case with what was derived from the last one, if their matrices are equal."""
        if self._derived is not None and are_equal(self._derived.matrix, case.matrix):
            case = replace(case, matrix=self._derived.matrix, derived=self._derived)
        self._derived = case.derived
        return case

    def forget_derived(self) -> None:
        """Keep only what MATLAB has sent."""
        self._derived = None


def _read_part(path: Path) -> Any:
    if not path.exists():
        raise MissingPart(path.stem)
    file = MatFile(path)
    if "dij" not in file.names:
        return file.read("value")
    value = cells(fields(file.read("dij"))["physicalDose"])[0]
    try:
        return MatrixReader(file, signed=False).matrix(value, "A matrix of dij")
    except SenrError as error:
        if error.code == "outOfMemory":
            raise
    # It is kept unchecked, so that the reader of each request judges it, and names it.
    if not fields(value):
        return value
    return sparse.csc_array(MatrixReader(file, signed=True).matrix(value, "A matrix of dij"))

"""MATLAB values in the form that scipy.io.loadmat gives, and how to look into them.

Numbers are arrays, cells are object arrays, and structs are record arrays or dicts. An object
counts as a struct of its properties, with its class in ``className``.
"""

import math
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ..errors import SenrError
from ..runtime.arrays import Floats, Ints
from ..runtime.memory import require_memory

MOST_NESTED = 40
MOST_VALUES = 5_000_000  # arrays, cells and fields in one variable


class Damaged(Exception):
    """A file breaks its format. The message says how."""


class Columns(NamedTuple):
    """A sparse matrix as a file holds it, not yet checked. `checked_matrix` takes it as CSC."""

    data: Floats
    indices: Ints
    indptr: Ints
    shape: tuple[int, int]
    ndim: int = 2
    format: str = "csc"

    @property
    def dtype(self) -> Any:
        return self.data.dtype


class Outline(NamedTuple):
    """What a variable's header tells: its fields if it is a struct, its shape if a cell array."""

    fields: tuple[str, ...] = ()
    cell_shape: tuple[int, ...] = ()


class Budget:
    """The limits on one variable, checked before its contents are allocated."""

    def __init__(self, name: str) -> None:
        self.name, self._values = name, 0

    def enter(self, depth: int, values: int = 1) -> None:
        self._values += values
        if depth > MOST_NESTED or self._values > MOST_VALUES:
            raise SenrError(
                f"The variable {self.name} is nested over {MOST_NESTED} deep, or has over "
                f"{MOST_VALUES:,} parts. Remove what matRad did not put there, and save it again.",
                "tooLarge",
            )

    def allocate(self, size_bytes: float) -> None:
        require_memory(size_bytes, f"The variable {self.name}")


def records(value: Any) -> list[dict[str, Any]]:
    """Each element of a struct array; none for what is no struct."""
    if isinstance(value, dict):
        return [value]
    if isinstance(value, np.ndarray) and (names := value.dtype.names):
        return [dict(zip(names, row, strict=True)) for row in value.ravel("F").tolist()]
    return []


def fields(value: Any) -> dict[str, Any]:
    """The fields of a single struct; none for anything else."""
    found = records(value)
    return found[0] if len(found) == 1 else {}


def is_cell(value: Any) -> TypeGuard[NDArray[Any]]:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_empty(value: Any) -> bool:
    return value is None or 0 in getattr(value, "shape", ())


def cells(value: Any) -> list[Any]:
    """The contents of a cell array; any other value stands for a cell of itself."""
    if is_empty(value):
        return []
    return list(value.ravel("F")) if is_cell(value) else [value]


def cell(*contents: Any) -> Any:
    """A row of cells."""
    out = np.empty((1, len(contents)), object)
    for i, content in enumerate(contents):
        out[0, i] = content
    return out


def text(value: Any) -> str | None:
    """A char array or string, also inside a cell; None for anything else."""
    if is_cell(value) and value.size == 1:
        return text(value.item())
    if isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size <= 1:
        return str(value.item()) if value.size else ""
    return value if isinstance(value, str) else None


def numbers(value: Any, name: str, size: int | None = None) -> Floats:
    """Real numbers, flat in MATLAB's order. `name` is for the refusal."""
    array = None if value is None or isinstance(value, Columns) else np.asarray(value)
    if array is None or array.dtype.kind not in "fiub":
        raise SenrError(f"{name} is missing or does not hold real numbers. Set it as matRad does.")
    if size is not None and array.size != size:
        raise SenrError(f"{name} has {array.size} numbers. Give {size}.", "mismatch")
    return array.ravel("F").astype(float, copy=False)


def number(value: Any, name: str, default: float | None = None) -> float:
    """One number that is not NaN, or `default` where there is none."""
    if type(value) is np.ndarray and value.size == 1 and value.dtype.kind == "f":
        found = float(value.item())  # the short way, for the thousands of these in an stf
    elif default is not None and is_empty(value):
        return default
    else:
        found = float(numbers(value, name, 1)[0])
    if math.isnan(found):
        raise SenrError(f"{name} is NaN. Give a number.")
    return found

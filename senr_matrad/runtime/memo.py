"""Keep what was derived from a matrix for as long as the matrix lives, so re-plans skip it."""

import weakref
import zlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_kept: dict[int, dict[str, tuple[Hashable, Any]]] = {}


def remembered(owner: object, name: str, inputs: Hashable, compute: Callable[[], T]) -> T:
    """`compute()`, or its last result under `name` if `inputs` are the same as they were then."""
    if id(owner) not in _kept:
        _kept[id(owner)] = {}
        weakref.finalize(owner, _kept.pop, id(owner), None)
    slots = _kept[id(owner)]
    if name not in slots or slots[name][0] != inputs:
        slots.pop(name, None)  # frees the old result before the new one is made
        slots[name] = (inputs, compute())
    return slots[name][1]


def forget(owner: object) -> None:
    """Drop all that is remembered for `owner`."""
    _kept.get(id(owner), {}).clear()


def fingerprint(*values: Any) -> Hashable:
    """Stands for arrays, numbers and None among `inputs`, and changes with any one entry."""
    arrays = (np.ascontiguousarray(np.nan if value is None else value) for value in values)
    return tuple((array.shape, array.dtype.str, zlib.crc32(array.data)) for array in arrays)

"""Have a case that was read again share its unchanged values with the one before.

What planning derives from a case is remembered for as long as its inputs are the same objects.
Values are compared whole, so nothing is shared that differs in a single number.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime.memo import forget
from .case import Case, Source


def reuse(case: Case, earlier: Case) -> None:
    """Put into a new `case` those objects of `earlier` that equal its own."""
    _shared(case, earlier)
    still_used = {id(owner) for owner in _owners(case)}
    for owner in _owners(earlier):
        if id(owner) not in still_used:
            forget(owner)


def forget_all(value: Any) -> None:
    """Drop what was derived from a case or a matrix."""
    for owner in _owners(value):
        forget(owner)


def _shared(new: Any, old: Any) -> Any:
    """`old` if it equals `new`; otherwise `new`, with those parts of `old` that equal its own."""
    if new is old or type(new) is not type(old) or isinstance(new, Source):
        return new
    if is_dataclass(new):
        names = [field.name for field in fields(new)]
        for name in names:
            object.__setattr__(new, name, _shared(getattr(new, name), getattr(old, name)))
        same = all(getattr(new, name) is getattr(old, name) for name in names)
    elif type(new) in (tuple, list):
        new = type(new)([*map(_shared, new, old), *new[len(old) :]])
        same = len(new) == len(old) and all(a is b for a, b in zip(new, old, strict=True))
    elif type(new) is dict:
        new = {key: _shared(value, old.get(key)) for key, value in new.items()}
        same = list(new) == list(old) and all(new[key] is old[key] for key in new)
    elif isinstance(new, sparse.csc_array):
        arrays = ((getattr(new, n), getattr(old, n)) for n in ("indptr", "data", "indices"))
        same = new.shape == old.shape and all(_equal(*pair) for pair in arrays)
    elif isinstance(new, np.ndarray):
        same = _equal(new, old)
    else:
        same = isinstance(new, str | int | float | np.number) and new == old
    return old if same else new


def _equal(new: Any, old: Any) -> bool:
    if new.dtype != old.dtype or new.dtype.kind not in "fiub":
        return False
    bits = f"u{new.itemsize}"  # so that NaN equals NaN
    return np.array_equal(new.view(bits), old.view(bits))


def _owners(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _owners(each)
    elif sparse.issparse(value):
        yield value
    elif is_dataclass(value) and not isinstance(value, Source):
        yield value
        yield from _owners([getattr(value, field.name) for field in fields(value)])

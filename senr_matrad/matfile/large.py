"""Arrays of a CT's size, which are never held twice, nor wider than their numbers need."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

LARGE = 2**20  # elements

# MATLAB's doubles, held in single precision because none loses a bit by it. They are written back
# as doubles. A CT in whole Hounsfield units so takes half the memory.
_NARROWED = np.dtype(np.float32, metadata={"class": "double"})


@dataclass(frozen=True)
class Streamed:
    """An array that is made only as it is written.

    `runs` gives rising, disjoint runs of its elements in MATLAB's order, each as the place of its
    first element and the values. All other elements are zero.
    """

    shape: tuple[int, ...]
    dtype: Any
    runs: Callable[[], Iterable[tuple[int, Any]]]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        flat = np.zeros(math.prod(self.shape), dtype or self.dtype)
        for first, values in self.runs():
            flat[first : first + values.size] = values
        return flat.reshape(self.shape, order="F")


def filled(shape: tuple[int, ...], dtype: Any, chunks: Iterable[Any]) -> Any:
    """An array of MATLAB's class `dtype`, from its elements in MATLAB's order."""
    narrowing = np.dtype(dtype) == np.float64 and len(shape) > 2
    flat, first = np.empty(math.prod(shape), _NARROWED if narrowing else dtype), 0
    for chunk in chunks:
        span = slice(first, first + chunk.size)
        with np.errstate(over="ignore", invalid="ignore"):
            flat[span] = chunk
        if narrowing and not _is_same(flat[span], chunk):
            narrow, flat, narrowing = flat, np.empty(flat.size), False
            flat[:first], flat[span] = narrow[:first], chunk
            del narrow
        first = span.stop
    return flat.reshape(shape, order="F")


def _is_same(ours: Any, given: Any) -> bool:
    return bool((same := ours == given).all() or (same | np.isnan(ours)).all())


def class_of(array: Any) -> Any:
    """The type that an array has in MATLAB."""
    return np.dtype(float) if array.dtype.metadata == _NARROWED.metadata else array.dtype


def storage_of(flat: Any) -> Any:
    """The smallest type that holds an array exactly. MATLAB stores whole doubles so too."""
    if class_of(flat) != np.float64:
        return flat.dtype
    kinds: list[Any] = [np.int16, np.int32]
    for first in range(0, flat.size, LARGE // 16):
        chunk = flat[first : first + LARGE // 16]
        with np.errstate(invalid="ignore"):
            while kinds and not (chunk.astype(kinds[0]) == chunk).all():
                del kinds[0]
    return np.dtype(kinds[0] if kinds else float)

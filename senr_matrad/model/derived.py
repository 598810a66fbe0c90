"""The owner of all that is worked out from a case and kept for its next plan."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")


class Derived:
    """Results that were made from one dose matrix, each under a name.

    Copies of a case share this object for as long as they share the matrix. A result is handed out
    again only for equal inputs. Threads may share it too: each gets the result that it made or
    checked itself, whatever another has stored since.
    """

    def __init__(self, matrix: sparse.csc_array) -> None:
        self.matrix = matrix
        self._results: dict[str, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Derived, (self.matrix,)  # results are large, and can be made again

    def get(self, name: str, inputs: Any, make: Callable[[], T]) -> T:
        """The result under `name` if it is for these `inputs`, and otherwise `make()`."""
        return self.update(name, inputs, lambda kept: make() if kept is None else kept)

    def update(self, name: str, inputs: Any, make: Callable[[Any], T]) -> T:
        """Keep and return ``make(kept)``, where `kept` is the result for these inputs or None."""
        record = _record(inputs)
        earlier, kept = self._results.get(name, (None, None))
        if not are_equal(earlier, record):
            kept = None
            self._results.pop(name, None)  # frees the old result before the new one is made
        result = make(kept)
        self._results[name] = record, result
        return result

    def take_over(self, other: "Derived") -> None:
        """Add the results that another owner has for the same matrix."""
        self._results = other._results | self._results

    def clear(self) -> None:
        """Free the memory of all results."""
        self._results.clear()


def _record(value: Any) -> Any:
    """What inputs are now. An array is reduced to its checksum, so a change in place shows too."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, zlib.crc32(np.ascontiguousarray(value).data)
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.items())
    return [_record(each) for each in value] if isinstance(value, list | tuple) else value


def are_equal(first: Any, second: Any) -> bool:
    """For records of inputs, and for sparse matrices, which are compared whole."""
    if first is second:
        return True
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(are_equal, first, second))
    if sparse.issparse(first) or sparse.issparse(second):
        return (
            all(getattr(each, "format", "") == "csc" for each in (first, second))
            and first.shape == second.shape
            and all(
                np.array_equal(getattr(first, name), getattr(second, name))
                for name in ("indptr", "data", "indices")
            )
        )
    return bool(first == second)

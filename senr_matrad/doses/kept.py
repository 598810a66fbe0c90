"""Whole doses, kept so that none is calculated twice."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..model.error_sets import Error, ErrorSet
from ..runtime.arrays import Floats, Ints
from .protocol import Parts

Calculate = Callable[[Floats, ErrorSet, Sequence[str]], Iterator[Parts]]


class KeptDoses:
    """The doses of the last weights, in the voxels that have any. `calculate` gives whole ones."""

    def __init__(self, calculate: Calculate, grid_size: int) -> None:
        self._calculate, self._grid_size = calculate, grid_size
        self._weights: Floats = np.zeros(0)
        self._kept: dict[Error, tuple[Ints, Parts]] = {}

    def has(self, weights: Floats, errors: ErrorSet, parts: Sequence[str]) -> bool:
        is_same = np.array_equal(weights, self._weights)
        return is_same and not self._missing(errors, parts)

    def _missing(self, errors: ErrorSet, parts: Sequence[str]) -> list[Error]:
        kept = self._kept
        return [e for e in dict.fromkeys(errors) if e not in kept or parts - kept[e][1].keys()]

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        """See `DoseModel`."""
        if not np.array_equal(weights, self._weights):
            self._weights, self._kept = weights.copy(), {}
        kept, missing = self._kept, self._missing(errors, parts)
        calculated = self._calculate(weights, ErrorSet.of(missing), parts)
        for error in errors:
            if missing and error == missing[0]:
                kept[missing.pop(0)] = _without_zeros(next(calculated))
            dosed, values = kept[error]
            yield {name: self._spread(dosed, values[name], voxels) for name in parts}

    def _spread(self, dosed: Ints, values: Floats, voxels: Ints | None) -> Floats:
        whole = np.zeros((len(values), self._grid_size))
        whole[:, dosed] = values
        return whole if voxels is None else whole[:, voxels]


def _without_zeros(whole: Parts) -> tuple[Ints, Parts]:
    has_dose = np.any([values.any(axis=0) for values in whole.values()], axis=0)
    dosed = np.flatnonzero(has_dose).astype(np.int32)
    return dosed, {name: values[:, dosed] for name, values in whole.items()}

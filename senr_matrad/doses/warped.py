"""Doses that the warp estimates from the nominal one."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..errors import SenrError
from ..influence.columns import dose_of
from ..model.case import Case
from ..model.error_sets import NEGLIGIBLE, Error, ErrorSet
from ..model.quantity import ALPHA, DOSE
from ..model.structures import contoured
from ..runtime.arrays import Bools, Floats, Ints
from ..warp.estimate import Estimator, farthest
from ..warp.tissues import Tissues, tissues_differ
from ..warp.view import density_of
from .protocol import Parts


def why_not_warped(case: Case) -> str:
    """What the case lacks for the warp, with the cure; empty if it lacks nothing."""
    try:
        density_of(case)
    except SenrError as error:
        return str(error)
    return ""


class Warp:
    """See `DoseModel`, and `Estimator` for `corrected` and `sampled`."""

    def __init__(self, case: Case, corrected: Bools | None = None, sampled: bool = False) -> None:
        self._case, self._corrected, self._sampled = case, corrected, sampled
        self._weights: Floats = np.zeros(0)
        self._estimators: dict[tuple[str, ...], Estimator] = {}
        self._reach = farthest()

    def covers(self, error: Error) -> bool:
        is_in_percent = error.scenario is None and abs(error.range_mm) < NEGLIGIBLE
        return is_in_percent and error.beam is None and self._is_possible

    def is_exact(self, error: Error) -> bool:
        return False

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        tissues = self._tissues if ALPHA in parts else None
        names = tuple(sorted({*parts, DOSE})) if tissues else tuple(parts)
        at = self._everywhere(weights) if voxels is None else voxels
        for values in self._estimator(weights, errors, names).doses(at, errors, self._sampled):
            found = dict(zip(names, values.reshape(len(names), len(weights), -1), strict=True))
            if tissues:
                found = tissues.put_back(found, at)
            if voxels is None:
                found = {name: self._whole(found[name], at) for name in parts}
            yield {name: found[name] for name in parts}

    def for_samples(self) -> "Warp | None":
        return Warp(self._case, self._corrected, sampled=True) if self._is_possible else None

    def _estimator(self, weights: Floats, errors: ErrorSet, names: tuple[str, ...]) -> Estimator:
        """One for errors as large as these and all earlier ones; kept, since it is slow to make."""
        reach = farthest(self._reach, errors)
        if reach != self._reach or not np.array_equal(weights, self._weights):
            self._estimators, self._reach, self._weights = {}, reach, weights.copy()
        if names not in self._estimators:
            part = self._tissues.taken_out if ALPHA in names and self._tissues else self._case.part
            matrices = [part(name) for name in names]
            self._estimators[names] = Estimator(
                self._case, weights, reach, self._corrected, matrices
            )
        return self._estimators[names]

    @cached_property
    def _is_possible(self) -> bool:
        return not why_not_warped(self._case)

    @cached_property
    def _tissues(self) -> Tissues | None:
        return Tissues(self._case) if tissues_differ(self._case) else None

    def _everywhere(self, weights: Floats) -> Ints:
        dosed = dose_of(self._case.matrix, weights.sum(axis=0)) > 0
        return np.flatnonzero(contoured(self._case) | dosed)

    def _whole(self, values: Floats, voxels: Ints) -> Floats:
        whole = np.zeros((len(values), self._case.grid.size))
        whole[:, voxels] = values
        return whole

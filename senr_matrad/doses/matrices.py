"""Doses from a case's own matrices: the nominal one, and those of its scenarios."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..influence.columns import dose_of
from ..model.case import Case
from ..model.error_sets import Error, ErrorSet
from ..runtime.arrays import Floats, Ints
from .kept import KeptDoses
from .protocol import Parts
from .scenario_matrices import trusted_matrix


class Matrices:
    """See `DoseModel`. A scenario's matrices are loaded one at a time, and freed afterwards."""

    def __init__(self, case: Case) -> None:
        self._case, self._kept = case, KeptDoses(partial(_calculated, case), case.grid.size)

    def covers(self, error: Error) -> bool:
        return _is_nominal(error) or self._case.scenario_for(error) is not None

    def is_exact(self, error: Error) -> bool:
        return True

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        return self._kept.doses(weights, errors, voxels, parts)

    def for_samples(self) -> None:
        return None


def _is_nominal(error: Error) -> bool:
    """Of all beams, or of one alone."""
    return error in (Error(), Error(beam=error.beam, alone=True))


def _calculated(
    case: Case, weights: Floats, errors: ErrorSet, parts: Sequence[str]
) -> Iterator[Parts]:
    def part(error: Error, name: str) -> Floats:
        scenario = None if _is_nominal(error) else case.scenario_for(error)
        matrix = trusted_matrix(case, scenario, name) if scenario else case.part(name)
        counted = weights if error.beam is None else case.beams[error.beam].only(weights)
        return np.array([dose_of(matrix, plan) for plan in counted])

    for error in errors:
        yield {name: part(error, name) for name in parts}

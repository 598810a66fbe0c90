"""The dose of several plans under errors: from the case's scenarios, else from the warp.

Doses stay on the dose grid. They reach the CT's grid only in the voxels that someone asks for.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..errors import SenrError, warn
from ..influence.stack import dose_of
from ..model.case import Case, Scenario
from ..model.interpolation import Lookup
from ..model.structures import contoured
from ..planning.scenario_matrices import trusted_matrix
from ..runtime.arrays import Floats, Ints
from ..warp.estimate import Estimator, farthest
from ..warp.view import density_of
from .errors import Error


@dataclass(frozen=True, eq=False)
class Dose:
    """Every plan's dose under one error, in some or all voxels of the dose grid."""

    _values: Floats  # (plans, voxels)
    _factor: float
    _lookup: Callable[[Ints], Lookup]
    _places: Callable[[Lookup], Ints]  # of a lookup's sources among the voxels

    def at(self, ct_voxels: Ints, plan: int, scale: float = 1.0, zeros: bool = True) -> Floats:
        """Total dose in Gy, RBE included, with the plan's weights times `scale`."""
        lookup = self._lookup(ct_voxels)
        return lookup(self._values[plan, self._places(lookup)] * (scale * self._factor), zeros)

    def on_grid(self, plan: int, scale: float = 1.0) -> Floats:
        """The same in the dose grid's own voxels."""
        return self._values[plan] * (scale * self._factor)


class Doses:
    """For `weights` of shape (plans, spots).

    `corrections`, of shape (plans, dose-grid voxels), are added as a `Case`'s correction is.
    """

    def __init__(self, case: Case, weights: Floats, corrections: Floats | None = None) -> None:
        self.case, self._weights, self._corrections = case, weights, corrections
        self._lookups: dict[int, tuple[Ints, Lookup]] = {}
        self._made: Estimator | None = None
        self._reach = farthest()

    def __len__(self) -> int:
        return len(self._weights)

    @cached_property
    def nominal(self) -> Dose:
        return self._calculated(None)

    @cached_property
    def can_estimate(self) -> bool:
        try:
            density_of(self.case)
        except SenrError as error:
            warn(f"Errors that have no scenario matrix are left out. {error}")
            return False
        return True

    def under(self, errors: Sequence[Error], within: Sequence[Ints] = ()) -> Iterator[Dose]:
        """The dose under each error; with `within`, only for those sets of CT voxels.

        A scenario's matrix is loaded once, and freed afterwards.
        """
        rows = np.array([error.row for error in errors if error.estimated])
        estimates = self.estimated(rows, within)
        for error in errors:
            yield next(estimates) if error.estimated else self._calculated(error.scenario)

    def estimated(
        self, rows: Floats, within: Sequence[Ints] = (), sampled: bool = False
    ) -> Iterator[Dose]:
        """The same from the warp alone, for rows of (x mm, y mm, z mm, range %)."""
        if not within:
            for values in self._estimator(rows).doses(self._everywhere, rows, sampled):
                whole = np.zeros((len(values), self.case.grid.size))
                whole[:, self._everywhere] = values
                yield self._dose(whole)
            return
        voxels = np.unique(np.concatenate([self._lookup(each).sources for each in within]))
        places = cache(lambda lookup: voxels.searchsorted(lookup.sources))
        for values in self._estimator(rows).doses(voxels, rows, sampled):
            yield self._dose(values, voxels, places)

    def estimates(self, ct_voxels: Ints, rows: Floats, sampled: bool = False) -> Iterator[Floats]:
        """For each of `rows`, the estimated dose at `ct_voxels`, shape (plans, voxels)."""
        for dose in self.estimated(rows, [ct_voxels], sampled):
            yield np.array([dose.at(ct_voxels, plan) for plan in range(len(self))])

    def _calculated(self, scenario: Scenario | None) -> Dose:
        matrix = self.case.matrix if scenario is None else trusted_matrix(self.case, scenario)
        return self._dose(np.array([dose_of(matrix, weights) for weights in self._weights]))

    def _dose(
        self,
        values: Floats,
        voxels: Ints | slice = slice(None),
        places: Callable[[Lookup], Ints] = lambda lookup: lookup.sources,
    ) -> Dose:
        if self._corrections is not None:
            values = np.maximum(values + self._corrections[:, voxels], 0)
        return Dose(values, self.case.rbe * self.case.fractions, self._lookup, places)

    def _lookup(self, ct_voxels: Ints) -> Lookup:
        """Kept with its array, so that no other array can take that one's id."""
        if id(ct_voxels) not in self._lookups:
            self._lookups[id(ct_voxels)] = ct_voxels, Lookup(self.case, ct_voxels)
        return self._lookups[id(ct_voxels)][1]

    def _estimator(self, rows: Floats) -> Estimator:
        """One that reaches as far as these errors; it is kept, since it takes a while to make."""
        reach = farthest(self._reach, rows)
        if self._made is None or (reach != self._reach).any():
            corrected = (
                None if self._corrections is None else np.abs(self._corrections).max(axis=1) > 0
            )
            self._made, self._reach = Estimator(self.case, self._weights, reach, corrected), reach
        return self._made

    @cached_property
    def _everywhere(self) -> Ints:
        dosed = dose_of(self.case.matrix, self._weights.sum(axis=0)) > 0
        return np.flatnonzero(contoured(self.case) | dosed)

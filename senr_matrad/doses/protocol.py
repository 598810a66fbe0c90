"""What every model of a plan's dose under errors offers."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from ..model.error_sets import Error, ErrorSet
from ..runtime.arrays import Floats, Ints

Parts = dict[str, Floats]  # one fraction's linear parts by name, each of shape (plans, voxels)


class DoseModel(Protocol):
    """For one CT phase of one case. Doses are on its dose grid, and linear in the weights."""

    def covers(self, error: Error) -> bool:
        """Whether it has a dose for this error."""

    def is_exact(self, error: Error) -> bool:
        """Whether that dose is calculated, and not estimated."""

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        """New arrays for each error in turn, at the sorted `voxels` or else on the whole grid.

        `weights` has the shape (plans, spots).
        """

    def for_samples(self) -> "DoseModel | None":
        """The model for the hundred or so errors of a probability goal; None if it is too slow."""

"""What `verify` reads of a dose: quantities at some voxels of some CT phases, all in one row."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.interpolation import Lookup
from ..model.quantity import DOSE, Quantity
from ..runtime.arrays import Floats, Ints
from .doses import Doses, has_density


class _Reading(NamedTuple):
    phase: int
    quantity: Quantity
    voxels: Ints
    columns: slice


class Readings:
    """A dose as one row of totals on the CT grid. `add` every reading before asking for rows."""

    def __init__(self, case: Case) -> None:
        self._case, self._all, self._size = case, list[_Reading](), 0

    def add(self, phase: int, quantity: Quantity, voxels: Ints) -> slice:
        """The columns that hold this reading. Several goals on one structure share theirs."""
        key = phase, quantity.name, quantity.above_gy
        for known in self._all:
            alike = (known.phase, known.quantity.name, known.quantity.above_gy) == key
            if alike and np.array_equal(known.voxels, voxels):
                return known.columns
        columns = slice(self._size, self._size + voxels.size)
        self._all.append(_Reading(phase, quantity, voxels, columns))
        self._size = columns.stop
        return columns

    @property
    def parts(self) -> set[str]:
        """The names of the linear parts that are needed."""
        return {name for reading in self._all for name in reading.quantity.parts}

    @property
    def are_plain(self) -> bool:
        """Whether the physical dose of a single phase is all that the readings need."""
        return self.parts == {DOSE} and not self._case.phases

    @cached_property
    def voxels(self) -> Ints:
        """Each column's voxel of the CT."""
        return np.concatenate([reading.voxels for reading in self._all])

    def calculated(self, doses: Iterable[Mapping[str, Floats]]) -> Floats:
        """A row for each dose, whose parts have the shape (phases, dose-grid voxels)."""
        pairs = [(reading, Lookup(self._case, reading.voxels)) for reading in self._all]

        def values(parts: Mapping[str, Floats], reading: _Reading, lookup: Lookup) -> Floats:
            own = [parts[name][reading.phase, lookup.sources] for name in reading.quantity.parts]
            return lookup(reading.quantity.at(lookup.sources).total(own))

        return np.array([np.concatenate([values(d, *pair) for pair in pairs]) for d in doses])

    def estimated(
        self, weights: Floats, correction: Floats | None, errors: ErrorSet
    ) -> tuple[Floats, Floats]:
        """A row for each error, starting with no error; NaN where it cannot be estimated.

        If the readings `are_plain`, also the physical dose per fraction behind each row, at the
        sorted dose-grid voxels that it is interpolated from. Those rows are never NaN.
        """
        out, behind = np.full((len(errors), self._size), np.nan), []
        added = None if correction is None else correction[None]
        for number in range(self._case.n_phases):
            doses = Doses(self._case.in_phase(number), weights[None], added)
            own = [reading for reading in self._all if reading.phase == number]
            within, also = [each.voxels for each in own], [each.quantity for each in own]
            can = has_density(doses.case, "Only the engine's doses are given under errors.")
            found = doses.estimated(errors, within, also) if can else [doses.nominal(also)]
            for row, dose in zip(out, found, strict=False):
                for _, quantity, voxels, columns in own:
                    row[columns] = dose.at(voxels, 0, quantity=quantity)
                if self.are_plain:
                    behind.append(dose.part(DOSE, self.voxels, 0))
        return out, np.array(behind if len(behind) != 1 else behind * len(errors))

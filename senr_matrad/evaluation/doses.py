"""The doses of several plans on one dose model, as they are scored.

Doses stay on the dose grid, as linear parts. A quantity is formed there, as in matRad, and reaches
the CT's grid only in the voxels that someone asks for.
"""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..doses.choice import usual_model, why_estimated
from ..doses.matrices import Matrices
from ..doses.protocol import DoseModel, Parts
from ..doses.warped import Warp
from ..model.case import Case
from ..model.correction import Correction
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.interpolation import Lookup
from ..model.quantity import DOSE, Quantity
from ..model.spots import Beam
from ..runtime.arrays import Floats, Ints, united


@dataclass(frozen=True, eq=False)
class Dose:
    """Every plan's linear parts under one error, in some or all voxels of the dose grid."""

    _parts: Mapping[str, Floats]  # each (plans, voxels)
    _doses: "Doses"
    _places: Callable[[Lookup], Ints]  # where a lookup's dose-grid voxels lie in `_parts`

    def at(
        self,
        ct_voxels: Ints,
        plan: int,
        scale: float = 1.0,
        quantity: Quantity | None = None,
        zeros: bool = True,
    ) -> Floats:
        """A quantity's total, by default the dose's, with the plan's weights times `scale`."""
        lookup, quantity = self._doses.lookup(ct_voxels), quantity or self._doses.quantity
        parts = [scale * self.part(name, ct_voxels, plan) for name in quantity.parts]
        return lookup(quantity.at(lookup.sources).total(parts), zeros)

    def part(self, name: str, ct_voxels: Ints, plan: int) -> Floats:
        """One fraction's linear part, in the dose-grid voxels that `ct_voxels` are read from."""
        return self._parts[name][plan, self._places(self._doses.lookup(ct_voxels))]

    def on_grid(self, plan: int, scale: float = 1.0, quantity: Quantity | None = None) -> Floats:
        """As `at`, on the dose grid, for a dose that has every voxel."""
        quantity = quantity or self._doses.quantity
        return quantity.total([scale * self._parts[name][plan] for name in quantity.parts])


class Doses:
    """For `weights` of shape (plans, spots), on a case of one phase.

    `corrections`, of shape (plans, dose-grid voxels), are added as a `Case`'s correction is.
    `quantity` is the dose that is scored, by default the case's RBE-weighted one. Methods that
    take `also` give the parts of those quantities too. `parts` are all that they will need
    under errors.
    """

    def __init__(
        self,
        case: Case,
        weights: Floats,
        corrections: Floats | None = None,
        quantity: Quantity | None = None,
        model: DoseModel | None = None,
        parts: Collection[str] = (),
    ) -> None:
        self.case, self.weights = case, weights
        rows = enumerate(() if corrections is None else corrections)
        self._corrections = {plan: Correction(case, row) for plan, row in rows if row.any()}
        self.quantity = quantity or case.weighted_dose
        self._corrected = np.array([self.is_corrected(plan) for plan in range(len(weights))])
        self._parts = {*parts, *self.quantity.parts}
        self.model = model or usual_model(case, self._parts, self._corrected)
        self._lookups: list[tuple[Ints, Lookup]] = []

    def __len__(self) -> int:
        return len(self.weights)

    def is_corrected(self, plan: int) -> bool:
        return plan in self._corrections

    @property
    def why_estimated(self) -> str:
        """Why its usual model does not calculate every dose."""
        return why_estimated(self.case, self._parts, bool(self._corrections))

    def for_samples(self) -> "Doses | None":
        """The same plans on the model for probability goals, if there is one."""
        return self._on_model(model) if (model := self.model.for_samples()) else None

    def for_many(self) -> "Doses":
        """The same plans on the warp, the one model that is quick enough for a thousand errors."""
        return self._on_model(Warp(self.case, self._corrected, sampled=True))

    def _on_model(self, model: DoseModel) -> "Doses":
        other = copy.copy(self)
        other.model = model
        return other

    def nominal(self, also: Sequence[Quantity] = ()) -> Dose:
        return next(self.under(NOMINAL, also=also))

    def of_beam(self, beam: Beam) -> Dose:
        """One beam's dose by the matrix. It has no correction, which is of all beams together."""
        weights = beam.only(self.weights)
        (parts,) = Matrices(self.case).doses(weights, NOMINAL, None, self.quantity.parts)
        return Dose(parts, self, lambda lookup: lookup.sources)

    def under(
        self, errors: ErrorSet, within: Sequence[Ints] = (), also: Sequence[Quantity] = ()
    ) -> Iterator[Dose]:
        """The dose under each error; with `within`, only for those sets of CT voxels."""
        names = {name for quantity in (self.quantity, *also) for name in quantity.parts}
        names |= {DOSE} if self._corrections else set()
        voxels = None
        if within:
            voxels = united([self.lookup(each).sources for each in within])

        @cache
        def places(lookup: Lookup) -> Ints:
            return lookup.sources if voxels is None else voxels.searchsorted(lookup.sources)

        for parts in self.parts_under(errors, voxels, sorted(names)):
            yield Dose(parts, self, places)

    def parts_under(
        self, errors: ErrorSet, voxels: Ints | None, names: Sequence[str]
    ) -> Iterator[Parts]:
        """What the model gives, with the corrections."""
        found = self.model.doses(self.weights, errors, voxels, names)
        for error, parts in zip(errors, found, strict=True):
            self._correct(parts, error, voxels)
            yield parts

    def lookup(self, ct_voxels: Ints) -> Lookup:
        """The interpolation to these voxels, made once for each structure's array."""
        if not (known := [lookup for voxels, lookup in self._lookups if voxels is ct_voxels]):
            self._lookups.append((ct_voxels, Lookup(self.case, ct_voxels)))
        return known[0] if known else self._lookups[-1][1]

    def _correct(self, parts: Parts, error: Error, voxels: Ints | None) -> None:
        for plan, correction in self._corrections.items():
            given = parts[DOSE][plan]
            at = np.arange(given.size) if voxels is None else voxels
            dose = np.maximum(given + correction.under(at, ErrorSet((error,)))[0], 0)
            # Only physical dose is corrected. The other parts scale along, keeping their ratios.
            gain = np.divide(dose, given, np.zeros(dose.shape), where=given > 0)
            for name, values in parts.items():
                values[plan] = dose if name == DOSE else gain * values[plan]

"""The calculated doses that correct the warp's.

The warp is the solver's linear model. From time to time its doses under errors are replaced by
calculated ones, and the difference stays in the program's offset. So the warp errs only on how the
dose has changed since then, and that change ends small.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...doses.protocol import DoseModel
from ...model.error_sets import ErrorSet
from ...runtime.arrays import Floats, Ints
from ...terms.quantities import QuantityMap


class Corrected(NamedTuple):
    """The warped doses of one CT phase: those of `voxels`, under `errors`, lie in `columns`."""

    model: DoseModel
    errors: ErrorSet
    voxels: Ints
    columns: Ints


def with_exact_doses(
    dose: Floats, spots: Floats, corrected: Sequence[Corrected], quantities: QuantityMap
) -> Floats:
    """A copy of a program's `dose` for the weights `spots`. Its first scenario is exact already."""
    dose, names = dose.copy(), quantities.parts
    for model, errors, voxels, columns in corrected:
        for scenario, parts in enumerate(model.doses(spots[None], errors, voxels, names), start=1):
            for k, (name, scale) in enumerate(zip(names, quantities.scales, strict=True)):
                dose[scenario * len(names) + k, columns] = scale * parts[name][0]
    return dose

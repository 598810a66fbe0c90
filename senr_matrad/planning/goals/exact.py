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
from ...terms.slots import Slots


class Corrected(NamedTuple):
    """The warped doses of one CT phase: those of `voxels`, under `errors`, follow in `slots`."""

    model: DoseModel
    errors: ErrorSet
    voxels: Ints
    slots: Slots


def with_exact_doses(
    dose: Floats, spots: Floats, corrected: Sequence[Corrected], quantities: QuantityMap
) -> Floats:
    """A copy of a program's `dose` for the weights `spots`. Its first scenario is exact already."""
    dose, names = dose.copy(), quantities.parts
    for model, errors, voxels, (columns, lines) in corrected:
        doses = model.doses(spots[None], errors, voxels, names)
        for line, parts in zip(lines[1:], doses, strict=True):
            for k, (name, scale) in enumerate(zip(names, quantities.scales, strict=True)):
                dose[k * quantities.stride + line + columns] = scale * parts[name][0]
    return dose

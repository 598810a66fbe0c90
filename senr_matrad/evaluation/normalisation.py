"""The factor on each plan's weights that gives the highest target's D95 its prescription."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import SenrError, warn
from ..model.quantity import Quantity
from ..runtime.arrays import Floats
from .doses import Dose
from .metrics import Volume, d95_of


def scales_for(nominal: Dose, quantity: Quantity, names: Sequence[str], target: Volume) -> Floats:
    """One for each plan. `quantity` is the dose that the prescription speaks of."""

    def reached(plan: int, scale: float) -> float:
        return d95_of(nominal.at(target.voxels, plan, scale, quantity)) / target.prescribed_gy

    scales = np.ones(len(names))
    for plan, name in enumerate(names):
        if not reached(plan, 1) > 1e-6:
            raise SenrError(
                f"Plan {name!r} gives {target.name!r} a D95 of 0, so it cannot be "
                "normalised. Check the plan, or evaluate it with --no-normalize.",
                "badWeights",
            )
        scales[plan] = _solved(partial(reached, plan))
        if abs(scales[plan] - 1) > 0.1:
            warn(
                f"Plan {name!r} was scaled by {scales[plan]:.3g} to cover {target.name!r}. "
                "All but the clinical test and the goals are figures of the scaled plan; "
                "--no-normalize shows it as saved."
            )
    return scales


def _solved(reached: Callable[[float], float]) -> float:
    """Solve reached(s) = 1 by the steps s <- s / reached(s). A constant RBE needs only one.

    An RBE-weighted dose grows as a power of the weights between about 1/2 and 1, so each step at
    least halves what is left.
    """
    scale = 1.0
    for _ in range(100):
        if abs((share := reached(scale)) - 1) < 1e-13:
            break
        scale /= share
    return scale

"""The factor on each plan's weights that gives the highest target's D95 its prescription."""

from collections.abc import Sequence

import numpy as np

from ..errors import SenrError, warn
from ..runtime.arrays import Floats
from .doses import Dose
from .metrics import Volume, d95_of


def scales_for(nominal: Dose, names: Sequence[str], target: Volume) -> Floats:
    """One for each plan."""
    scales = np.ones(len(names))
    for plan, name in enumerate(names):
        d95_gy = d95_of(nominal.at(target.voxels, plan))
        if not d95_gy > 1e-6 * target.prescribed_gy:
            raise SenrError(
                f"Plan {name!r} gives {target.name!r} a D95 of 0, so it cannot be "
                "normalised. Check the plan, or evaluate it with --no-normalize.",
                "badWeights",
            )
        scales[plan] = target.prescribed_gy / d95_gy
        if abs(scales[plan] - 1) > 0.1:
            warn(
                f"Plan {name!r} was scaled by {scales[plan]:.3g} to cover {target.name!r}. "
                "All but the clinical test and the goals are figures of the scaled plan; "
                "--no-normalize shows it as saved."
            )
    return scales

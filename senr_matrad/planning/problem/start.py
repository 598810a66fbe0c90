"""The weights from which a solver starts."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SenrError
from ...runtime.arrays import Floats

if TYPE_CHECKING:
    from .scaling import Scales


def plain_weights(scales: "Scales") -> Floats:
    """Each spot weighted by the dose it gives the targets, to meet the prescriptions on average."""
    gain = scales.target_gain
    return gain * (scales.zero_dose_objective / (gain @ gain))


def checked_weights(given: ArrayLike, n_spots: int, name: str = "The start") -> Floats:
    """A user's weights, or a refusal that begins with `name`."""
    try:
        weights = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        raise SenrError(f"{name} is not a plan or a vector of weights. Give one.") from None
    if weights.size != n_spots:
        raise SenrError(
            f"{name} has {weights.size} weights, but the case has {n_spots} spots. "
            "Use weights that were optimised on the same stf.",
            "mismatch",
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise SenrError(
            f"{name} has NaN, infinite or negative weights. Correct them, or optimise again.",
            "badWeights",
        )
    return weights

"""Where the solver watches for hot spots under errors.

To warp the whole body would take several times as long, and most of it is far from hot. So our
limit is planned for where the dose is high, and checked everywhere when the plan is made.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from ...doses.choice import usual_model
from ...influence.columns import dose_of
from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.goals.metrics import Metric
from ...model.interpolation import Lookup
from ...runtime.arrays import Bools, Floats

HIGH = 0.85  # of the highest prescription, in a plan with a margin
NEARLY = 0.95  # of the limit; once a voxel is missed, those that come so near are watched too


def is_watched_in_part(metric: Metric) -> bool:
    """For a default goal."""
    return metric.goal.is_under_errors and metric.criterion.kind == "Max"


def high_dose(case: Case, weights: Floats, top_gy: float) -> Bools:
    """Flat on the dose grid of one phase."""
    quantity = case.weighted_dose
    doses_gy = quantity.total([dose_of(case.part(name), weights) for name in quantity.parts])
    return doses_gy >= HIGH * top_gy


def overlooked(
    case: Case,
    weights: Floats,
    errors: ErrorSet,
    limits: Sequence[Mapping[int, Metric]],
    watched: Mapping[int, Bools],
) -> dict[int, Bools]:
    """For each phase in which a voxel that was not watched breaks one of the `limits`: what is."""
    found = {}
    for k, phase in case.optimized.items() if limits else ():
        quantity, highest_gy = phase.weighted_dose, np.zeros(case.grid.size)
        model = usual_model(phase, quantity.parts, np.array([case.correction is not None]))
        for parts in model.doses(weights[None], errors, None, quantity.parts):
            doses_gy = quantity.total([parts[name][0] for name in quantity.parts])
            np.maximum(highest_gy, doses_gy, out=highest_gy)
        shares = np.zeros(case.grid.size)
        for metric in (by_phase[k] for by_phase in limits):
            voxels = Lookup(phase, metric.voxels).sources
            limit_gy = metric.dose_gy(metric.criterion.limit or 0)
            shares[voxels] = np.maximum(shares[voxels], highest_gy[voxels] / limit_gy)
        if (shares[~watched[k]] > 1).any():
            near = ndimage.binary_dilation((shares > NEARLY).reshape(case.grid.shape))
            found[k] = watched[k] | near.ravel()
    return found

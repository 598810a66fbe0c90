"""A cost on dose far past the targets, so that a beam overshoots only where a goal needs it."""

from collections.abc import Collection

import numpy as np

from ...model.case import Case
from ...model.overshoot import FAR_MM, past_targets_mm
from ...model.resample import nearest_voxels
from ...runtime.arrays import Floats, Ints
from ..problem.phases import by_phase, by_spot
from ..problem.scaling import Scales
from . import constants


def overshoot_costs(case: Case, targets: Collection[int], scales: Scales, dosed: Ints) -> Floats:
    """For a unit weight of each spot: its dose at the sites `dosed`, times how far that overshoots.

    Like the conformal terms, it is taken over the targets' volume.
    """
    costs, units = np.zeros(case.n_spots), scales.dose_units
    for number, voxels, at in by_phase(case, dosed):
        phase = case.in_phase(number)
        drawn = np.concatenate([phase.structures[place].voxels for place in targets])
        count = max(nearest_voxels(drawn, case.ct_grid, case.grid).size, 1)
        for beam in case.beams:
            excess_mm = past_targets_mm(phase, targets, beam, voxels) - FAR_MM
            if (is_far := excess_mm > 0).any():
                sums = by_spot(case, dosed[at][is_far], excess_mm[is_far])
                costs[beam.spots] += sums[beam.spots] / count
    return constants.OVERSHOOT_PER_MM * units.penalty * units.dose * scales.per_physical * costs

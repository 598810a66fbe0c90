"""What each beam of a plan delivers, and its highest dose."""

from typing import Any

import numpy as np

from ..model.case import Case
from ..model.delivery import delivery_of, machine_min_mu, weights_per_mu
from ..runtime.arrays import Bools, Floats
from .doses import Doses
from .extremes import SOUGHT_FROM, ct_voxels_near


def are_too_light(case: Case, weights: Floats) -> Bools:
    """Whether each spot has weight, but less than the machine can deliver."""
    least = machine_min_mu(case.beams, case.n_spots) * weights_per_mu(case.beams, case.n_spots)
    return (weights > 0) & (weights < least * (1 - 1e-6))


def beam_records(doses: Doses, max_mu: float | None) -> list[list[dict[str, Any]]]:
    """For each plan as saved and each beam: its `BeamDelivery`, and two more figures.

    `max_gy` is the total of all fractions, on the CT's grid. `too_light` counts the spots that
    `are_too_light`.
    """
    case = doses.case
    protons = getattr(case.source, "radiation_mode", "protons") == "protons"
    found = [
        [each._asdict() for each in delivery_of(case.beams, weights, protons, max_mu)]
        for weights in doses.weights
    ]
    too_light = are_too_light(case, doses.weights)
    for number, beam in enumerate(case.beams):
        dose = doses.of_beam(beam)
        for plan, records in enumerate(found):
            cube = dose.on_grid(plan)
            voxels = ct_voxels_near(case, cube > SOUGHT_FROM * cube.max())
            highest_gy = dose.at(voxels, plan).max() if voxels.size else 0
            records[number]["max_gy"] = float(highest_gy)
            records[number]["too_light"] = int(np.count_nonzero(too_light[plan, beam.spots]))
    return found

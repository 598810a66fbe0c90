"""What each beam of a plan delivers, its share of the targets, and how far it runs past them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.case import Case
from ..model.delivery import delivery_of, machine_min_mu, weights_per_mu
from ..model.overshoot import FAR_MM, past_targets_mm
from ..model.spots import Beam
from ..runtime.arrays import Bools, Floats
from .doses import Doses
from .extremes import SOUGHT_FROM, ct_voxels_near
from .metrics import METRICS, Volume, measure

TRACED_FROM = 0.1  # of the highest prescription: the dose down to which a beam is followed


def are_too_light(case: Case, weights: Floats) -> Bools:
    """Whether each spot has weight, but less than the machine can deliver."""
    least = machine_min_mu(case.beams, case.n_spots) * weights_per_mu(case.beams, case.n_spots)
    return (weights > 0) & (weights < least * (1 - 1e-6))


def beam_records(
    doses: Doses, volumes: Sequence[Volume], max_mu: float | None
) -> list[list[dict[str, Any]]]:
    """For each plan as saved and each beam: its `BeamDelivery`, and figures of its own dose.

    `max_gy` is the total of all fractions, on the CT's grid. `too_light` counts the spots that
    `are_too_light`. `targets` has an entry for each prescribed target among the `volumes`.
    """
    case = doses.case
    protons = getattr(case.source, "radiation_mode", "protons") == "protons"
    found = [
        [each._asdict() for each in delivery_of(case.beams, weights, protons, max_mu)]
        for weights in doses.weights
    ]
    targets = [volume for volume in volumes if volume.prescription_gy is not None]
    too_light = are_too_light(case, doses.weights)
    for number, beam in enumerate(case.beams):
        dose = doses.of_beam(beam)
        for plan, records in enumerate(found):
            cube = dose.on_grid(plan)
            voxels = ct_voxels_near(case, cube > SOUGHT_FROM * cube.max())
            highest_gy = dose.at(voxels, plan).max() if voxels.size else 0
            records[number]["max_gy"] = float(highest_gy)
            records[number]["too_light"] = int(np.count_nonzero(too_light[plan, beam.spots]))
            records[number] |= _overshoot(case, targets, beam, cube)
            records[number]["targets"] = [_share(t, dose.at(t.voxels, plan)) for t in targets]
    return found


def _share(target: Volume, doses_gy: Floats) -> dict[str, Any]:
    percent = 100 * measure(doses_gy, target, np.zeros(1))[0] / target.prescribed_gy
    return {"name": target.name} | {
        f"{name}_percent": float(percent[METRICS.index(f"{name}_gy")])
        for name in ("mean", "d98", "d2")
    }


def _overshoot(case: Case, targets: Sequence[Volume], beam: Beam, cube: Floats) -> dict[str, Any]:
    """`end_mm` is the traced voxel furthest past the targets; None if the beam is too weak."""
    voxels = np.flatnonzero(cube)
    past_mm = past_targets_mm(case, [target.place for target in targets], beam, voxels)
    is_traced, end_mm = cube[voxels] >= TRACED_FROM * targets[0].prescribed_gy, None
    if is_traced.any():
        end_mm = case.grid.positions_mm(voxels[is_traced][past_mm[is_traced].argmax()]).tolist()
    return {
        "overshoot_mm": float(past_mm[is_traced].max(initial=0)),
        "overshoot_gy": float(cube[voxels[past_mm > FAR_MM]].max(initial=0)),
        "end_mm": end_mm,
    }

"""resultGUI.senr.fingerprint, which ties a plan's spots, fractions and dose together."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...influence.columns import dose_of
from ...matfile.values import fields, is_empty, number, numbers, records
from ...model.delivery import PARTICLES_A_WEIGHT
from ...model.interpolation import Lookup
from ...model.saved_plan import Fingerprint, layout_of
from ...model.solution import Solution
from ..read import Saved

_VOXELS = 200


def fingerprint_record(plan: Solution) -> dict[str, Any]:
    case = plan.case
    saved = case.source if isinstance(case.source, Saved) else None
    beams = []
    stf = records(saved.variables.get("stf")) if saved else []
    if len(stf) == len(case.beams) and all("isoCenter" in record for record in stf):
        # The file keeps the isocentres as stf counts them, which in matRad 2 is from a corner.
        beams = [
            replace(beam, isocenter_mm=numbers(record["isoCenter"], "stf.isoCenter"))
            for beam, record in zip(case.beams, stf, strict=True)
        ]
    per_mu = np.ones(case.n_spots)
    if saved and saved.particles_per_mu is not None:
        per_mu = per_mu * saved.particles_per_mu / PARTICLES_A_WEIGHT
    dose = dose_of(case.matrix, plan.weights)
    if plan.refinement:
        dose = np.maximum(dose + plan.refinement.correction, 0)
    targets = [each.voxels for each in case.structures if each.kind == "target"]
    drawn = np.concatenate([np.zeros(0, np.int64), *targets])
    voxels = drawn[:: max(drawn.size // _VOXELS, 1)]
    lookup = Lookup(case, voxels)
    index = dict(zip(case.ct_grid.axes, np.unravel_index(voxels, case.ct_grid.shape), strict=True))
    sizes = dict(zip(case.ct_grid.axes, case.ct_grid.shape, strict=True))
    return {
        "w": plan.weights[:, None],
        "weightsPerMU": per_mu[:, None],
        "numOfFractions": case.fractions,
        "layout": layout_of(beams)[:, None],
        "voxels": (1.0 + (index["z"] * sizes["x"] + index["x"]) * sizes["y"] + index["y"])[:, None],
        "physicalDose": lookup(dose[lookup.sources])[:, None],
    }


def fingerprint_in(value: Any) -> Fingerprint | None:
    """None for a plan of matRad's, or of a release up to 1.2.0."""
    if not (record := fields(value)):
        return None

    def read(name: str, size: int | None = None) -> Any:
        given = np.zeros(0) if is_empty(record.get(name)) else record[name]
        return numbers(given, f"resultGUI.senr.fingerprint.{name}", size)

    weights, voxels = read("w"), read("voxels")
    return Fingerprint(
        weights=weights,
        weights_per_mu=read("weightsPerMU", weights.size),
        fractions=number(record.get("numOfFractions"), "resultGUI.senr.fingerprint.numOfFractions"),
        layout=read("layout"),
        voxels=voxels.astype(np.int64) - 1,
        doses_gy=read("physicalDose", voxels.size),
    )

"""A patient for a dose engine: ct, cst and pln, and stf if the spots are placed already."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields, is_empty, number, records
from ...model.case import Structure
from ...model.patient import Patient
from ...runtime.arrays import Ints
from ..variables.cst import cst_of, structures_of, voxels_in_phase
from ..variables.grids import grid_of
from ..variables.isocentres import isocentres_of, pln_origin_mm, stf_origin_mm
from ..variables.patient import patient_from
from ..variables.phases import optimized_phases, phase_count
from ..variables.pln import plain_pln, radiation_mode, scenario_model_of
from ..variables.pyradplan_files import require_total_doses
from ..variables.rbe import choice_of
from ..variables.stf import beams_of, struct_array
from ..variables.workspace import gather
from .site import site_of


def read_patient(
    paths: Sequence[Path], names: Mapping[str, str] | None = None
) -> tuple[Patient, list[Path]]:
    """The patient, whose source is as matRad 3 takes it; and the files that it is in.

    What could not be planned is refused now, before minutes of dose calculation.
    """
    workspace = gather(paths, names, ("ct", "cst", "pln", "stf"))
    radiation_mode(workspace.variables)
    workspace.require("ct", "cst", "pln")
    workspace.adopt("stf", beams_of)
    radiation_mode(workspace.variables)  # again, for those that were found under other names
    variables = {k: v for k, v in workspace.variables.items() if k != "senrExport"}
    grid = grid_of(fields(variables["ct"]), "ct")
    structures = structures_of(variables["cst"], grid)
    target_voxels(structures, [[structure.voxels for structure in structures]])
    require_total_doses(fields(variables["pln"]), structures)
    count = phase_count(fields(variables["ct"]))
    contours = [voxels_in_phase(variables["cst"], grid, k) for k in range(count)]
    if not is_empty(fields(fields(variables["pln"]).get("propOpt")).get("scen4D")):
        optimized_phases(fields(variables["pln"]), count)
    variables["cst"] = cst_of(structures, grid, variables["cst"], contours)
    inputs = [file.path for file in workspace.files]
    return patient_from(for_matrad_3(variables) | site_of(inputs)), inputs


def target_voxels(structures: Sequence[Structure], phases: Sequence[Sequence[Ints]]) -> list[Ints]:
    """In each phase, those of the targets with objectives, or of all if none has any."""
    targets = [k for k, structure in enumerate(structures) if structure.kind == "target"]
    targets = [k for k in targets if structures[k].objectives] or targets
    if not any(drawn[k].size for drawn in phases for k in targets):
        raise SenrError(
            "cst has no target with voxels, so no spots can be placed. Give a structure the type "
            "TARGET.",
            "noTarget",
        )
    return [np.unique(np.concatenate([drawn[k] for k in targets])) for drawn in phases]


def for_matrad_3(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Carry over what matRad 3 would misread in a plan of matRad 2: RBE and isocentres."""
    out, given = dict(variables), fields(variables["pln"])
    pln = plain_pln(given)
    model = scenario_model_of(given)[1]
    if "scenForProb" in model:  # a random model must not be drawn anew
        pln["multScen"] = {**model, **fields(pln["multScen"])}
    for name in ("propStf", "propDoseCalc"):
        if "className" in fields(pln.get(name)):
            raise SenrError(
                f"pln.{name} is an object. Give its settings as a struct.", "unsupported"
            )
    number(pln.get("numOfFractions"), "pln.numOfFractions")
    name, quantity = choice_of(pln, {})
    if name != "none" and is_empty(pln.get("bioModel")):
        pln["bioModel"] = name
        if quantity == "effect":
            pln["propOpt"] = fields(pln.get("propOpt")) | {"quantityOpt": quantity}
    grid = grid_of(fields(out["ct"]), "ct")
    structures, placing = structures_of(out["cst"], grid), fields(pln.get("propStf"))
    if is_empty(out.get("stf")):
        out.pop("stf", None)
        if is_empty(placing.get("gantryAngles")):
            raise SenrError(
                "There is no stf, and pln has no beams. Set pln.propStf.gantryAngles.", "noStf"
            )
    else:
        origin_mm = stf_origin_mm(out["stf"], grid, structures)
        if origin_mm.any() or "machine" not in records(out["stf"])[0]:
            machine = pln.get("machine")
            named = [
                beam | {"machine": beam.get("machine", machine)} for beam in records(out["stf"])
            ]
            out["stf"] = struct_array([_moved(beam, origin_mm) for beam in named])
    if not is_empty(placing.get("isoCenter")) and np.size(placing["isoCenter"]) % 3 == 0:
        origin_mm = origin_mm if "stf" in out else pln_origin_mm(given, grid, structures)
        if origin_mm.any():
            pln["propStf"] = _moved(placing, origin_mm)
    return out | {"pln": pln}


def _moved(record: Mapping[str, Any], origin_mm: Any) -> dict[str, Any]:
    return {**record, "isoCenter": isocentres_of(record) + origin_mm}

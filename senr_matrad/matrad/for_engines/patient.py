"""A patient for a dose engine: ct, cst and pln, and stf if the spots are placed already."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError, muted
from ...matfile.values import cell, fields, is_empty, number, records
from ...model.case import Structure
from ...model.goals.resolution import Anatomy, Resolution, resolve
from ...model.goals.targets import asked_for, spared, targets_of
from ...model.patient import Patient
from ...model.settings import Settings
from ...model.stated import UNSTATED, Stated
from ...runtime.arrays import Ints, united
from ...sheets.settings import settings_from
from ..variables.cst import cst_of, structures_of, voxels_in_phase
from ..variables.grids import grid_of
from ..variables.isocentres import isocentres_of, pln_origin_mm, stf_origin_mm
from ..variables.patient import patient_from
from ..variables.phases import optimized_phases, phase_count
from ..variables.pln import plain_pln, radiation_mode, scenario_model_of, settings_in
from ..variables.pyradplan_files import require_total_doses
from ..variables.rbe import choice_of
from ..variables.stf import beams_of, struct_array
from ..variables.workspace import Workspace, gather
from .course import pln_with
from .site import site_of

SHEET = ("goals", "structures", "skip_missing", "ignore_column")  # the settings that make goals


def read_patient(
    paths: Sequence[Path], names: Mapping[str, str] | None = None, stated: Stated = UNSTATED
) -> tuple[Patient, list[Path]]:
    """The patient, whose source is as matRad 3 takes it; and the files that it is in.

    What could not be planned is refused now, before minutes of dose calculation.
    """
    return patient_in(gather(paths, names, ("ct", "cst", "pln", "stf")), stated)


def patient_in(workspace: Workspace, stated: Stated = UNSTATED) -> tuple[Patient, list[Path]]:
    """See `read_patient`."""
    radiation_mode(workspace.variables)
    workspace.require("ct", "cst", "pln")
    workspace.adopt("stf", beams_of)
    radiation_mode(workspace.variables)  # again, for those that were found under other names
    variables = {k: v for k, v in workspace.variables.items() if k != "senrExport"}
    variables["pln"] = pln_with(variables, stated)
    grid = grid_of(fields(variables["ct"]), "ct")
    structures = structures_of(variables["cst"], grid)
    target_voxels(structures, [[structure.voxels for structure in structures]])
    require_total_doses(fields(variables["pln"]), structures)
    count = phase_count(fields(variables["ct"]))
    contours = [voxels_in_phase(variables["cst"], grid, k) for k in range(count)]
    if not is_empty(fields(fields(variables["pln"]).get("propOpt")).get("scen4D")):
        optimized_phases(fields(variables["pln"]), count)
    variables["cst"] = cst_of(structures, grid, variables["cst"], contours)
    inputs = [file.path for file in workspace.files] or list(workspace.paths)
    inputs += stated.machine_files
    return patient_from(for_matrad_3(variables) | site_of(inputs)), inputs


def target_voxels(structures: Sequence[Structure], phases: Sequence[Sequence[Ints]]) -> list[Ints]:
    """In each phase, those of the targets with objectives, or of all if none has any."""
    return _voxels_of(_matrad_targets(structures), phases)


def _voxels_of(targets: Collection[int], phases: Sequence[Sequence[Ints]]) -> list[Ints]:
    if not any(drawn[k].size for drawn in phases for k in targets):
        raise SenrError(
            "cst has no target with voxels, so no spots can be placed. Give a structure the type "
            "TARGET.",
            "noTarget",
        )
    return [united([drawn[k] for k in targets]) for drawn in phases]


def aimed_voxels(patient: Patient, phases: Sequence[int], for_errors: bool) -> list[Ints]:
    """In each of those phases, the voxels that get spots.

    They are matRad's targets, and whatever the goals in pln ask dose for. With no such goals and
    `for_errors`, they include the targets with no objective, which a later sheet may name.
    """
    places = set(_matrad_targets(patient.structures))
    targets = {k: each for k, each in enumerate(patient.structures) if each.kind == "target"}
    helpers = {k for k, each in targets.items() if _is_cut_from(each, targets.values())}
    if sheet := sheet_in(settings_in(fields(patient.source["pln"])), patient):
        patient, goals = sheet.case, sheet.goals
        places -= helpers.intersection(spared(patient, goals))
        for place in asked_for(patient, goals):
            places |= {place, *targets_of(patient, place)}
    elif for_errors:
        places |= targets.keys() - helpers
    return _voxels_of(places, [patient.phases[phase].voxels for phase in phases])


def sheet_in(saved: Mapping[str, Any], patient: Anatomy) -> Resolution[Anatomy] | None:
    """The goals in pln. A plan may yet be given others, so their faults are left for it to name."""
    with muted(), suppress(SenrError):
        settings = settings_from(**{name: saved[name] for name in SHEET if name in saved})
        if settings.goals:
            return resolve(patient, settings.goals, settings.structures or {}, skip_missing=True)
    return None


def with_sheet(patient: Patient, settings: Settings) -> Patient:
    """The patient with those goals in pln.propOpt.senr, where every engine finds them."""
    pln = fields(patient.source["pln"])
    options = fields(pln.get("propOpt"))
    rows = [asdict(goal) | {"mandatory": float(goal.mandatory)} for goal in settings.goals or ()]
    sheet = {
        "goals": cell(*({k: v for k, v in row.items() if v is not None} for row in rows)),
        "structures": cell(*map("=".join, (settings.structures or {}).items())),
        "skipMissing": float(settings.skip_missing),
    }
    kept = {k: v for k, v in fields(options.get("senr")).items() if k != "skip_missing"}
    pln = pln | {"propOpt": options | {"senr": kept | sheet}}
    return replace(patient, source={**patient.source, "pln": pln})


def _matrad_targets(structures: Sequence[Structure]) -> list[int]:
    targets = [k for k, structure in enumerate(structures) if structure.kind == "target"]
    return [k for k in targets if structures[k].objectives] or targets


def _is_cut_from(structure: Structure, targets: Iterable[Structure]) -> bool:
    """Whether it is an organ less a target, as "Brain-CTV" is, which importers type TARGET."""
    return any(
        re.fullmatch(rf"(?i)(?:(?!tv).)+[-_ ]{re.escape(target.name)}", structure.name)
        and np.isin(target.voxels, structure.voxels).sum() < target.voxels.size / 2
        for target in targets
    )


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

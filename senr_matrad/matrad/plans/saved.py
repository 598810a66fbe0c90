"""Open a saved plan, be it ours or matRad's, and refuse one that contradicts itself."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.case import Case
from ...model.saved_plan import SavedPlan, SavedResult
from ...model.solution import Refinement
from ...model.spots import Beam
from ..variables.cst import structures_of
from ..variables.stf import beams_of
from ..variables.workspace import require_known_version
from .fingerprint import fingerprint_in
from .refined import settings_in

WHOLE = "Save resultGUI, pln, stf, cst and ct together, as they were when the plan was made."


def result_in(file: MatFile, *names: str) -> Mapping[str, Any]:
    """A file's resultGUI with no more cubes than `names`. On a scanner's CT they take gigabytes."""
    if "resultGUI" not in file.names:
        raise SenrError(f"{file.path} holds no resultGUI. Give a saved plan.", "noPlan")
    result = fields(file.read("resultGUI", objects=False, only=("w", "MU", "senr", *names)))
    if "formatVersion" in (record := fields(result.get("senr"))):
        require_known_version(record, file.path)
    return result


def open_plan(file: MatFile) -> SavedPlan:
    """Any file with a resultGUI. Its dose is read only if its spots have been edited."""
    stf, pln = (file.read(n, objects=False) if n in file.names else None for n in ("stf", "pln"))
    plan = plan_in(result_in(file), f"The plan {file.path}", stf, pln)
    if plan.is_edited and not is_empty(cube := result_in(file, "physicalDose").get("physicalDose")):
        plan.require_dose(numbers(cube, "resultGUI.physicalDose"))
    return plan


def plan_in(result: Mapping[str, Any], name: str, stf: Any = None, pln: Any = None) -> SavedPlan:
    """The plan in a resultGUI, with the stf and pln that were saved beside it."""
    record = fields(result.get("senr"))
    weights = numbers(result.get("w"), f"{name}: resultGUI.w").copy()
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise SenrError(
            f"{name} has NaN, infinite or negative weights. Correct them, or optimise again.",
            "badWeights",
        )
    beams = []
    if any("ray" in beam for beam in records(stf)):
        beams = [Beam(**keywords) for keywords in beams_of(stf)]
    fingerprint = fingerprint_in(record.get("fingerprint"))
    fractions = fingerprint.fractions if fingerprint else None
    if not is_empty(given := fields(pln).get("numOfFractions")):
        fractions = number(given, "pln.numOfFractions")
    try:
        settings = settings_in(result)
    except SenrError as error:
        warn(f"{name} has settings that cannot be read, so its errors are not known. {error}")
        settings = None
    refinement, checksum = None, record.get("checksum")
    if refined := fields(record.get("refinement")):
        correction = numbers(refined.get("correction"), "resultGUI.senr.refinement.correction")
        refinement = Refinement(text(record.get("doseEngine")) or "", correction)
        checksum = numbers(refined.get("checksum"), "resultGUI.senr.refinement.checksum", 5)
    has_mu = np.size(result.get("MU", [])) == weights.size
    plan = SavedPlan(
        name=name,
        weights=weights,
        mu=numbers(result["MU"], "resultGUI.MU") if has_mu else None,
        beams=beams,
        fractions=fractions,
        settings=settings,
        results=tuple(_result_of(row) for row in records(record.get("goals"))),
        refinement=refinement,
        checksum=None if is_empty(checksum) else numbers(checksum, "resultGUI.senr.checksum", 5),
        fingerprint=fingerprint,
    )
    if beams and (n_spots := sum(beam.spots.size for beam in beams)) != weights.size:
        if fingerprint and fingerprint.layout.size:
            raise plan.refusal(f"has {weights.size} weights, but its stf {n_spots} spots", WHOLE)
        plan = replace(plan, beams=())  # a dij that was cut down leaves stf whole
    plan.require_consistent()
    return plan


def _result_of(row: Mapping[str, Any]) -> SavedResult:
    value, met = row.get("value"), row.get("met")
    return SavedResult(
        structure=text(row.get("structure")) or "",
        goal=text(row.get("goal")) or "",
        value=None if is_empty(value) else float(numbers(value, "A goal's value", 1)[0]),
        unit=text(row.get("unit")) or "",
        met=None if is_empty(met) else bool(np.all(met)),
    )


def with_planned_cst(path: Path, case: Case) -> Case:
    """The case with the objectives and constraints that are saved with a plan."""
    file = MatFile(path)
    if "cst" not in file.names:
        return case
    return replace(case, structures=structures_of(file.read("cst"), case.ct_grid, case.fractions))

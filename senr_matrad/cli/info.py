"""`senr-matrad info`."""

import math
from argparse import Namespace
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ..api.clinical_plan import KEPT_PHYSICS
from ..api.load import case_in
from ..api.patients import imported, is_dicom, patient_of
from ..errors import SenrError
from ..matrad.describe import describe, facts_of
from ..matrad.for_engines.patient import read_patient
from ..matrad.for_engines.site import machine_and_file
from ..matrad.for_engines.stated import stated_in, with_stated
from ..matrad.variables.pln import settings_in
from ..matrad.variables.workspace import gather
from ..model.case import Case
from ..model.goals.matching import metrics_of, resolution_of
from ..model.goals.resolution import Anatomy
from ..model.goals.words import in_words
from ..model.patient import Patient
from ..model.quantity import ALPHA, LET
from ..model.settings import Settings
from ..model.stated import Stated
from ..planning.methods import method_named, names
from ..planning.problem.regions import prescriptions, regions
from ..planning.task import settings_over
from ..report.text import Table, plain
from .arguments import settings_of, stated_of
from .inputs import paths_of
from .reply import Reply

_BY_GOALS = " Or plan it to a sheet of clinical goals, with `optimize --goals`."
_NEEDS = {  # of those that a case lacks, the first is named
    "pencil beam": "a dij from a plain pencil beam",
    "ct": "ct and stf",
    "scenarios": "error scenarios; `senr-matrad dose --scenarios` calculates them",
    "stf": "stf",
}


def info(arguments: Namespace) -> Reply:
    stated = stated_of(arguments)
    facts, case, patient = _read(paths_of(arguments), stated)
    if stated.has_physics:
        facts["physics"] = _physics(patient, stated)
    given, goals = settings_of(arguments), []
    if given:  # what was asked about a sheet is answered, or else refused
        if isinstance(case, Case):
            settings = settings_over(case.options, **given)
            goals, given = _goals(case, settings), given | {"goals": settings.goals}
        elif isinstance(patient, Patient):
            goals = _goals(patient, settings_over(settings_in(patient.source["pln"]), **given))
        else:
            raise patient or case
    obstacles = _obstacles(case, given)
    methods = [method for method in names() if method not in obstacles]
    data = facts | {"plannable": bool(methods), "methods": methods, "why_not": obstacles}
    data |= {"goals": goals} if goals else {}
    return Reply(_text(data, isinstance(patient, Patient)), data)


def _read(
    paths: list[Path], stated: Stated
) -> tuple[dict[str, Any], Case | SenrError, Patient | SenrError | None]:
    """The facts and the case; and where there is no matrix, the patient. Or why not."""
    if len(paths) == 1 and is_dicom(paths[0]):
        return _read_dicom(paths[0], stated)
    workspace = gather(paths, stated.names)
    facts, case = describe(workspace, case_in)
    if isinstance(case, Case) or "dij" in workspace.variables:
        return facts, case, None
    try:
        return facts, case, read_patient(paths, stated.names, stated)[0]
    except SenrError as error:
        return facts, case, error


def _read_dicom(
    folder: Path, stated: Stated
) -> tuple[dict[str, Any], SenrError, Patient | SenrError]:
    found = imported(folder, stated)
    facts = facts_of(found.variables, sorted(found.variables))
    no_dose = SenrError("It has no dose yet. Use `senr-matrad plan` or `dose`.", "noDij")
    # A sheet can be checked before beams and fractions are chosen.
    beams, fractions = None if facts["beams"] else [0], None if facts["fractions"] else 1
    stated = replace(stated, beams=beams, fractions=fractions)
    try:
        return facts, no_dose, patient_of(folder, found, stated)[0]
    except SenrError as error:
        return facts, error, error


def _physics(patient: Patient | SenrError | None, stated: Stated) -> dict[str, Any]:
    """What `dose` would take for the flags. What it would refuse is refused here."""
    if patient is None:
        raise SenrError(KEPT_PHYSICS, "badSetting")
    if isinstance(patient, SenrError):
        raise patient
    patient = with_stated(patient, stated.override, stated.hu_table, None)
    found = stated_in(patient)
    if stated.machine is not None:
        found["machine"] = str(machine_and_file(patient)[1])
    return found


def _physics_lines(physics: dict[str, Any]) -> list[str]:
    titles = {"machine": "Machine", "hu_table": "HU table"}
    lines = [f"{title}: {physics[key]}" for key, title in titles.items() if physics.get(key)]
    return lines + [f"Override: {name} = {rsp:g}" for name, rsp in physics["overrides"].items()]


def _goals(case: Anatomy, settings: Settings) -> list[dict[str, Any]]:
    """How each goal was understood, in the order of the sheet."""
    found = resolution_of(case, settings)
    metrics, records = iter(metrics_of(found.case, found.goals)), []
    voxel_cc = math.prod(case.ct_grid.spacing_mm) / 1000
    for k, (written, goal) in enumerate(zip(settings.goals or (), found.rows, strict=True)):
        record = asdict(goal) | {
            "place": goal.place,
            "written_structure": written.structure,
            "words": in_words(goal),
            "checked": k not in found.skipped,
            "why_not": found.skipped.get(k),
            "volume_cc": None,
        }
        if k not in found.skipped:
            metric = next(metrics)
            record["volume_cc"] = found.case.structures[metric.place].voxels.size * voxel_cc
            if goal.criterion.is_relative:
                record["prescription"] = 100 * metric.gy
        records.append(record)
    return records


def _goal_lines(goals: list[dict[str, Any]]) -> list[str]:
    lines = ["Goals, as they were understood"]
    for (place, name), own in groupby(goals, lambda goal: (goal["place"], goal["structure"])):
        first, *others = own
        name += f" (for {first['written_structure']})" * (first["written_structure"] != name)
        size = f"{first['volume_cc']:.5g} cc" if first["checked"] else "not checked"
        lines.append(f"{place.partition(' of ')[0]}: {name}, {size}")
        for goal in (first, *others):
            rank = "mandatory, " * goal["mandatory"] + f"priority {goal['priority']:g}"
            full = f" 100% is {goal['prescription']:.4g} Gy." if goal["prescription"] else ""
            lines.append(f"  {goal['goal']} ({rank}): {goal['words']}{full}")
    return lines


def _obstacles(case: Case | SenrError, given: dict[str, Any]) -> dict[str, str]:
    """The reason, for each method that cannot plan this case."""
    try:
        if isinstance(case, SenrError):
            raise case
        settings = settings_over(case.options, **given)
        for structure in case.structures:
            for function in structure.objectives:
                case.quantity_of(function.quantity)
        if not settings.goals:
            prescriptions(regions(case, settings.margin))
    except SenrError as error:
        has_goals = error.code != "noTarget" or "goals" in str(error)
        return dict.fromkeys(names(), f"{error}{'' if has_goals else _BY_GOALS}")
    traced = all(beam.depth_mm is not None for beam in case.beams)
    lacks = {
        "pencil beam": case.source and case.source.scatters,
        "ct": not case.beams or (case.density is None and not traced),
        "scenarios": not case.scenarios,
        "stf": not case.beams,
    }
    unmet = {m: [n for n in _NEEDS if lacks[n] and n in method_named(m).needs] for m in names()}
    return {method: f"It needs {_NEEDS[needs[0]]}." for method, needs in unmet.items() if needs}


def _text(data: dict[str, Any], is_patient: bool) -> str:
    lines = [f"Variables: {', '.join(data['variables']) or 'none'}"]
    if data["radiation_mode"]:
        lines.append(f"Radiation: {data['radiation_mode']}, {_shown(data['fractions'])} fractions")
    for count, beam in enumerate(data["beams"], start=1):
        gantry, couch, spots = map(_shown, beam.values())
        lines.append(f"Beam {count}: gantry {gantry}, couch {couch}, {spots or 'no'} spots")
    if "physics" in data:
        lines += _physics_lines(data["physics"])
    if "spots" in data:
        shape, sides = (" x ".join(map(_shown, values)) for values in data["dose_grid"].values())
        lines += [
            "Dose matrix: {spots} spots, {nonzeros:,} nonzeros, ".format_map(data) + _dose(data),
            f"Dose grid: {shape} voxels of {sides} mm",
            f"Error scenarios: {'; '.join(data['scenarios']) or 'none'}",
        ]
        if data["phases"] > 1:
            chosen = ", ".join(map(str, data["optimized_phases"]))
            lines.append(f"CT phases: {data['phases']}, of which these are optimised: {chosen}")
    blocks = ["\n".join(map(plain, lines))]
    if data["structures"]:
        head = ["Structure", "Type", "Objective", "Voxels", "Priority"]
        rows = [row for structure in data["structures"] for row in _rows(structure)]
        blocks.append(str(Table(head, rows, labels=3)))
    if "goals" in data:
        blocks.append("\n".join(map(plain, _goal_lines(data["goals"]))))
    if data["plannable"]:
        lines = [f"Can be planned with: {', '.join(data['methods'])}"]
        lines += [f"Not with {method}. {reason}" for method, reason in data["why_not"].items()]
    elif is_patient:
        lines = ["This patient has no dose matrix. `senr-matrad plan` calculates one and plans."]
    else:
        lines = [f"Cannot be planned. {data['why_not'][names()[0]]}"]
    return "\n\n".join([*blocks, "\n".join(map(plain, lines))])


def _dose(data: dict[str, Any]) -> str:
    is_variable = data["quantity"] != "dose" and ALPHA in data["parts"]
    words = ["variable RBE" if is_variable else f"RBE {data['rbe']:g}"]
    words += ["with LET"] * (LET in data["parts"])
    return ", ".join(words + [f"optimised as {data['quantity']}"] * (data["quantity"] != "dose"))


def _rows(structure: dict[str, Any]) -> list[list[str]]:
    functions = []
    for function in structure["objectives"]:
        words = [f"{function['name']}({', '.join(map(_shown, function['parameters']))})"]
        words += [f"on {function['quantity']}"] * bool(function["quantity"])
        words += [f"penalty {_shown(function['penalty'])}"] * (function["penalty"] is not None)
        functions.append(
            ", ".join(words + [function["robustness"]] * (function["robustness"] != "none"))
        )
    sizes = [_shown(structure[key]) for key in ("voxels", "priority")]
    first = [structure["name"], structure["type"], functions[0] if functions else "", *sizes]
    return [first, *(["", "", function, "", ""] for function in functions[1:])]


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else "" if value is None else str(value)

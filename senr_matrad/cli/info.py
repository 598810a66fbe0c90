"""`senr-matrad info`."""

from argparse import Namespace
from typing import Any

from ..errors import SenrError
from ..matrad.describe import describe
from ..model.case import Case
from ..model.quantity import ALPHA, LET
from ..model.settings import METHODS, Settings
from ..planning.problem.regions import prescriptions, regions
from ..report.text import Table, plain
from .inputs import paths_of
from .reply import Reply

_BY_GOALS = " Or plan it to a sheet of clinical goals, with `optimize --goals`."


def info(arguments: Namespace) -> Reply:
    facts, case = describe(paths_of(arguments), dict(arguments.name))
    obstacles = _obstacles(case)
    methods = [method for method in METHODS if method not in obstacles]
    data = facts | {"plannable": bool(methods), "methods": methods, "why_not": obstacles}
    return Reply(_text(data), data)


def _obstacles(case: Case | SenrError) -> dict[str, str]:
    """Why each method that cannot be used cannot."""
    try:
        if isinstance(case, SenrError):
            raise case
        settings = Settings.over(case.options)
        for structure in case.structures:
            for function in structure.objectives:
                case.quantity_of(function.quantity)
        if not settings.goals:
            prescriptions(regions(case, settings.margin))
    except SenrError as error:
        has_goals = error.code != "noTarget" or "goals" in str(error)
        return dict.fromkeys(METHODS, f"{error}{'' if has_goals else _BY_GOALS}")
    found: dict[str, str] = {}
    if not case.beams:
        found |= dict.fromkeys(("senr", "senr-matrix"), "It needs stf.")
    if not case.scenarios:
        found["wc"] = "It needs error scenarios; `senr-matrad dose --scenarios` calculates them."
    traced = all(beam.depth_mm is not None for beam in case.beams)
    if not case.beams or (case.density is None and not traced):
        found["wc-warp"] = "It needs ct and stf."
    if case.source and case.source.scatters:
        found["wc-warp"] = "It needs a dij from a plain pencil beam."
    return found


def _text(data: dict[str, Any]) -> str:
    lines = [f"Variables: {', '.join(data['variables']) or 'none'}"]
    if data["radiation_mode"]:
        lines.append(f"Radiation: {data['radiation_mode']}, {_shown(data['fractions'])} fractions")
    for count, beam in enumerate(data["beams"], start=1):
        gantry, couch, spots = map(_shown, beam.values())
        lines.append(f"Beam {count}: gantry {gantry}, couch {couch}, {spots} spots")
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
    parts = ["\n".join(map(plain, lines))]
    if data["structures"]:
        head = ["Structure", "Type", "Objective", "Voxels", "Priority"]
        rows = [row for structure in data["structures"] for row in _rows(structure)]
        parts.append(str(Table(head, rows, labels=3)))
    if data["plannable"]:
        lines = [f"Can be planned with: {', '.join(data['methods'])}"]
        lines += [f"Not with {method}. {reason}" for method, reason in data["why_not"].items()]
    else:
        lines = [f"Cannot be planned. {data['why_not']['conv']}"]
    return "\n\n".join([*parts, "\n".join(map(plain, lines))])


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

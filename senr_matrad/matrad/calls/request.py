"""What senr_fluenceOptimization sends, and what it gets back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import SenrError
from ...matfile.read import MatFile
from ...matfile.values import cell, fields, is_empty, numbers, text
from ...model.case import Case
from ...model.quantity import DOSE
from ...model.solution import Solution
from ...runtime.arrays import Floats
from ..plans.write import result_of
from ..read import Saved, case_of
from ..variables.workspace import gather
from .kept import Kept


class Request(NamedTuple):
    """MATLAB makes the cubes itself where it holds the dij."""

    case: Case
    start: Floats | None
    wants_cubes: bool


def read_request(path: Path, kept: Kept | None = None) -> Request:
    file, kept = MatFile(path), kept or Kept()
    start = file.read("senrStart")
    exported = "senrFolder" in file.names
    folders = [Path(text(file.read("senrFolder")) or "").expanduser()] if exported else []
    workspace = gather([*folders, path], overriding=True)
    kept.put_back(workspace.variables, path.parent)
    if (home := workspace.homes.get("senrExport")) and exported:
        # How the matrices were calculated is the export's to say.
        settings = {"propDoseCalc": fields(home.read("pln")).get("propDoseCalc")}
        workspace.variables["pln"] = fields(workspace.variables["pln"]) | settings
    case = kept.taken_up(case_of(workspace))
    return Request(case, None if is_empty(start) else numbers(start, "wInit"), exported)


def plan_reply(plan: Solution, request: Request, notes: Sequence[str]) -> dict[str, Any]:
    source = plan.case.source
    assert isinstance(source, Saved)
    reply = {
        "resultGUI": result_of(plan, cubes=request.wants_cubes),
        "scenarioCells": [place + 1 for place in source.cells],
        "warnings": cell(*dict.fromkeys(notes)),
    }
    if plan.case.quantity != DOSE and not (source.has_tissues or request.wants_cubes):
        for name, field in (("ax", "alpha_x"), ("bx", "beta_x")):
            reply[name] = cell(*(getattr(own, field)[:, None] for own in plan.case.all_phases))
    return reply


def failure_reply(error: SenrError, notes: Sequence[str]) -> dict[str, Any]:
    failure = {"code": error.code, "message": str(error)}
    return {"failure": failure, "warnings": cell(*dict.fromkeys(notes))}

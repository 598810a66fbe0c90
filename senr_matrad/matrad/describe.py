"""What a file holds, as far as it can be read, and what can be planned from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import SenrError
from ..matfile.values import fields, number, numbers, records, text
from ..model.case import Case
from .variables.cst import Row, rows_of
from .variables.workspace import Workspace


def describe(
    workspace: Workspace, case_in: Callable[[Workspace], Case]
) -> tuple[dict[str, Any], Case | SenrError]:
    """Facts that JSON can hold; and the case, or why there is none."""
    case: Case | SenrError
    try:
        case = case_in(workspace)
    except SenrError as error:
        case = error
    facts = facts_of(workspace.variables, [n for file in workspace.files for n in file.names])
    if isinstance(case, SenrError):
        return facts, case
    order = [case.grid.axes.index(axis) for axis in "xyz"]
    grids = {
        name: {
            "shape_xyz": [g.shape[i] for i in order],
            "spacing_mm": [g.spacing_mm[i] for i in order],
        }
        for name, g in (("dose_grid", case.grid), ("ct_grid", case.ct_grid))
    }
    sizes = {"spots": case.n_spots, "nonzeros": int(case.matrix.nnz), "rbe": case.rbe}
    planned = {
        "quantity": case.quantity,
        "parts": list(case.parts),
        "phases": case.n_phases,
        "optimized_phases": [k + 1 for k in case.optimized_phases],
        "scenarios": [s.label for s in case.scenarios if not s.phase],
    }
    return facts | sizes | grids | planned, case


def facts_of(variables: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Those that need no dose. `names` are of all that the files hold."""
    pln = fields(variables.get("pln"))
    facts: dict[str, Any] = {
        "variables": list(names),
        "radiation_mode": text(pln.get("radiationMode")),
        "fractions": None,
        "beams": [],
        "structures": [],
    }
    with suppress(SenrError):  # reading the case gives the reason
        facts["fractions"] = _json(number(pln.get("numOfFractions"), ""))
    with suppress(SenrError):
        keys = {"gantry": "gantryAngle", "couch": "couchAngle", "spots": "totalNumOfBixels"}
        facts["beams"] = [
            {ours: _json(number(beam.get(theirs), "")) for ours, theirs in keys.items()}
            for beam in records(variables.get("stf"))
        ]
    with suppress(SenrError):
        facts["beams"] = facts["beams"] or _unplaced_beams(fields(pln.get("propStf")))
    with suppress(SenrError):
        facts["structures"] = [_structure(row) for row in rows_of(variables.get("cst"))]
    return facts


def _unplaced_beams(placing: Mapping[str, Any]) -> list[dict[str, Any]]:
    gantry, couch = (numbers(placing.get(name), "") for name in ("gantryAngles", "couchAngles"))
    pairs = zip(gantry.tolist(), couch.tolist(), strict=False)
    return [{"gantry": _json(g), "couch": _json(c), "spots": None} for g, c in pairs]


def _json(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


def _structure(row: Row) -> dict[str, Any]:
    priority = None
    with suppress(SenrError):
        priority = _json(number(row.priority, ""))
    objectives = [
        {
            "name": entry.kind or entry.class_name,
            "className": entry.class_name,
            "display_name": entry.display_name,
            "parameters": [_json(value) for value in entry.parameters],
            "penalty": None if entry.penalty is None else _json(entry.penalty),
            "robustness": entry.robustness,
            "quantity": entry.quantity,
        }
        for entry in row.entries
    ]
    voxels = int(np.size(row.phases[0])) if row.phases else 0
    return {
        "name": row.name,
        "type": row.type,
        "voxels": voxels,
        "priority": priority,
        "objectives": objectives,
    }

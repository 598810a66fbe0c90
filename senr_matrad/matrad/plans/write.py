"""From a plan to the variables that matRad shows."""

import platform
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from ..._version import __version__
from ...matfile.values import cell, fields, is_empty
from ...matfile.write import write_mat
from ...model.case import Case
from ...model.goals.results import GoalResult, as_dicts
from ...model.quantity import DOSE
from ...model.solution import Solution
from ...runtime import threads
from ...runtime.safe_writes import replacing
from ..made_on import checksum, way_to, way_to_machine
from ..our_files import PLAN_FILE
from ..read import Saved
from ..variables.cst import cst_of
from ..variables.grids import ct_of, struct_of_grid
from ..variables.pln import plain_pln
from ..variables.stf import stf_of, struct_array, with_weights
from ..variables.workspace import FORMAT_VERSION
from .cubes import result_cubes
from .fingerprint import fingerprint_record
from .prior import prior_record

_LARGE_CT = 2**22  # voxels; with fewer, compressing takes longer than writing what it spares


def write_plan(plan: Solution, path: Path) -> None:
    """Write resultGUI, pln, stf, cst and ct."""
    with replacing(path, plan.case.inputs, PLAN_FILE) as temporary:
        variables = case_variables(plan.case)
        if not is_empty(variables["stf"]):
            variables["stf"] = with_weights(variables["stf"], plan.weights)
        form = {"compress": True} if plan.case.ct_grid.size > _LARGE_CT else {}
        with threads.using(plan.settings.threads):
            result = result_of(plan)
            result["senr"]["casePath"] = way_to(plan.case, path)
            result["senr"]["machinePath"] = way_to_machine(plan.case, path)
            write_mat(temporary, {"resultGUI": result, **variables}, **form)


def case_variables(case: Case, on_dose_grid: bool = False) -> dict[str, Any]:
    """pln, stf, cst and ct: as they were read, with the case's objectives and no objects.

    With `on_dose_grid`, pln asks for the grid that the matrix has, whatever it said before.
    """
    saved = case.source.variables if isinstance(case.source, Saved) else {}
    pln = plain_pln(fields(saved.get("pln"))) or {
        "radiationMode": "protons",
        "bioModel": "none" if case.rbe == 1 else {"model": "constRBE", "RBE": case.rbe},
        **({} if case.quantity == DOSE else {"propOpt": {"quantityOpt": case.quantity}}),
    }
    if on_dose_grid:
        grid = {"doseGrid": {"resolution": struct_of_grid(case.grid)["resolution"]}}
        settings = fields(pln.get("propDoseCalc"))
        pln["propDoseCalc"] = (
            settings if "x" in fields(settings.get("doseGrid")) else settings | grid
        )
    hu, drawn = [p.ct_hu for p in case.all_phases], [p.voxels for p in case.all_phases]
    return {
        "pln": pln | {"numOfFractions": case.fractions},
        "stf": stf_of(case.beams) if is_empty(saved.get("stf")) else saved["stf"],
        "cst": cst_of(case.structures, case.ct_grid, saved.get("cst"), drawn, case.fractions),
        "ct": ct_of(case.ct_grid, *hu) if is_empty(saved.get("ct")) else saved["ct"],
    }


def result_of(plan: Solution, cubes: bool = True) -> dict[str, Any]:
    """The resultGUI. Without `cubes` it holds only what matRad_calcCubes does not add."""
    column, refinement = plan.weights[:, None], plan.refinement
    correction = refinement.correction if refinement else None
    with threads.using(plan.settings.threads):
        result = result_cubes(plan.case, plan.weights, correction) if cubes else {"w": column}
    info = {
        "status": 0 if plan.converged else -1,  # as IPOPT's
        "message": plan.message,
        "iter": plan.iterations,
        "objective": plan.objective,
        "cpu": plan.seconds["setup"] + plan.seconds["solve"],
    }
    goals = plan.settings.goals or ()
    names = np.array([*(plan.settings.structures or {}).items()], object)
    record = {
        "formatVersion": FORMAT_VERSION,
        "method": plan.settings.method,
        "settings": plan.settings.as_dict()
        | {"goals": _structs(map(asdict, goals)), "structures": names if names.size else None},
        "converged": plan.converged,
        "message": plan.message,
        "gap": plan.gap,
        "iterations": plan.iterations,
        "objective": plan.objective,
        "sensitivityTerm": plan.sensitivity_term,
        "convex": plan.convex,
        "activeSpots": plan.active_spots,
        "energyLayers": plan.energy_layers,
        "checksum": checksum(plan.case, plan.weights),
        "fingerprint": fingerprint_record(plan),
        "doseEngine": "dij",
        "rbe": plan.case.rbe,
        "quantity": plan.case.quantity,
        "seconds": dict(plan.seconds),
        "physics": _structs(map(asdict, plan.premises)),
        "warnings": cell(*plan.notes),
        "version": __version__,
        "versions": {
            "python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        },
    }
    if isinstance(plan.case.source, Saved) and plan.case.source.dose_record:
        record["doseRecord"] = dict(plan.case.source.dose_record)
    if plan.case.prior:
        record["priorDose"] = prior_record(plan.case.prior)
    if goals:
        record |= {"goals": _results(plan.results), "goalsMet": plan.goals_met}
        record["defaultGoals"] = _results(plan.default_results)
        record["whyEstimated"] = plan.why_estimated
    if refinement:
        record["doseEngine"] = refinement.engine
        record["refinement"] = {
            "runs": _structs(
                {k: np.array(v, float) for k, v in r.items()} for r in refinement.runs
            ),
            "correction": refinement.correction.astype(np.float32)[:, None],
            "checksum": record["checksum"],
        }
    # These come first, so that they can be read without inflating the cubes.
    first = {"w": column, "wUnsequenced": column, "info": info, "senr": record}
    return first | dict(sorted(result.items()))


def _results(results: Iterable[GoalResult]) -> Any:
    """Each goal's costs are a struct array, which has its fields even when it is empty."""
    no_costs = np.empty((1, 0), [(name, object) for name in ("limit", "rate", "text")])
    goals = as_dicts(results)
    for goal in goals:
        goal["costs"] = _structs(goal["costs"]) if goal.get("costs") else no_costs
        goal["position_mm"] = np.array(goal["position_mm"] or [], float)
    return _structs(goals)


def _structs(records: Iterable[Mapping[str, Any]]) -> Any:
    """A struct array with fields in camel case, and cells for lists of names; [] for none."""
    rows = [
        {
            re.sub("_(.)", lambda letter: letter[1].upper(), key): (
                cell(*value) if isinstance(value, list) else value
            )
            for key, value in record.items()
        }
        for record in records
    ]
    blank = dict.fromkeys(name for row in rows for name in row)
    return struct_array([blank | row for row in rows]) if rows else None

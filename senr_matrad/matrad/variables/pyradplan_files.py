"""Where the files of pyRadPlan's `save_data` differ from matRad's, up to pyRadPlan 0.10.2."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, is_cell, number, numbers, records, text
from ...model.case import Structure
from ...model.structures import prescription_gy
from .stf import struct_array

_SPELLINGS = {"calcLet": "calcLET"}
_LARGEST_FRACTION_GY = 35.0  # above the 34 Gy of radiosurgery in the lung


def as_matrads(role: str, value: Any) -> Any:
    """A ct, pln, stf or dij as matRad would have saved it. matRad's own pass unchanged."""
    record = fields(value)
    if role == "ct" and _is_theirs(record):
        return _doubles(_grid(record, "cubeDim"))
    if role == "dij" and _is_theirs(fields(record.get("doseGrid"))):
        grids = {n: _grid(fields(record[n]), "dimensions") for n in ("doseGrid", "ctGrid")}
        # What was not calculated is saved as a single 0.
        return {n: v for n, v in record.items() if n != "mLETDose" or is_cell(v)} | grids
    if role == "stf" and (beams := records(value)) and _is_integer(beams[0].get("numOfRays")):
        return struct_array([_doubles(beam) for beam in beams])
    if role == "pln":
        groups = {n: fields(record.get(n)) for n in ("propStf", "propDoseCalc")}
        snakes = [f"pln.{p}.{n}" for p, group in groups.items() for n in group if _is_snake(n)]
        if snakes:
            warn(
                f"{', '.join(snakes)}: pyRadPlan's spelling, which matRad would ignore, is read as "
                "matRad's."
            )
        if snakes or "doseConvention" in record:
            settings = {name: _doubles(_camel(group)) for name, group in groups.items()}
            return _with_model(record) | settings
    return value


def _with_model(pln: Mapping[str, Any]) -> dict[str, Any]:
    """pyRadPlan keeps a model's parameters beside its name, where they are not the usual ones."""
    out = dict(pln)
    parameters = dict(fields(out.pop("bioModelParameters", None)))
    if "rbe" in parameters:
        out["bioModel"] = {"model": "constRBE", "RBE": parameters.pop("rbe")}
    if parameters:
        raise SenrError(
            f"pyRadPlan's pln.bioModelParameters sets {', '.join(parameters)}, which matRad's "
            "models do not take. Save the plan with the model's usual parameters.",
            "unsupported",
        )
    return out


def require_total_doses(pln: Mapping[str, Any], structures: Sequence[Structure]) -> None:
    """pyRadPlan's objectives are for one fraction by default, and it saves them unconverted.

    That default often stands beside doses that no single fraction has, which can only be totals.
    """
    if text(pln.get("doseConvention")) != "per_fraction":
        return
    fractions = number(pln.get("numOfFractions"), "pln.numOfFractions")
    dose_gy = max((prescription_gy(s) for s in structures if s.kind == "target"), default=0)
    if fractions > 1 and 0 < dose_gy <= _LARGEST_FRACTION_GY:
        raise SenrError(
            f"pyRadPlan takes the target's {dose_gy:g} Gy for one fraction, and matRad for all "
            f"{fractions:g}. Give the objectives total doses, and save the plan with "
            "dose_convention='total'.",
            "badSetting",
        )


def require_matrads_rows(dij: Mapping[str, Any]) -> None:
    """pyRadPlan exchanges x and y in a matrix's rows rightly only where their counts are equal."""
    grid = fields(dij.get("doseGrid"))
    if _is_theirs(grid) and np.size(grid["x"]) != np.size(grid["y"]):
        raise SenrError(
            "dij was saved by pyRadPlan, which mixes up the rows of a dose grid that has not as "
            "many voxels in x as in y. Calculate it again from this file, with `senr-matrad dose`.",
            "unsupported",
        )


def _is_theirs(grid: Mapping[str, Any]) -> bool:
    return {"direction", "x", "y", "z"} <= set(grid)


def _grid(record: Mapping[str, Any], size: str) -> dict[str, Any]:
    """pyRadPlan gives sizes as (x, y, z), and matRad as (y, x, z)."""
    direction = numbers(record["direction"], "A grid's direction")
    if direction.size != 9 or not np.allclose(direction, np.eye(3).ravel(), atol=1e-6):
        raise SenrError(
            "pyRadPlan has saved a grid that is turned or has several phases. Resample the CT to "
            "one phase along the patient's axes.",
            "unsupported",
        )
    return {**record, size: np.array([[np.size(record[axis]) for axis in "yxz"]], float)}


def _is_snake(name: str) -> bool:
    return "_" in name and name.islower()


def _camel(group: Mapping[str, Any]) -> dict[str, Any]:
    out: dict[str, Any] = {}
    for name, value in group.items():
        ours = re.sub("_(.)", lambda letter: letter[1].upper(), name) if _is_snake(name) else name
        if (ours := _SPELLINGS.get(ours, ours)) in out:
            raise SenrError(f"pln gives {ours} in two spellings. Remove one.", "badSetting")
        out[ours] = value
        if _is_theirs(grid := fields(value)):
            out[ours] = {n: _grid(grid, "dimensions")[n] for n in ("resolution", "x", "y", "z")}
    return out


def _doubles(value: Any) -> Any:
    """Integers as doubles, since MATLAB rounds every sum and product that has an integer in it."""
    if len(found := records(value)) == 1:
        return {name: _doubles(each) for name, each in found[0].items()}
    return value.astype(float) if _is_integer(value) else value


def _is_integer(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.int64

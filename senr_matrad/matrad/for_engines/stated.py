"""Put what the user states about physics and the nozzle into ct and pln, where engines find it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import cell, fields, text
from ...model.patient import Patient
from ...model.settings import Settings
from ...model.stopping_power import DEFAULT_TABLE
from ..variables.density import HU_TABLE, OVERRIDES, cubes_of, overrides_in, uses_given_cube
from ..variables.grids import matrad_cube
from ..variables.patient import patient_from
from ..variables.phases import ct_in_phase
from ..variables.spot_settings import SHIFTER_USE, checked_use
from ..variables.stf import struct_array
from .site import hlut_of, table_in

_DENSEST = 15  # above the stopping power of gold and tungsten


def with_stated(
    patient: Patient,
    override: Mapping[str, float] | None,
    hu_table: str | PathLike[str] | None,
    rbe: float | None,
) -> Patient:
    """See `calculate_dose`."""
    if rbe is not None:
        patient = _with_rbe(patient, rbe)
    if override or hu_table is not None:
        patient = _with_cube(patient, override or {}, hu_table)
    return patient


def stated_in(patient: Patient) -> dict[str, Any]:
    """The name of the HU table that the patient was given, or None; and its overrides."""
    ct = fields(patient.source["ct"])
    return {"hu_table": text(ct.get(HU_TABLE)), "overrides": overrides_in(ct)}


def with_nozzle(
    patient: Patient, range_shifter: str | None, field_mm: Sequence[float] | None
) -> Patient:
    """See `calculate_dose`."""
    pln = dict(fields(patient.source["pln"]))
    if range_shifter is not None:
        use = checked_use(range_shifter, "range_shifter")
        if "stf" in patient.source:
            raise SenrError(
                "The patient's file has an stf, whose spots are kept with their range shifters. "
                "Save it without stf, or leave range_shifter out.",
                "badSetting",
            )
        pln["propStf"] = fields(pln.get("propStf")) | {SHIFTER_USE: use}
    if field_mm is not None:
        options = fields(pln.get("propOpt"))
        kept = {k: v for k, v in fields(options.get("senr")).items() if k != "field_mm"}
        sizes = np.array([Settings.of(field_mm=field_mm).field_mm])
        pln["propOpt"] = options | {"senr": kept | {"fieldMm": sizes}}
    return replace(patient, source={**patient.source, "pln": pln})


def _with_rbe(patient: Patient, rbe: float) -> Patient:
    if not (isinstance(rbe, Real) and 0 < rbe < np.inf):
        raise SenrError(f"The RBE is {rbe!r}. Give a positive number, such as 1.1.", "badSetting")
    older = ("bioParam", "bioOptimization")
    pln = {name: v for name, v in fields(patient.source["pln"]).items() if name not in older}
    pln["bioModel"] = {"model": "constRBE", "RBE": float(rbe)}
    options = {name: v for name, v in fields(pln.get("propOpt")).items() if name not in older}
    if text(options.get("quantityOpt")) in (None, "physicalDose"):
        options["quantityOpt"] = "RBExDose"
    return patient_from({**patient.source, "pln": pln | {"propOpt": options}})


def _with_cube(
    patient: Patient, override: Mapping[str, float], hu_table: str | PathLike[str] | None
) -> Patient:
    """ct.cube gets the stopping powers, and pln tells every engine to use that cube."""
    ct, pln = dict(fields(patient.source["ct"])), fields(patient.source["pln"])
    overrides = overrides_in(ct) | dict(override)
    places = {name: _place_of(patient, name, rsp) for name, rsp in overrides.items()}
    keeps_cube = hu_table is None and uses_given_cube(ct, pln)
    if hu_table is None:
        table = hlut_of(ct, patient.ion)
        if keeps_cube and OVERRIDES not in ct:
            ct.setdefault(HU_TABLE, "ct.cube")
    elif patient.phases[0].hu is None:
        raise SenrError("ct has no cubeHU, so an HU table has no use. Leave it out.", "badSetting")
    else:
        table = DEFAULT_TABLE if hu_table == "default" else table_in(Path(hu_table))
        ct[HU_TABLE] = Path(hu_table).name
    ct["hlut"] = table.T
    rules = {"ignoreOutsideDensities": False, "useGivenEqDensityCube": keeps_cube}
    cubes = []
    for k, phase in enumerate(patient.phases):
        _, cube = cubes_of(
            ct_in_phase(ct, k), {"propDoseCalc": rules}, patient.ct_grid, (), table.T
        )
        if cube is None:
            raise SenrError("ct has neither cubeHU nor cube. Save it as matRad made it.")
        for name, rsp in overrides.items():
            cube.reshape(-1)[phase.voxels[places[name]]] = rsp
        cubes.append(matrad_cube(cube, patient.ct_grid).astype(float))
    ct["cube"] = cell(*cubes)
    if overrides:
        ct[OVERRIDES] = struct_array([{"name": n, "rsp": float(v)} for n, v in overrides.items()])
    options = fields(pln.get("propDoseCalc")) | {"useGivenEqDensityCube": True}
    return patient_from({**patient.source, "ct": ct, "pln": pln | {"propDoseCalc": options}})


def _place_of(patient: Patient, name: str, rsp: Any) -> int:
    if not (isinstance(rsp, Real) and 0 <= float(rsp) <= _DENSEST):
        raise SenrError(
            f"The override of {name!r} is {rsp!r}. Give a stopping power relative to water, from "
            f"0 to {_DENSEST}, and not HU.",
            "badSetting",
        )
    names = [structure.name for structure in patient.structures]
    if names.count(name) != 1 or not patient.structures[names.index(name)].voxels.size:
        raise SenrError(
            f"{name!r} does not name one structure with voxels, so it cannot be overridden. "
            f"Choose from {', '.join(map(repr, names))}.",
            "badSetting",
        )
    return names.index(name)

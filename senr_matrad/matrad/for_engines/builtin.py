"""What the engine builtin takes from matRad's variables, and what it states in them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import cell, fields, is_empty, number
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.machine import Machine
from ...model.patient import Patient
from ...model.quantity import LET
from ...model.spots import Beam
from ...pencil_beam.dose import PencilBeam
from ...pencil_beam.medium import Medium
from ...runtime.arrays import Floats
from ..variables.grids import grid_of, struct_of_grid
from ..variables.imported import why_unpaired
from ..variables.patient import patient_from
from ..variables.physics import SHIFTER_SCATTER
from ..variables.pln import scenario_model_of, settings_in
from ..variables.scenarios import Export, model_errors
from .export import digest
from .let import sheet_asks_let
from .pencil_beam import why_not_builtin
from .site import SITE, hlut_of, machine_and_file
from .spots import placed_beams

_MOST_VOXELS = 2e7
_MODELS_OF_ONE_ION = {"MCN": "protons", "WED": "protons", "CAR": "protons", "HEL": "helium"}


class Scenarios(NamedTuple):
    """A scenario's weight is that of its error times that of its CT phase."""

    errors: ErrorSet
    weights: Floats
    phase_weights: Floats


def usable_machine(patient: Patient, beams: Sequence[Beam]) -> tuple[Machine, Path]:
    """The patient's machine and its file; or a refusal of what only matRad can calculate."""
    if reason := why_not_builtin(fields(patient.source["pln"])):
        raise _refusal(reason)
    if reason := why_unpaired(patient.source.get("stf")):
        raise _refusal(reason)
    if (ion := _MODELS_OF_ONE_ION.get(patient.rbe_model, patient.ion)) != patient.ion:
        raise SenrError(
            f"The biological model {patient.rbe_model!r} holds only for {ion}. Choose another "
            f"pln.bioModel for {patient.ion}.",
            "badSetting",
        )
    if len({beam.machine for beam in beams}) > 1:
        raise _refusal("The beams of stf are on several machines.")
    for beam in beams:
        thick_mm, places_mm = beam.range_shifters_mm, beam.shifter_places_mm
        if thick_mm is None or places_mm is None or beam.isocenter_mm is None:
            raise _refusal("A beam of stf has no spots or no isocentre.")
        if np.isnan(places_mm[thick_mm > 0]).any():
            raise _refusal("stf does not say where its range shifter is.")
    machine, file = machine_and_file(patient, beams)
    if any(energy.base_data is None for energy in machine.energies):
        raise _refusal(f"{file} has no tables of depth dose and lateral spread for some energies.")
    return machine, file


def why_not_able(patient: Patient, plans_errors: bool) -> str:
    """Why an outside engine is needed, if one is. With `plans_errors`, pln.multScen counts."""
    try:
        usable_machine(patient, placed_beams(patient) if "stf" in patient.source else [])
        if plans_errors:
            scenarios_of(patient, None)
    except SenrError as error:
        return str(error)
    return ""


def _refusal(reason: str) -> SenrError:
    return SenrError(f"{reason} Use the engine matlab or octave.", "unsupported")


def scenarios_of(patient: Patient, named: ErrorSet | None) -> Scenarios:
    """The nominal scenario and the `named` errors; with None, those of pln.multScen."""
    count = len(patient.phases)
    if named is None:
        return _planned(fields(patient.source["pln"]), count)
    try:
        planned = _planned(fields(patient.source["pln"]), count)
    except SenrError:
        planned = None
    if planned is None or len(planned.errors) > 1:
        warn("The errors of the error set replace those of pln.multScen.")
    errors = NOMINAL + named
    shares = planned.phase_weights if planned else np.full(count, 1 / count)
    return Scenarios(errors, np.full(len(errors), 1 / len(errors)), shares)


def _planned(pln: Mapping[str, Any], count: int) -> Scenarios:
    name = scenario_model_of(pln)[0]
    found = model_errors(pln, count)
    if found is None:
        raise _refusal(f"Only matRad can make these scenarios of {name!r}.")
    errors, weights, places = found
    owners = places[:, 0].astype(int)
    if set(owners) != set(range(count)):
        raise SenrError(
            f"pln.multScen does not cover the {count} phases of ct. Make it from this ct, and "
            "choose phases with pln.propOpt.scen4D.",
            "mismatch",
        )
    errors = ErrorSet(tuple(errors.errors[k] for k in np.flatnonzero(owners == 0)))
    if errors[:1] != NOMINAL:
        raise _refusal("The first scenario of pln.multScen is not the nominal one.")
    table = np.array([weights[owners == phase] for phase in range(count)])
    return Scenarios(errors, table.sum(axis=0), table.sum(axis=1) / table.sum())


def table_of(patient: Patient) -> Floats:
    """The HU table for a patient who has no dose yet."""
    return hlut_of(fields(patient.source["ct"]), patient.ion)


def _settings(patient: Patient) -> Mapping[str, Any]:
    return fields(fields(patient.source["pln"]).get("propDoseCalc"))


def _stating(patient: Patient, name: str, default: bool) -> Patient:
    """The patient with a setting of pln.propDoseCalc, unless pln gives it already."""
    if not is_empty(_settings(patient).get(name)):
        return patient
    pln = fields(patient.source["pln"]) | {"propDoseCalc": {**_settings(patient), name: default}}
    return replace(patient, source={**patient.source, "pln": pln})


def with_outside_matter(patient: Patient, table: Floats) -> Patient:
    """The patient under this HU table, with the matter outside the contours unless pln objects."""
    source = _stating(patient, "ignoreOutsideDensities", False).source
    site = {**fields(source.get(SITE)), "hlut": table.T}
    return patient_from({**source, SITE: site}, table.T)


def with_whole_grid(patient: Patient) -> Patient:
    """The patient whose dose grid has one more plane wherever a contour lies beyond its last.

    matRad's grid ends up to a voxel short of the CT. Axes that pln gives are kept as they are.
    """
    asked = fields(_settings(patient).get("doseGrid"))
    if "x" in asked:
        return patient
    grid, ct_grid = patient.grid, patient.ct_grid
    drawn = np.zeros(ct_grid.shape, bool)
    for phase in patient.phases:
        for voxels in phase.voxels:
            drawn.reshape(-1)[voxels] = True
    axes = {axis: grid.centres_mm(axis) for axis in "xyz"}
    for k, axis in enumerate(ct_grid.axes):
        last_mm = ct_grid.centres_mm(axis)[np.moveaxis(drawn, k, 0).any(axis=(1, 2))].max()
        if last_mm > axes[axis][-1] + 1e-6:
            axes[axis] = np.append(axes[axis], axes[axis][-1] + grid.spacing_mm[k])
    if np.prod([centres.size for centres in axes.values()]) == grid.size:
        return patient
    whole = asked | {"resolution": struct_of_grid(grid)["resolution"], **axes}
    settings = {**_settings(patient), "doseGrid": whole}
    pln = fields(patient.source["pln"]) | {"propDoseCalc": settings}
    return replace(patient, grid=grid_of(whole, "doseGrid"), source={**patient.source, "pln": pln})


def with_stf(patient: Patient, stf: Any) -> Patient:
    return replace(patient, source={**patient.source, "stf": stf})


def with_shifter_scatter(patient: Patient, beams: Sequence[Beam]) -> Patient:
    """The patient whose range shifters scatter, unless pln objects or there are none."""
    if not any(np.any(beam.range_shifters_mm) for beam in beams):
        return patient
    return _stating(patient, SHIFTER_SCATTER, True)


def as_matrad_reads(patient: Patient) -> Patient:
    """The patient of a case. Where its pln is silent, a shifter does not scatter, as in 3.2.2."""
    return _stating(patient, SHIFTER_SCATTER, False)


def record_of(patient: Patient, machine: Machine, table: Floats) -> dict[str, Any]:
    """Fields of senrExport. What will be missing from the matrices is named in a warning."""
    goals = settings_in(fields(patient.source["pln"])).get("goals")
    has_let = all(each.base_data and each.base_data.let is not None for each in machine.energies)
    record = {"hlut": table.T, "machineHasLet": has_let, "sheetAsksLet": sheet_asks_let(goals)}
    if _needs_let(patient, record):
        if not has_let:
            warn(
                "An objective or a goal needs LET, but the machine has no LET data. Use a machine "
                "file with the field data.LET."
            )
        elif _asked_let(patient) is False:
            warn(
                "An objective or a goal needs LET, but pln.propDoseCalc.calcLET is false. Set it "
                "to true."
            )
    if patient.grid.size > _MOST_VOXELS:
        warn(
            f"The dose grid has {patient.grid.size / 1e6:.0f} million voxels, and its matrix may "
            "not fit in memory. The DICOM import asks for the CT's own grid; set --grid-mm or "
            "pln.propDoseCalc.doseGrid.resolution to 2 or 3 mm."
        )
    if patient.rbe_model:
        record["tissues"] = digest(*tissues_of(patient).values())
    return record


def _asked_let(patient: Patient) -> bool | None:
    given = _settings(patient).get("calcLET")
    return None if is_empty(given) else bool(number(given, "pln.propDoseCalc.calcLET"))


def _needs_let(patient: Patient, record: Mapping[str, Any]) -> bool:
    """Whether an objective or a goal is on LET."""
    goals = settings_in(fields(patient.source["pln"])).get("goals")
    in_rows = not isinstance(goals, str) and re.search("(?i)(^|[^a-z])LET", str(goals))
    on_let = any(f.quantity for s in patient.structures for f in s.objectives)
    return bool(on_let or in_rows or np.any(record["sheetAsksLet"]))


def kept_parts(
    patient: Patient, pencil_beam: PencilBeam, record: Mapping[str, Any], nominal: bool
) -> list[str]:
    """The linear parts of the dose that get a matrix."""
    return [p for p in pencil_beam.parts if p != LET or _keeps_let(patient, record, nominal)]


def _keeps_let(patient: Patient, record: Mapping[str, Any], nominal: bool) -> bool:
    """As in matRad's exports, a scenario has LET only if it is needed, or if pln asks for it."""
    asked = _asked_let(patient)
    if asked is not None:
        return asked
    return nominal or _needs_let(patient, record)


def lacking_let(export: Export, patient: Patient, pending: Collection[int]) -> list[int]:
    """The numbers of finished scenarios that were calculated before LET was needed."""
    record = export.record
    if not (np.all(record["machineHasLet"]) and _keeps_let(patient, record, nominal=False)):
        return []
    finished = [k for k in range(1, len(export.paths)) if k + 1 not in pending]
    return [k + 1 for k in finished if "mLETDose" not in export.opened(k)[0].outline("dij").fields]


def tissues_of(patient: Patient) -> dict[str, Any]:
    """dij.ax and dij.bx, for a variable RBE."""
    if not patient.rbe_model:
        return {}
    maps = np.zeros((2, len(patient.phases), patient.grid.size, 1))
    for phase in range(len(patient.phases)):
        medium = Medium.of(patient, phase)
        maps[:, phase, medium.voxels, 0] = medium.tissues.T
    return {"ax": cell(*maps[0]).T, "bx": cell(*maps[1]).T}

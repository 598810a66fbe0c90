"""Carry a planned patient over to a repeat CT: structures' roles, physics, and the beams' place."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, doubt, muted, warn
from ...matfile.values import fields, is_empty, records, text
from ...model.case import Structure
from ...model.patient import Patient
from ...model.structures import is_body
from ...runtime.arrays import Floats
from ..variables.cst import cst_of
from ..variables.density import HU_TABLE, OVERRIDES, overrides_in, table_for, uses_given_cube
from ..variables.grids import struct_of_grid
from ..variables.imported import imported_of
from ..variables.isocentres import isocentres_of
from ..variables.patient import patient_from
from ..variables.spot_settings import SHIFTER_USE
from .site import SITE, hlut_of
from .spots import placed_beams
from .stated import with_stated

# How far the targets' centre may lie from where it was, before and after the user gives a shift.
_UNASKED_MM, _FARTHEST_MM = 10, 30
_SCANNER = ("Manufacturer", "ManufacturerModelName", "ConvolutionKernel")


class Scan(NamedTuple):
    """A repeat CT and its contours. `overrides` are the stopping powers of its structure set."""

    name: str
    ct: Mapping[str, Any]
    cst: Any
    overrides: Mapping[str, float]


def on_scan(
    first: Patient, scan: Scan, renamed: Mapping[str, str], keeps_objectives: bool = False
) -> Patient:
    """The scan under the first patient's pln, with the names, types and objectives of its cst.

    `renamed` has the scan's name for each structure whose name differs by more than its case.
    With `keeps_objectives`, a cst that has objectives only gets the names.
    """
    pln = dict(fields(first.source["pln"]))
    resolution = struct_of_grid(first.grid)["resolution"]  # the grid's axes were of the first CT
    pln["propDoseCalc"] = fields(pln.get("propDoseCalc")) | {"doseGrid": {"resolution": resolution}}
    site = {**fields(first.source.get(SITE)), "hlut": None}
    patient = patient_from({"ct": scan.ct, "cst": scan.cst, "pln": pln, SITE: site})
    counterparts, structures = _counterparts(first, patient, renamed, scan.name), []
    is_kept = keeps_objectives and any(each.objectives for each in patient.structures)
    for place, each in enumerate(patient.structures):
        if old := counterparts.get(place):
            kept = replace(each, name=old.name)
            structures.append(kept if is_kept else replace(old, voxels=each.voxels))
        else:
            name = f"{each.name} ({scan.name})" if each.name in renamed else each.name
            structures.append(
                replace(each, name=name, objectives=each.objectives if is_kept else ())
            )
    contours = [phase.voxels for phase in patient.phases]
    cst = cst_of(structures, patient.ct_grid, scan.cst, contours)
    return patient_from({**patient.source, "cst": cst})


def _counterparts(
    first: Patient, patient: Patient, renamed: Mapping[str, str], title: str
) -> dict[int, Structure]:
    """The first patient's structures, by the places of their counterparts in the other."""
    drawn = [each for each in first.structures if each.derived_from is None and each.voxels.size]
    left = {k: each for k, each in enumerate(patient.structures) if each.voxels.size}
    for old_name, name in renamed.items():
        if old_name not in (s.name for s in drawn) or name not in (s.name for s in left.values()):
            raise SenrError(
                f"{old_name}={name} does not pair two drawn structures. Choose the first from "
                f"{_names(drawn)}, and the second from {_names(list(left.values()))}.",
                "badSetting",
            )
    found, missing = {}, []
    for old in sorted(drawn, key=lambda each: each.name not in renamed):
        name = renamed.get(old.name, old.name)
        fitting = [k for k, each in left.items() if each.name == name]
        fitting += [k for k, each in left.items() if each.name.casefold() == name.casefold()]
        with muted():  # the evaluation says which outline it takes
            if not fitting and is_body(first, old):
                fitting = [k for k, each in left.items() if is_body(patient, each)]
        if fitting:
            found[fitting[0]] = old
            del left[fitting[0]]
        else:
            missing.append(old)
    if missing:
        warn(
            f"{title} has no contour of {_names(missing)}. If it has one under another name, give "
            "--repeat-structure OLD=NEW."
        )
    return found


def _names(structures: Sequence[Structure]) -> str:
    return ", ".join(repr(each.name) for each in structures)


def with_first_physics(patient: Patient, first: Patient, scan: Scan) -> Patient:
    """The first CT's overrides, and its HU table for the same scanner, unless the scan has some."""
    ct, pln = dict(fields(patient.source["ct"])), fields(patient.source["pln"])
    old = fields(first.source["ct"])
    is_stated = HU_TABLE in ct or OVERRIDES in ct
    has_users_cube = uses_given_cube(old, pln) and text(old.get(HU_TABLE)) in (None, "ct.cube")
    options = fields(pln["propDoseCalc"]) | {"useGivenEqDensityCube": is_stated or has_users_cube}
    if has_users_cube:
        if not uses_given_cube(ct, pln):
            doubt(
                f"The first CT brought its stopping powers in ct.cube, and {scan.name} has only "
                "HU. Give it a ct.cube that is made in the same way."
            )
    elif not is_stated and _scanner(ct) == _scanner(old):
        recorded = fields(first.source.get(SITE)).get("hlut")
        table = hlut_of(old, first.ion) if is_empty(recorded) else table_for(old, recorded)
        if HU_TABLE in old or not np.array_equal(table, hlut_of(ct, patient.ion)):
            ct |= {"hlut": table.T, HU_TABLE: text(old.get(HU_TABLE)) or "the first CT's table"}
    patient = patient_from({**patient.source, "ct": ct, "pln": pln | {"propDoseCalc": options}})
    drawn = {each.name for each in patient.structures if each.voxels.size}
    overrides = overrides_in(old) | dict(scan.overrides) | overrides_in(ct)
    for name in sorted(overrides.keys() - drawn):
        doubt(
            f"{name!r} has a stopping power of {overrides.pop(name):g}, but {scan.name} has no "
            "contour of that name, so its HU count there. Draw it under that name."
        )
    return with_stated(patient, overrides, None, None)


def _scanner(ct: Mapping[str, Any]) -> list[str]:
    info = fields(ct.get("dicomInfo"))
    return [(text(info.get(key)) or "").strip(" \0") for key in _SCANNER]


def checked_shift_mm(first: Patient, patient: Patient, shift_mm: Any, title: str) -> Floats:
    """What to add to the isocentres. A scan on which the beams would be misplaced is refused."""
    try:
        shift = np.zeros(3) if shift_mm is None else np.array(shift_mm, float)
    except (TypeError, ValueError):
        shift = np.zeros(0)
    if shift.shape != (3,) or not np.isfinite(shift).all():
        raise SenrError(f"shift_mm is {shift_mm!r}. Give x, y and z in mm.", "badSetting")
    moved_mm = _targets_moved_mm(first, patient, title)
    cure = (
        "Register the CTs, and give the isocentre's place on the repeat CT less its place on the "
        f"first as --shift-mm=X,Y,Z. The targets' centre has moved by {_words(moved_mm)} mm."
    )
    if _has_other_frame(first, patient, title) and shift_mm is None:
        raise SenrError(f"{title} is in another frame of reference. {cure}", "mismatch")
    off_mm = float(np.linalg.norm(moved_mm - shift))
    if off_mm > (_UNASKED_MM if shift_mm is None else _FARTHEST_MM):
        raise SenrError(
            f"On {title} the targets lie {off_mm:.0f} mm from where the beams expect them. {cure}",
            "mismatch",
        )
    how = f"are shifted by {_words(shift)} mm" if shift.any() else "keep their coordinates"
    warn(
        f"On {title} the isocentres {how}, and the targets' centre then lies {off_mm:.1f} mm from "
        "where it was planned."
    )
    return shift


def _words(vector_mm: Floats) -> str:
    return ",".join(f"{value + 0.0:g}" for value in vector_mm.round(1))


def _targets_moved_mm(first: Patient, patient: Patient, title: str) -> Floats:
    targets = [
        {s.name: s.voxels for s in each.structures if s.kind == "target" and s.voxels.size}
        for each in (first, patient)
    ]
    if not (shared := sorted(targets[0].keys() & targets[1].keys())):
        raise SenrError(
            f"{title} has none of the targets {', '.join(map(repr, targets[0]))}, so the beams' "
            "place on it cannot be checked. Name one with --repeat-structure OLD=NEW.",
            "noTarget",
        )
    before, after = (
        each.ct_grid.positions_mm(np.concatenate([voxels[name] for name in shared])).mean(axis=0)
        for each, voxels in zip((first, patient), targets, strict=True)
    )
    return after - before


def _has_other_frame(first: Patient, patient: Patient, title: str) -> bool:
    """By DICOM's headers, where both have them. Another position is refused: no shift mends it."""
    old, new = (imported_of(fields(each.source["ct"]), each.ct_grid) for each in (first, patient))
    if old is None or new is None:
        return False
    is_turned = not np.allclose(old.orientation, new.orientation, atol=1e-3)
    if is_turned or len({old.position, new.position} - {""}) > 1:
        raise SenrError(
            f"{title} was scanned in another position than the first CT. Resample it onto that.",
            "mismatch",
        )

    def differ(keyword: str) -> bool:
        return len({old.header.get(keyword, ""), new.header.get(keyword, "")} - {""}) > 1

    if differ("PatientID"):
        doubt(f"{title} has another patient ID than the first CT. Check that it is the right one.")
    return differ("FrameOfReferenceUID")


def under_first_spots(patient: Patient, first: Patient, shift_mm: Floats) -> Patient:
    """The CT is moved under the beams, so that places in both CTs can be compared."""
    axes = {axis: patient.ct_grid.centres_mm(axis) - shift_mm[k] for k, axis in enumerate("xyz")}
    ct = fields(patient.source["ct"]) | axes
    pln = fields(patient.source["pln"]) | {"multScen": "nomScen"}  # errors need no matrices here
    return patient_from({**patient.source, "ct": ct, "pln": pln, "stf": first.source["stf"]})


def with_first_beams(patient: Patient, first: Patient, shift_mm: Floats) -> Patient:
    """With a pln that places new spots in the first patient's beams."""
    pln = fields(patient.source["pln"])
    placing = dict(fields(pln.get("propStf")))
    if stf := records(first.source.get("stf")):
        beams = placed_beams(first)
        for name in ("gantryAngle", "couchAngle"):
            placing[f"{name}s"] = np.array([[np.ravel(beam[name])[0] for beam in stf]], float)
        placing["isoCenter"] = np.vstack([isocentres_of(beam) for beam in stf])
        placing["numOfBeams"] = float(len(stf))
        placing |= _shifter([beam.range_shifters_mm for beam in beams])
        if placing.get(SHIFTER_USE) == "never":
            placing.pop("rangeShifterEqD", None)
        pln = pln | {"machine": beams[0].machine or first.machine}
    if "isoCenter" in placing:
        placing["isoCenter"] = isocentres_of(placing) + shift_mm
    return patient_from({**patient.source, "pln": pln | {"propStf": placing}})


def _shifter(by_beam_mm: Sequence[Floats | None]) -> dict[str, Any]:
    """The fields of pln.propStf that use the shifter as these spots do."""
    thick_mm = np.concatenate([np.zeros(1) if each is None else each for each in by_beam_mm])
    if not thick_mm.any():
        return {SHIFTER_USE: "never"}
    if not thick_mm.all():
        warn("The old plan has a range shifter for only some spots. Its use is decided anew.")
    use = "always" if thick_mm.all() else "auto"
    return {SHIFTER_USE: use, "rangeShifterEqD": float(thick_mm.max())}

"""A plan's file read without its dij: the patient, the spots with their MU, and the dose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import cells, fields, is_empty, number, records, text
from ...model.case import Structure
from ...model.delivery import PARTICLES_A_WEIGHT, weights_per_mu
from ...model.fields import stray_spots
from ...model.grid import Grid
from ...model.machine import Machine
from ...model.saved_plan import SavedPlan, are_same
from ...model.settings import Settings
from ...model.spots import Beam
from ...model.structures import is_body, prescription_gy
from ...runtime.arrays import Floats
from ..machines import Machines
from ..variables.density import HU_TABLE, OVERRIDES, overrides_in, uses_given_cube
from ..variables.grids import cube_of
from ..variables.imported import Imported, imported_of, with_machines_mu
from ..variables.isocentres import stf_origin_mm
from ..variables.monitor_units import with_dijs
from ..variables.patient import patient_from
from ..variables.pln import settings_in
from ..variables.stf import beams_of
from ..variables.workspace import gather
from .saved import WHOLE, plan_in, result_in
from .traces import require_unedited
from .undrawn import undrawn_structures

_WEIGHTED = ("RBExDose", "RBExD")  # the second is its name in matRad 3.0 and 3.1


@dataclass(frozen=True, eq=False)
class PlanToExport:
    """Cubes and structures are on `grid`, in the first CT phase. Doses and MU are per fraction.

    `weighted_dose` is None where it equals `physical_dose`. `rbe` is None unless it is constant.
    `colours` are red, green and blue from 0 to 1, by the structures' names. `machines` has each
    beam's, or None if no file was found that has its spots. `prescriptions_gy` are for all
    fractions, by the structures' names, and 0 where none is known. `min_mu` and `max_mu` are the
    plan's settings, which hold beside the machine's limits.
    """

    grid: Grid
    hu: Floats
    structures: Sequence[Structure]
    stopping_powers: Mapping[str, float]  # of the structures that were overridden
    colours: Mapping[str, Floats]
    imported: Imported | None
    radiation_mode: str
    fractions: float
    beams: Sequence[Beam]
    machines: Sequence[Machine | None]
    mu: Floats
    physical_dose: Floats
    weighted_dose: Floats | None
    rbe: float | None
    refined_with: str
    prescriptions_gy: Mapping[str, float]
    min_mu: float | None
    max_mu: float | None


def read_for_export(path: Path, machines: Machines) -> PlanToExport:
    """Any file with a resultGUI and the variables that it was planned on."""
    result = result_in(MatFile(path), "wUnsequenced", "doseMetaInfo", "physicalDose", *_WEIGHTED)
    if "doseMetaInfo" in result and not fields(result.get("senr")):
        # The importer divides the metersets by a million, and sorts a ray's energies without them.
        raise SenrError(
            "resultGUI holds a dose that matRad imported from DICOM, and imported weights are not "
            "matRad's own. Optimise the plan, and save the new resultGUI alone.",
            "unsupported",
        )
    roles = ("ct", "cst", "pln", "stf")
    variables = gather([path], roles=roles).variables
    if missing := [role for role in roles if is_empty(variables.get(role))]:
        raise SenrError(f"{path} has no {' and no '.join(missing)}. {WHOLE}", "noPlan")
    patient = patient_from(variables)
    ct, pln, grid = fields(variables["ct"]), fields(variables["pln"]), patient.ct_grid
    structures = [
        replace(each, kind="external") if is_body(patient, each) else each
        for each in patient.structures
    ]
    stf = with_machines_mu(variables["stf"], patient.machine, patient.ion, machines)
    beams = [
        replace(beam, machine=beam.machine or patient.machine)
        for beam in _beams(stf, grid, structures)
    ]
    plan = plan_in(result, f"The plan {path}", variables["stf"], pln)
    _require_weights(plan.weights, sum(beam.spots.size for beam in beams))
    physical, weighted = _doses(result, grid)
    rbe = None if weighted is None else _constant_rbe(physical, weighted)
    plan.require_dose(physical)
    _require_same_rbe(plan, fields(result.get("senr")), rbe)
    is_as_made = not plan.is_edited
    if plan.fingerprint is None:
        is_as_made = require_unedited(plan, path, result, patient, physical)
    _warn_of_misses(plan, is_as_made)
    _warn_of_nozzle(beams, plan, pln)
    beams = _with_saved_mu(beams, plan)
    return PlanToExport(
        grid=grid,
        hu=_hu(ct, pln, grid),
        structures=[*structures, *undrawn_structures(patient, beams)],
        stopping_powers=overrides_in(ct) if uses_given_cube(ct, pln) else {},
        colours=_colours(variables["cst"]),
        imported=imported_of(ct, grid),
        radiation_mode=patient.ion,
        fractions=patient.fractions,
        beams=beams,
        machines=[machines.find(beam.machine, patient.ion, [beam]) for beam in beams],
        mu=plan.weights / weights_per_mu(beams, plan.weights.size),
        physical_dose=physical,
        weighted_dose=weighted,
        rbe=rbe,
        refined_with=plan.refinement.engine if plan.refinement else "",
        prescriptions_gy=_prescriptions_gy(structures, plan),
        min_mu=plan.settings.min_mu if plan.settings else None,
        max_mu=plan.settings.max_mu if plan.settings else None,
    )


def _warn_of_nozzle(beams: Sequence[Beam], plan: SavedPlan, pln: Mapping[str, Any]) -> None:
    """Of spots outside the field, and of a range shifter that travels during a field."""
    settings = plan.settings or Settings.of(field_mm=settings_in(pln).get("field_mm"))
    for words in stray_spots(beams, plan.weights, settings.field_mm):
        warn(words)
    for count, beam in enumerate(beams, start=1):
        if beam.is_shifted:
            used = (plan.weights[beam.spots] > 0) & (np.asarray(beam.range_shifters_mm) > 0)
            places_mm = np.unique(np.asarray(beam.shifter_places_mm)[used])
            if places_mm.size > 1:
                warn(
                    f"The range shifter of beam {count} has {places_mm.size} places. Each is "
                    "exported with layers of its own, but a room keeps a shifter in one place. "
                    "Place the spots again with `senr-matrad dose` or senr_generateStf."
                )


def _prescriptions_gy(structures: Sequence[Structure], plan: SavedPlan) -> dict[str, float]:
    """What the plan's goals state, else what the objectives ask for."""
    found = {structure.name: prescription_gy(structure) for structure in structures}
    if plan.settings:
        for goal in plan.settings.goals or ():
            if goal.prescription:
                found[goal.structure] = goal.prescription
    return found


def _require_same_rbe(plan: SavedPlan, record: Mapping[str, Any], rbe: float | None) -> None:
    """Another factor between the two cubes shows that only one of them has been scaled."""
    then = number(record.get("rbe"), "resultGUI.senr.rbe", 1.0)
    if rbe is not None and then != 1 and abs(rbe - then) > 1e-3:
        raise plan.refusal(f"was made with an RBE of {then:g}, but its cubes differ by {rbe:g}")


def _warn_of_misses(plan: SavedPlan, is_as_made: bool) -> None:
    if plan.results and not is_as_made:
        warn(
            f"{plan.name} has been changed since its goals were scored, and may miss its limits. "
            "Check it with `senr-matrad evaluate`."
        )
        return
    missed = [
        f"{each.structure} {each.goal}, with {each.value:.4g} {each.unit}".rstrip()
        for each in plan.results
        if each.met is False and each.value is not None
    ]
    if missed:
        warn(f"The plan misses {len(missed)} of its own limits: {'; '.join(missed)}.")


def _beams(stf: Any, grid: Grid, structures: Sequence[Structure]) -> list[Beam]:
    if any(text(beam.get("deliveryType")) not in (None, "scanned") for beam in records(stf)):
        raise SenrError("stf has beams that are not scanned. Plan with new spots.", "unsupported")
    beams = [Beam(**each) for each in beams_of(stf, stf_origin_mm(stf, grid, structures))]
    for count, beam in enumerate(beams, start=1):
        if beam.spots.size and (beam.energies_mev is None or beam.isocenter_mm is None):
            raise SenrError(
                f"stf({count}) has no rays or no isocentre, so its spots' places and energies are "
                "not known. Plan from a case that holds matRad's stf.",
                "unsupported",
            )
    return beams


def _require_weights(weights: Floats, n_spots: int) -> None:
    if weights.size != n_spots:
        raise SenrError(
            f"resultGUI.w has {weights.size} weights, but stf has {n_spots} spots. {WHOLE}",
            "mismatch",
        )
    if not weights.any():
        raise SenrError("resultGUI.w is all zero. Optimise the plan again.")


def _with_saved_mu(beams: list[Beam], plan: SavedPlan) -> list[Beam]:
    """MU data that only dij had live on in resultGUI.MU."""
    weights = plan.weights
    if plan.has_mu_data or plan.mu is None or are_same(plan.mu, weights):
        return beams
    warn("stf has no MU data, so the MU are those of resultGUI.MU, which differ from its weights.")
    with np.errstate(divide="ignore", invalid="ignore"):
        particles = PARTICLES_A_WEIGHT * np.where(weights > 0, weights / plan.mu, 1)
    return with_dijs(beams, {"numParticlesPerMU": particles}, weights.size)


def _doses(result: Mapping[str, Any], grid: Grid) -> tuple[Floats, Floats | None]:
    cure = "Make the cubes again with matRad_calcCubes(resultGUI.w, dij)."
    if is_empty(result.get("physicalDose")):
        raise SenrError(f"resultGUI has no physicalDose. {cure}", "noPlan")
    cubes = []
    for name in ("physicalDose", *_WEIGHTED):
        if not is_empty(result.get(name)):
            cubes.append(cube := cube_of(result[name], grid, f"resultGUI.{name}"))
            if not (np.isfinite(cube).all() and cube.max() > 0):
                raise SenrError(f"resultGUI.{name} holds no dose, or is not finite. {cure}")
    physical, weighted = (cubes * 2)[:2]
    return physical, None if np.array_equal(physical, weighted) else weighted


def _constant_rbe(physical: Floats, weighted: Floats) -> float | None:
    dosed = physical > 0.01 * physical.max()
    ratios = weighted[dosed] / physical[dosed]
    return round(float(ratios[0]), 4) if np.ptp(ratios) < 1e-5 else None


def _hu(ct: Mapping[str, Any], pln: Mapping[str, Any], grid: Grid) -> Floats:
    if not (phases := cells(ct.get("cubeHU"))):
        raise SenrError(
            "ct has no cubeHU. Add it with matRad_electronDensitiesToHU, and save the plan again."
        )
    hu = cube_of(phases[0], grid, "ct.cubeHU")
    if len(phases) > 1:
        warn(f"Of the {len(phases)} CT phases, only the first is exported, with its dose.")
    if not hu.any():
        warn("The CT is water throughout, as it is in a plan whose case was saved without ct.")
    is_from_hu = (HU_TABLE in ct or OVERRIDES in ct) and text(ct.get(HU_TABLE)) != "ct.cube"
    if np.any(fields(pln.get("propDoseCalc")).get("useGivenEqDensityCube")) and not is_from_hu:
        warn("The dose is from the densities in ct.cube, but the exported CT is ct.cubeHU.")
    return hu


def _colours(cst: Any) -> dict[str, Floats]:
    given = {text(row[1]) or "": np.ravel(fields(row[4]).get("visibleColor", [])) for row in cst}
    return {
        name: colour
        for name, colour in given.items()
        if colour.size == 3 and colour.dtype.kind in "fiu" and 0 <= min(colour) <= max(colour) <= 1
    }

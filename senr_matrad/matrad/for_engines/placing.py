"""A patient's spots, as matRad's stf."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, is_empty
from ...model.fields import fit, misfit, named_field
from ...model.machine import Machine
from ...model.patient import Patient
from ...model.spots import Beam
from ...pencil_beam.layers import focus_of, peaks_mm, usual_shifter_mm
from ...pencil_beam.matrix_size import least_matrix_bytes
from ...pencil_beam.placement import Aim, Ray, placed_rays, shifter_place_mm, with_margin
from ...pencil_beam.shifter_use import behind_shifter, is_needed
from ...pencil_beam.widening import seen_by, widened
from ...runtime.arrays import Bools, Floats, Ints, united
from ...runtime.memory import require_memory
from ..variables.patient import patient_from
from ..variables.phases import optimized_phases
from ..variables.spot_settings import (
    DENSITY_RULES,
    MOVING,
    SHIFTER_USE,
    SpotSettings,
    scenarios_of,
    spot_settings,
)
from ..variables.stf import frame_of, struct_array
from .patient import aimed_voxels, target_voxels
from .site import SITE

_LARGEST_SHIFT_MM = 100
_SHIFTER = ("ID", "eqThickness", "sourceRashiDistance")


def placed_stf(
    patient: Patient, machine: Machine, reach: Sequence[float] | None, for_matrix: bool = False
) -> Any:
    """matRad's spots, and the further ones that errors of (mm, %) need.

    They cover the targets in each CT phase that is to be planned. With no reach and the first
    phase alone, they are those of matRad_generateStf, unless a range shifter stays in. Spots
    outside the field are left out. `for_matrix` refuses spots whose matrix cannot fit in memory.
    """
    pln, grid = fields(patient.source["pln"]), patient.ct_grid
    settings, scenarios = spot_settings(pln), scenarios_of(pln)
    _require_complete(machine)
    planned = [0]
    if not is_empty(fields(pln.get("propOpt")).get("scen4D")):
        planned = optimized_phases(pln, len(patient.phases))
    targets = aimed_voxels(patient, planned, for_errors=reach is not None)
    aimed = united(targets)
    if settings.adds_margin:
        body = np.zeros(grid.size, bool)
        for phase in patient.phases:
            for voxels in phase.voxels:
                body[voxels] = True
        aimed = with_margin(aimed, body, grid, scenarios.margin_mm)
    isocentres_mm = settings.isocentres_mm
    if isocentres_mm is None:
        (drawn,) = target_voxels(patient.structures, [patient.phases[0].voxels])
        isocentres_mm = np.tile(grid.positions_mm(drawn).mean(axis=0), (len(settings.angles), 1))
    shifter_mm = usual_shifter_mm(machine) if settings.shifter_mm is None else settings.shifter_mm
    sizes = np.maximum(scenarios.reach, 0 if reach is None else reach).tolist()
    if sizes[0] >= _LARGEST_SHIFT_MM:
        raise SenrError(
            f"No spots are placed for a setup error of {sizes[0]:g} mm. Give one below "
            f"{_LARGEST_SHIFT_MM} mm.",
            "badSetting",
        )
    densities, beams, fields_seen = _densities(patient), [], []
    by_target = _by_target(patient, planned, targets)
    for count, (angles, isocentre_mm) in enumerate(
        zip(settings.angles, isocentres_mm, strict=True), start=1
    ):
        field = Beam(
            spots=[],  # type: ignore[arg-type]
            isocenter_mm=isocentre_mm,
            source_distance_mm=machine.source_distance_mm,
            **frame_of(*angles),  # type: ignore[arg-type]
        )
        fields_seen.append(field)
        aim = Aim(
            machine=machine,
            # Rounded, so that a beam along an axis is exactly so, as with MATLAB's cosd.
            frame=field.frame.round(15),
            isocentre_mm=isocentre_mm,
            spot_spacing_mm=settings.spot_spacing_mm,
            layer_spacing_mm=settings.layer_spacing_mm,
            shifter_mm=shifter_mm if settings.shifter_use == MOVING else 0.0,
            shifts_mm=scenarios.shifts_mm,
            fills_rows=settings.fills_rows,
        )
        if np.abs(grid.positions_mm(aimed) - isocentre_mm).max() > machine.source_distance_mm / 2:
            raise SenrError(
                f"The isocentre of beam {count} is far from the targets. Give "
                "pln.propStf.isoCenter in mm, in the CT's coordinates.",
                "badSetting",
            )
        seen = np.vstack(
            [
                seen_by(aim, grid, densities[k], voxels)
                for k, voxels in zip(planned, targets, strict=True)
                if voxels.size
            ]
        )
        stays_in = _stays_in(settings, machine, shifter_mm, [seen[k] for k in by_target.values()])
        if stays_in:
            aim = replace(aim, machine=behind_shifter(machine, shifter_mm))
            if not aim.machine.energies:
                raise SenrError(
                    f"No energy gets through a range shifter of {shifter_mm:g} mm. Give a thinner "
                    "one in pln.propStf.rangeShifterEqD.",
                    "badSetting",
                )
        if for_matrix:
            matrix_bytes = least_matrix_bytes(aim, seen, grid, patient.grid)
            require_memory(len(settings.angles) * matrix_bytes, _matrix_of(aim, patient))
        if not (rays := placed_rays(aim, grid, densities, aimed)):
            peaks = peaks_mm(aim.machine)
            raise SenrError(
                f"Beam {count} has no spot in a target. The machine's Bragg peaks lie "
                f"{peaks.min():.0f} to {peaks.max():.0f} mm deep"
                f"{' behind the range shifter' if stays_in else ''}. Choose another angle or a "
                f"smaller bixelWidth in pln.propStf, or another {SHIFTER_USE} or useRangeShifter.",
                "noStf",
            )
        shifted = [ray for ray in rays if stays_in or ray.shifted.any()]
        place_mm = shifter_place_mm(shifted, aim, grid, shifter_mm)
        if any(sizes):
            rays = widened(rays, aim, seen, sizes)
        if stays_in:
            rays = [ray._replace(shifted=np.ones_like(ray.shifted)) for ray in rays]
        beams.append(_beam(aim, angles, _in_field(rays, settings, count), shifter_mm, place_mm))
    points_mm = grid.positions_mm(np.concatenate(targets))
    for k, rows in by_target.items():
        name = patient.structures[k].name
        if words := misfit(name, points_mm[rows], fields_seen, settings.field_mm):
            warn(words)
    return struct_array(beams)


def _matrix_of(aim: Aim, patient: Patient) -> str:
    return (
        f"The dose matrix of spots {aim.spot_spacing_mm:g} mm apart (--spot-mm) on a grid of "
        f"{min(patient.grid.spacing_mm):g} mm (--grid-mm)"
    )


def _by_target(patient: Patient, phases: Sequence[int], aimed: Sequence[Ints]) -> dict[int, Bools]:
    """For each target that gets spots, which of the `aimed` voxels of all those phases it has."""
    found = {}
    for k, structure in enumerate(patient.structures):
        if structure.kind == "target":
            drawn = [patient.phases[phase].voxels[k] for phase in phases]
            rows = np.concatenate([np.isin(*pair) for pair in zip(aimed, drawn, strict=True)])
            if rows.any():
                found[k] = rows
    return found


def _stays_in(
    settings: SpotSettings, machine: Machine, shifter_mm: float, targets: Sequence[Floats]
) -> bool:
    """Whether the range shifter is in for the whole field. `targets` are as `seen_by` has them."""
    if settings.shifter_use != "auto":
        return settings.shifter_use == "always"
    depths_mm = [seen[fit(seen[:, :2], settings.field_mm), 2:].mean(axis=1) for seen in targets]
    return is_needed(machine, shifter_mm, depths_mm)


def _in_field(rays: Sequence[Ray], settings: SpotSettings, count: int) -> list[Ray]:
    positions_mm = settings.spot_spacing_mm * np.array([ray.steps for ray in rays])
    if not (fits := fit(positions_mm, settings.field_mm)).any():
        raise SenrError(
            f"Beam {count} has no target in {named_field(settings.field_mm)}. Move its "
            "pln.propStf.isoCenter to the target, or give a larger field_mm.",
            "noStf",
        )
    return list(compress(rays, fits))


def _require_complete(machine: Machine) -> None:
    lacks = {
        "meta.SAD": np.isnan(machine.source_distance_mm),
        "meta.BAMStoIsoDist": np.isnan(machine.nozzle_distance_mm),
        "meta.LUTspotSize": not machine.least_fwhm_mm.size,
        "data.peakPos": not (peaks_mm(machine) >= 0).all(),
    }
    if names := [name for name, is_missing in lacks.items() if is_missing]:
        raise SenrError(
            f"The machine {machine.name!r} has no valid {' or '.join(names)}, so no spots can be "
            "placed. Complete its file.",
            "badFile",
        )


def _densities(patient: Patient) -> list[Floats]:
    """Those that the dose will see, unless pln.propStf has rules of its own."""
    pln = fields(patient.source["pln"])
    given = fields(pln.get("propStf"))
    if rules := {name: given[name] for name in DENSITY_RULES if not is_empty(given.get(name))}:
        pln = pln | {"propDoseCalc": fields(pln.get("propDoseCalc")) | rules}
        table = fields(patient.source.get(SITE)).get("hlut")
        patient = patient_from({**patient.source, "pln": pln}, table)
    return [phase.density for phase in patient.phases]


def _row(values: Any) -> Floats:
    return np.array(values, float).reshape(1, -1)


def _beam(
    aim: Aim, angles: Floats, rays: Sequence[Ray], shifter_mm: float, place_mm: float
) -> dict[str, Any]:
    """One element of stf, with matRad's fields in matRad's order."""
    machine, distance_mm = aim.machine, aim.machine.source_distance_mm
    by_energy = {
        "focusIx": [focus_of(e, machine, aim.spot_spacing_mm) + 1 for e in machine.energies],
        "numParticlesPerMU": [e.particles_per_mu or 1e6 for e in machine.energies],
        "minMU": [e.min_mu for e in machine.energies],
        "maxMU": [e.max_mu for e in machine.energies],
    }
    tables = {name: _row(values) for name, values in by_energy.items()}
    mev = _row([energy.mev for energy in machine.energies])
    to_patient = aim.frame[[1, 0, 2]]  # matRad's beam's-eye view has the axes u, b and v
    out_and_in = (0, 0, 0), (1, shifter_mm, place_mm)
    shifters = struct_array([dict(zip(_SHIFTER, map(_row, v), strict=True)) for v in out_and_in])

    def struct_of(ray: Ray) -> dict[str, Any]:
        u, v = aim.spot_spacing_mm * ray.steps
        place, end = _row([u, 0, v]), _row([2 * u, distance_mm, 2 * v])
        return {
            "rayPos_bev": place,
            "targetPoint_bev": end,
            "rayPos": place @ to_patient,
            "targetPoint": end @ to_patient,
            "energy": mev[:, ray.energies],
            "rangeShifter": shifters[:, ray.shifted.astype(int)],
            **{name: table[:, ray.energies] for name, table in tables.items()},
        }

    source, sizes = _row([0, -distance_mm, 0]), _row([ray.energies.size for ray in rays])
    return {
        "gantryAngle": _row(angles[0]),
        "couchAngle": _row(angles[1]),
        "isoCenter": _row(aim.isocentre_mm),
        "bixelWidth": _row(aim.spot_spacing_mm),
        "radiationMode": machine.ion,
        "machine": machine.name,
        "SAD": _row(distance_mm),
        "longitudinalSpotSpacing": _row(aim.layer_spacing_mm),
        "sourcePoint_bev": source,
        "numOfRays": _row(len(rays)),
        "ray": struct_array([struct_of(ray) for ray in rays]),
        "sourcePoint": source @ to_patient,
        "numOfBixelsPerRay": sizes,
        "totalNumOfBixels": _row(sizes.sum()),
    }

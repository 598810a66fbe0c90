"""Which beams the columns of a dij belong to, and whether its dose agrees with them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SenrError, doubt, warn
from ...matfile.values import fields, is_cell, is_empty, numbers, records
from ...model.case import Structure
from ...model.grid import Grid
from ...model.spots import Beam
from ...runtime.arrays import Floats
from .grids import cube_of
from .isocentres import is_from_matrad_3, stf_origin_mm
from .monitor_units import with_dijs
from .stf import MISFIT, beams_of, frame_of, struct_array

_ASKEW_DEGREES = 20.0


def owners_of(dij: Mapping[str, Any], n_spots: int) -> Floats | None:
    """dij.beamNum, unless the engine has left it unset."""
    if is_empty(dij.get("beamNum")):
        return None
    owners = numbers(dij["beamNum"], "dij.beamNum", n_spots)
    return owners if np.isfinite(owners).all() else None


def _warn_of_subset(labels: Floats, count: int, source: str) -> None:
    kept = ", ".join(f"{label:g}" for label in labels)
    warn(f"Of the {count} beams in {source}, only those in dij.beamNum are planned: {kept}.")


def fitted_stf(stf: Any, dij: Mapping[str, Any], n_spots: int) -> Any:
    """The beams of stf that dij holds, or a refusal.

    A dij that was cut from a larger one keeps its beams' numbers, and pyRadPlan counts from 0.
    """
    sizes = np.array([len(beam["spots"]) for beam in beams_of(stf)])
    if (owners := owners_of(dij, n_spots)) is not None:
        labels, counts = np.unique(owners, return_counts=True)
        places = labels.astype(int) - 1
        is_subset = labels.size < sizes.size and set(places) <= set(range(sizes.size))
        if is_subset and sizes.sum() != n_spots and (sizes[places] == counts).all():
            _warn_of_subset(labels, sizes.size, "stf")
            stf, sizes = struct_array([records(stf)[k] for k in places]), counts
    if sizes.sum() != n_spots:
        raise SenrError(f"dij has {n_spots} spots, but stf has {sizes.sum()}. {MISFIT}", "mismatch")
    filled = sizes[sizes > 0]
    if owners is not None and not (np.array_equal(filled, counts) and (np.diff(owners) >= 0).all()):
        raise SenrError(
            f"dij.beamNum does not fit the beams of stf, which have {sizes.tolist()} spots. "
            + MISFIT,
            "mismatch",
        )
    return stf


def case_beams(
    variables: Mapping[str, Any],
    matrix: sparse.csc_array,
    grids: tuple[Grid, Grid],
    structures: Sequence[Structure],
) -> list[Beam]:
    """From an stf that fits, else from the angles in pln; none if neither has them."""
    dij, stf, (grid, ct_grid) = fields(variables["dij"]), variables.get("stf"), grids
    if is_empty(stf):
        settings = fields(fields(variables["pln"]).get("propStf"))
        beams = _from_angles(settings, owners_of(dij, matrix.shape[1]))
    else:
        origin_mm = 0.0 if is_from_matrad_3(dij) else stf_origin_mm(stf, ct_grid, structures)
        beams = beams_of(stf, origin_mm)
    if cubes := depths_of(dij, len(beams), grid, 0):
        beams = [beam | {"depth_mm": cube} for beam, cube in zip(beams, cubes, strict=True)]
    made = with_dijs([Beam(**keywords) for keywords in beams], dij, matrix.shape[1])
    for count, each in enumerate(made, start=1):
        if (miss_mm := _miss_mm(each, matrix, grid)) > max(8, 1.5 * max(grid.spacing_mm)):
            doubt(
                f"The dose of beam {count} lies {miss_mm:.0f} mm beside its rays in stf. {MISFIT}"
            )
        if is_empty(stf) and (degrees := _askew_degrees(each, matrix, grid)) > _ASKEW_DEGREES:
            doubt(
                f"The dose of beam {count} runs {degrees:.0f} degrees off the angles in "
                "pln.propStf. Give the stf from which dij was calculated."
            )
    return made


def depths_of(dij: Mapping[str, Any], n_beams: int, grid: Grid, phase: int) -> list[Floats] | None:
    """Each beam's depths in one CT phase, if dij has kept them."""
    depths = dij.get("radDepthCubes")
    if is_cell(depths) and depths.shape[0] == n_beams and phase < depths.shape[1]:
        try:
            return [cube_of(cube, grid, "A cube") for cube in depths[:, phase]]
        except SenrError:
            warn("dij.radDepthCubes is not on the dose grid, so depths are traced from the CT.")
    return None


def _from_angles(settings: Mapping[str, Any], owners: Floats | None) -> list[dict[str, Any]]:
    if owners is None or is_empty(settings.get("gantryAngles")):
        return []
    gantry = numbers(settings["gantryAngles"], "pln.propStf.gantryAngles")
    given = numbers(settings.get("couchAngles", []), "pln.propStf.couchAngles")
    labels = np.unique(owners)
    is_subset = labels.size < gantry.size and set(labels) <= set(range(1, gantry.size + 1))
    if given.size > gantry.size or not (is_subset or labels.size == gantry.size):
        return []
    if is_subset:
        _warn_of_subset(labels, gantry.size, "pln.propStf")
    places = labels.astype(int) - 1 if is_subset else np.arange(gantry.size)
    couch = np.pad(given, (0, gantry.size - given.size))  # as matRad fills them up
    return [
        {"spots": np.flatnonzero(owners == label), **frame_of(gantry[k], couch[k])}
        for label, k in zip(labels, places, strict=True)
    ]


def _typical(
    beam: Beam, matrix: sparse.csc_array, grid: Grid
) -> Iterator[tuple[int, Floats, Floats]]:
    """Some spots: their place in the beam, and where their dose lies, as a share of the highest."""
    for k in np.linspace(0, beam.spots.size - 1, 11 * bool(beam.spots.size)).astype(int):
        entries = slice(*matrix.indptr[beam.spots[k] : beam.spots[k] + 2])
        if (doses := matrix.data[entries]).max(initial=0) > 0:
            yield k, grid.positions_mm(matrix.indices[entries]), doses.astype(float) / doses.max()


def _miss_mm(beam: Beam, matrix: sparse.csc_array, grid: Grid) -> float:
    """How far the dose of a typical spot lies from that spot's ray."""
    if beam.positions_mm is None or beam.isocenter_mm is None:
        return 0.0
    misses = [0.0]
    for k, points, shares in _typical(beam, matrix, grid):
        centre = np.average(points, axis=0, weights=shares**2)
        along, *across = beam.frame @ (centre - beam.isocenter_mm)
        on_ray = beam.positions_mm[k] * (1 + along / beam.source_distance_mm)
        misses.append(float(np.linalg.norm(across - on_ray)))
    return float(np.median(misses))


def _askew_degrees(beam: Beam, matrix: sparse.csc_array, grid: Grid) -> float:
    """The angle between the beam and the dose of those spots that are long enough to have one."""
    angles = []
    for _, points, shares in _typical(beam, matrix, grid):
        if np.count_nonzero(shares > 0) > 8:
            spreads, axes = np.linalg.eigh(np.cov(points.T, aweights=shares.clip(0), ddof=0))
            if spreads[2] > 2 * spreads[1]:
                angles.append(np.degrees(np.arccos(min(abs(axes[:, 2] @ beam.direction), 1))))
    return float(np.median(angles)) if len(angles) > 2 else 0.0

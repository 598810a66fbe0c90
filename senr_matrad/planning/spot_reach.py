"""Find the target voxels that errors take beyond the spots' Bragg peaks.

A beam sees a voxel at (u, v) across it and at a water-equivalent depth. A shift changes the first
two, and a range error the third. The beam reaches the voxel while it has peaks on both sides of it
in all three.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..errors import SenrError, warn
from ..matrad.read import Saved
from ..model.case import Case
from ..model.error_sets import NOMINAL, ErrorSet
from ..model.goals.goal import Goal
from ..model.goals.targets import asked_for, spared, targets_of
from ..model.resample import nearest_voxels
from ..model.spots import Beam
from ..pencil_beam.layers import TOLERATED
from ..runtime.arrays import Bools, Floats, Ints, united
from ..warp.anatomy import Anatomy
from ..warp.view import View
from .spot_limits import causes_in

_CELL_MM = 1.0  # of the map of what a beam reaches
_SPOTS_PER_LAYER = 15  # that are read to find a layer's depth


def peaks_mm(case: Case) -> Floats:
    """Where each spot's dose is highest, shape (spots, 3); infinite for a spot with no dose."""
    starts, rows, doses = case.matrix.indptr, case.matrix.indices, case.matrix.data
    dosing = np.flatnonzero(np.diff(starts))
    hottest = [rows[starts[i] + doses[starts[i] : starts[i + 1]].argmax()] for i in dosing]
    peaks = np.full((case.n_spots, 3), np.inf)
    peaks[dosing] = case.grid.positions_mm(np.array(hottest, int))
    return peaks


def uncovered(case: Case, errors: ErrorSet) -> dict[int, Ints]:
    """The sorted dose-grid voxels that some error takes beyond the Bragg peaks of every beam.

    There is an entry for each target, under its index in `case.structures`. A voxel counts if
    that happens in any CT phase that is optimised.
    """
    phases = [_uncovered_in(own, errors, _typed(case)) for own in case.optimized.values()]
    return {k: united([found[k] for found in phases]) for k in phases[0]}


def warn_of_narrow_spots(case: Case, errors: ErrorSet, goals: Sequence[Goal] = ()) -> None:
    """`case` and `goals` are those of the sheet's resolution."""
    if errors.is_nominal.all():
        return
    shares: dict[int, float] = {}
    meant = _meant_for_spots(case, goals)
    for own in case.optimized.values():
        missed, targets = _uncovered_in(own, errors, meant), _targets(own, meant)
        for k in meant:
            shares[k] = max(shares.get(k, 0), missed[k].size / max(targets[k].size, 1))
    named = [f"{x:.0%} of {case.structures[k].name!r}" for k, x in shares.items() if x > TOLERATED]
    if not named:
        return
    first = next(iter(case.optimized.values()))
    voxels = united([*_targets(first, meant).values()])
    causes = causes_in(first, voxels, errors)
    warn(
        "The spots in stf do not reach far enough beyond the targets. These errors take "
        f"{' and '.join(named)} past the Bragg peaks of every beam, so coverage may fall short "
        f"or cost hot spots. {causes or cure_for_missing(case, errors)}"
    )


def cure_for_missing(case: Case, errors: ErrorSet) -> str:
    """How to get spots where they are missing. Placing them for the same errors again is no use."""
    placed_for = case.source.placed_for if isinstance(case.source, Saved) else ()
    sizes = np.array([errors.largest_shift_mm, errors.largest_range_percent])
    if placed_for and (sizes <= np.add(placed_for, 1e-6)).all():
        return (
            "The spots were placed for these errors already. Lower bixelWidth or "
            "longitudinalSpotSpacing in pln.propStf, or add a beam."
        )
    return (
        "For spots that reach, make stf with senr_generateStf and calculate dij again, or run "
        "`senr-matrad dose --error-set combined` with these sizes, on a patient file that holds "
        "no stf."
    )


def _typed(case: Case) -> list[int]:
    return [k for k, structure in enumerate(case.structures) if structure.kind == "target"]


def _meant_for_spots(case: Case, goals: Sequence[Goal]) -> list[int]:
    """matRad's targets, less those that the sheet spares, and what the sheet asks dose for."""
    usual = [k for k in _typed(case) if case.structures[k].objectives] or _typed(case)
    asked = {at for place in asked_for(case, goals) for at in targets_of(case, place)}
    return sorted(set(usual) - set(spared(case, goals)) | asked)


def _targets(case: Case, places: Sequence[int]) -> dict[int, Ints]:
    return {k: nearest_voxels(case.structures[k].voxels, case.ct_grid, case.grid) for k in places}


def _uncovered_in(case: Case, errors: ErrorSet, places: Sequence[int]) -> dict[int, Ints]:
    """For a case of one phase."""
    targets = _targets(case, places)
    voxels = united([np.zeros(0, np.int64), *targets.values()])
    if not voxels.size:
        return targets
    beams = case.beams, case.max_weights
    inputs = voxels, errors.rows(), case.grid, *beams, case.density, case.ct_hu
    missed = case.derived.get("uncovered", inputs, lambda: _missed(case, voxels, NOMINAL + errors))
    return {k: np.intersect1d(own, missed) for k, own in targets.items()}


def _missed(case: Case, voxels: Ints, errors: ErrorSet) -> Ints:
    try:
        # Depths place a peak well enough even in a dose that scatters too much to be warped.
        scatters = case.source is not None and case.source.scatters
        anatomy = Anatomy(replace(case, source=None) if scatters else case)
    except SenrError:
        return voxels[_missed_in_space(case, voxels, errors)]
    missed = np.ones((len(errors), voxels.size), bool)
    for beam in case.beams:
        if (left := np.flatnonzero(missed.any(axis=0))).size:
            missed[:, left] &= ~_reached(case, anatomy, beam, voxels[left], errors)
    return voxels[missed.any(axis=0)]


def _missed_in_space(case: Case, voxels: Ints, errors: ErrorSet) -> Bools:
    """With no beams or no CT there are no depths, so only the shifts can be judged."""
    peaks = peaks_mm(case)
    peaks = np.unique(peaks[np.isfinite(peaks[:, 0])], axis=0)
    if not peaks.size:
        return np.ones(voxels.size, bool)
    pitch = np.full(3, _pitch_mm(peaks, max(case.grid.spacing_mm), neighbour=6))
    shifts = np.unique(errors.shifts_mm, axis=0)
    reached = _among(peaks, pitch, case.grid.positions_mm(voxels) - shifts[:, None])
    return ~np.asarray(reached.all(axis=0))


def _reached(case: Case, anatomy: Anatomy, beam: Beam, voxels: Ints, errors: ErrorSet) -> Bools:
    """Whether the beam reaches each voxel under each error, shape (errors, voxels)."""
    usable = True if case.max_weights is None else np.ravel(case.max_weights) > 0
    dosing = ((np.diff(case.matrix.indptr) > 0) & usable)[beam.spots]
    spots = beam.spots[dosing]
    if not spots.size:
        return np.zeros((len(errors), voxels.size), bool)
    layers = np.arange(spots.size)
    listed = not any(x is None for x in (beam.energies_mev, beam.positions_mm, beam.isocenter_mm))
    if listed:
        shifters = 0 if beam.range_shifters_mm is None else np.asarray(beam.range_shifters_mm)
        kinds = np.asarray(beam.energies_mev) + 1j * shifters
        layers = np.unique(kinds[dosing], return_inverse=True)[1]
    read = [
        own[:: -(-own.size // _SPOTS_PER_LAYER)]
        for own in np.split(spots[np.argsort(layers)], np.cumsum(np.bincount(layers))[:-1])
        if own.size
    ]
    cores = [[_core(case, spot) for spot in own] for own in read]
    seen = united([voxels, *(rows for own in cores for rows, _ in own)])
    view = View(anatomy, beam, seen, _CELL_MM)
    found = [np.array([_peak(view.depth_mm, *core) for core in own]) for own in cores]
    depths = np.array([np.median(np.nan_to_num(view.depth_mm[own])) for own in found])
    if listed:
        across = np.asarray(beam.positions_mm)[dosing]
    else:
        across = view.points_mm(np.concatenate(found), NOMINAL)[0, :, :2]
    side_mm = max(case.grid.spacing_mm)
    pitch = _pitch_mm(np.unique((across / _CELL_MM).round(), axis=0) * _CELL_MM, side_mm, 2)
    step = _pitch_mm(np.unique(depths.round())[:, None], side_mm, 2)
    points = view.points_mm(voxels, errors)
    # No machine has peaks at the skin, and what lies before the first layer gets its entrance
    # dose. A voxel with no depth gets no dose from any spot, so only its (u, v) is judged.
    points[..., 2] = np.fmax(points[..., 2], depths.min())
    peaks = np.column_stack([across, depths[layers]])
    reached = _among(peaks, np.array([pitch, pitch, step]), points, (0, 0, side_mm / 2))
    return reached | np.isnan(view.depth_mm[voxels])


def _core(case: Case, spot: int) -> tuple[Ints, Floats]:
    """The voxels that get over a third of a spot's highest dose, and their doses."""
    own = slice(*case.matrix.indptr[spot : spot + 2])
    rows, doses = case.matrix.indices[own], case.matrix.data[own]
    high = doses >= doses.max() / 3
    return rows[high], doses[high]


def _peak(depth_mm: Floats, rows: Ints, doses: Floats) -> int:
    """The voxel of a Bragg peak. A narrow, deep spot is hotter at the skin, so look at its end."""
    depths = np.nan_to_num(depth_mm[rows])
    return int(rows[np.argmax(doses * (depths >= depths.max() / 2))])


def _pitch_mm(points: Floats, least_mm: float, neighbour: int) -> float:
    """The usual distance between the points of a lattice, from each to its n-th nearest."""
    if len(points) < 2:
        return least_mm
    distances = cKDTree(points).query(points, [min(neighbour + 1, len(points))])[0]
    return max(float(np.median(distances)), least_mm)


def _among(
    peaks: Floats, pitch: Floats, points: Floats, slack_mm: tuple[float, ...] = (0, 0, 0)
) -> Bools:
    """Whether points lie between peaks along each axis, or at most `slack_mm` beyond the last.

    Each peak fills its own cell of the lattice, and the slack. A point lies between peaks if half
    a pitch to either side of it is filled.
    """
    half = np.ceil(pitch / 2 / _CELL_MM).astype(int)
    fill = half + np.ceil(np.array(slack_mm) / _CELL_MM).astype(int)
    corner = peaks.min(axis=0) - (fill + half + 1) * _CELL_MM
    cells = np.rint((peaks - corner) / _CELL_MM).astype(int)
    filled = np.zeros(cells.max(axis=0) + fill + half + 2, bool)
    for (i, j, k), (p, q, r) in zip(
        (cells - fill).tolist(), (cells + fill + 1).tolist(), strict=True
    ):
        filled[i:p, j:q, k:r] = True
    between = filled.copy()
    for axis, reach in enumerate(half):
        between &= np.roll(filled, reach, axis) & np.roll(filled, -reach, axis)
    at = np.rint((points - corner.astype(points.dtype)) / _CELL_MM).astype(np.int32)
    return between.ravel()[np.ravel_multi_index(np.moveaxis(at, -1, 0), between.shape, "clip")]

"""Warn if the spots do not reach as far beyond the targets as the errors need."""

import numpy as np
from scipy.spatial import cKDTree

from ..errors import warn
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..runtime.arrays import Floats

_PENUMBRA_MM = 2.0  # beyond the errors; a field's edge needs spots outside what it covers
_MM_PER_PERCENT = 1.0  # of range, at a depth of 10 cm
_OUTER = 70  # the percentile of the Bragg peaks outside the targets that is their edge


def peaks_mm(case: Case) -> Floats:
    """Where each spot's dose is highest, shape (spots, 3); infinite for a spot with no dose."""
    starts, rows, doses = case.matrix.indptr, case.matrix.indices, case.matrix.data
    dosing = np.flatnonzero(np.diff(starts))
    hottest = [rows[starts[i] + doses[starts[i] : starts[i + 1]].argmax()] for i in dosing]
    peaks = np.full((case.n_spots, 3), np.inf)
    peaks[dosing] = case.grid.positions_mm(np.array(hottest, int))
    return peaks


def reach_mm(case: Case) -> float:
    """About how far beyond the targets the Bragg peaks lie; infinite if that cannot be said."""
    grid, inside = case.ct_grid, np.zeros(case.ct_grid.size, bool)
    for structure in case.structures:
        inside[structure.voxels] |= structure.kind == "target"
    peaks = peaks_mm(case)
    peaks = peaks[np.isfinite(peaks[:, 0])]
    if not (inside.any() and peaks.size):
        return np.inf
    distances = cKDTree(grid.positions_mm(np.flatnonzero(inside))).query(peaks)[0]
    outside = distances[distances > np.linalg.norm(grid.spacing_mm) / 2]
    return float(np.percentile(outside, _OUTER)) if outside.size else 0.0


def warn_of_narrow_spots(case: Case, errors: ErrorSet) -> None:
    shift_mm = errors.largest_shift_mm
    needed_mm = max(shift_mm, _MM_PER_PERCENT * errors.largest_range_percent) + _PENUMBRA_MM
    if not errors.is_nominal.all() and (found_mm := reach_mm(case)) < needed_mm:
        warn(
            f"The spots in stf reach about {found_mm:.1f} mm beyond the targets, and these errors "
            f"need {needed_mm:.1f} mm, so coverage may fall short or cost hot spots. To widen "
            "them, make stf with senr_generateStf and calculate dij again, or run `senr-matrad "
            "dose --error-set combined` with these sizes on a patient file that holds no stf."
        )

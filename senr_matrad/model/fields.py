"""The largest field that a nozzle scans, and what lies outside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..runtime.arrays import Bools, Floats
from .case import Case
from .spots import Beam

_ROUNDING_MM = 1e-6


def inside_mm(beam: Beam, points_mm: Floats, field_mm: Sequence[float]) -> Floats:
    """How far points (n, 3) lie inside the field's edges at -X, +X, -Y and +Y, shape (n, 4).

    Distances are as projected to the isocentre, and negative outside. IEC X and Y are the beam's u
    and v. A beam with no isocentre has no known edges, so everything is infinitely far inside.
    """
    if beam.isocenter_mm is None:
        return np.full((len(points_mm), 4), np.inf)
    seen = (points_mm - beam.isocenter_mm) @ beam.frame.T
    return _inside_mm(seen[:, 1:] / (1 + seen[:, :1] / beam.source_distance_mm), field_mm)


def _inside_mm(positions_mm: Floats, field_mm: Sequence[float]) -> Floats:
    """The same for positions (n, 2) in the plane of the isocentre."""
    (x, y), (half_x, half_y) = positions_mm.T, np.divide(field_mm, 2)
    return np.column_stack([half_x + x, half_x - x, half_y + y, half_y - y])


def fit(positions_mm: Floats, field_mm: Sequence[float]) -> Bools:
    """Whether positions (n, 2) in the plane of the isocentre lie in the field, or on its edge."""
    return np.asarray((_inside_mm(positions_mm, field_mm) >= -_ROUNDING_MM).all(axis=1))


def spots_outside(beams: Sequence[Beam], n_spots: int, field_mm: Sequence[float]) -> Bools:
    """For each spot. One whose position is not known counts as inside."""
    outside = np.zeros(n_spots, bool)
    for beam in beams:
        if beam.positions_mm is not None:
            outside[beam.spots] = ~fit(beam.positions_mm, field_mm)
    return outside


def within_field(case: Case, field_mm: Sequence[float]) -> Case:
    """The case whose bounds give no weight to the spots outside the field."""
    outside = spots_outside(case.beams, case.n_spots, field_mm)
    if not outside.any():
        return case
    lower = np.ravel(0.0 if case.min_weights is None else case.min_weights)
    upper = np.ravel(np.inf if case.max_weights is None else case.max_weights)
    if {lower.size, upper.size} - {1, case.n_spots}:  # refused when the problem is posed
        return case
    return replace(
        case, min_weights=np.where(outside, 0.0, lower), max_weights=np.where(outside, 0.0, upper)
    )


def named_field(field_mm: Sequence[float]) -> str:
    return f"the field of {field_mm[0]:g} by {field_mm[1]:g} mm"


def stray_spots(beams: Sequence[Beam], weights: Floats, field_mm: Sequence[float]) -> list[str]:
    """Words on each beam that gives weight to spots outside the field."""
    stray, found = spots_outside(beams, weights.size, field_mm) & (weights > 0), []
    for number, beam in enumerate(beams, start=1):
        if count := np.count_nonzero(stray[beam.spots]):
            used_mm = np.asarray(beam.positions_mm)[weights[beam.spots] > 0]
            x_mm, y_mm = np.ceil(2 * np.abs(used_mm).max(axis=0) - _ROUNDING_MM)
            found.append(
                f"Beam {number} has weight on {count} of its spots outside {named_field(field_mm)}"
                f", and needs {x_mm:.0f} by {y_mm:.0f} mm. Optimise the plan again, or give your "
                "nozzle's size as field_mm."
            )
    return found


def misfit(name: str, points_mm: Floats, beams: Sequence[Beam], field_mm: Sequence[float]) -> str:
    """Words on a target with points that lie in no beam's field; none if it fits."""
    if not beams:
        return ""
    depths_mm = np.array([inside_mm(beam, points_mm, field_mm).min(axis=1) for beam in beams])
    beyond_mm = -depths_mm.max(axis=0)
    if not (outside := beyond_mm > _ROUNDING_MM).any():
        return ""
    return (
        f"{max(outside.mean(), 0.01):.0%} of {name!r} lies outside {named_field(field_mm)} of "
        f"every beam, by up to {np.ceil(beyond_mm.max()):.0f} mm. Use several isocentres along "
        "the target, a couch angle that turns it into the field's longer side, or a larger "
        "field_mm if your nozzle has one."
    )

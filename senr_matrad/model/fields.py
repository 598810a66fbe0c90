"""The largest field that a nozzle scans, and what lies outside it."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arrays import Floats
from .spots import Beam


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

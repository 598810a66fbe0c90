"""Which share of a target's dose each beam is meant to give.

Where a target does not fit one field, the fields of different isocentres overlap. Each one's share
then falls linearly towards its edge, so that a shift between them changes the dose least.
"""

from collections.abc import Sequence

import numpy as np

from ..influence.columns import dose_of
from ..runtime.arrays import Bools, Floats, Ints
from .case import Case
from .fields import inside_mm
from .spots import Beam

_SAME_MM = 1.0  # between isocentres
_PENUMBRA_MM = 10.0  # a ramp ends so far inside the field's edge
_REACHED = 0.2  # of a beam's typical dose in the targets, with equal weights on its spots


def by_isocentre(beams: Sequence[Beam]) -> list[list[int]]:
    """The places of the beams that have spots, in groups that share an isocentre."""
    groups: list[tuple[Floats, list[int]]] = []
    for k, beam in enumerate(beams):
        if beam.spots.size:
            centre = np.zeros(3) if beam.isocenter_mm is None else beam.isocenter_mm
            same = [group for at, group in groups if np.linalg.norm(at - centre) < _SAME_MM]
            if same:
                same[0].append(k)
            else:
                groups.append((centre, [k]))
    return [group for _, group in groups]


def reaches(case: Case, voxels: Ints) -> Bools:
    """Whether each beam's spots can give dose to each of some dose-grid voxels of the targets."""
    usable = np.ones(case.n_spots) if case.max_weights is None else np.ravel(case.max_weights) > 0
    found = np.zeros((len(case.beams), voxels.size), bool)
    for beam, reached in zip(case.beams, found, strict=True):
        weights = np.zeros(case.n_spots)
        weights[beam.spots] = np.broadcast_to(usable, weights.size)[beam.spots]
        dose = dose_of(case.matrix, weights)[voxels]
        if dose.any():
            reached[:] = dose >= _REACHED * np.average(dose, weights=dose)
    return found


def ramps(case: Case, voxels: Ints, field_mm: Sequence[float]) -> Floats | None:
    """For each group `by_isocentre`, its share of each voxel. None if no field cuts the targets."""
    groups, points_mm = by_isocentre(case.beams), case.grid.positions_mm(voxels)
    room_mm = np.zeros((len(groups), voxels.size))
    for group, room in zip(groups, room_mm, strict=True):
        for k in group:
            edges_mm = inside_mm(case.beams[k], points_mm, field_mm) - _PENUMBRA_MM
            cutting = edges_mm[:, (edges_mm < 0).any(axis=0)]
            np.maximum(room, cutting.min(axis=1, initial=np.inf), out=room)
    if len(groups) < 2 or not np.isfinite(room_mm).any():
        return None
    room_mm = np.minimum(room_mm, room_mm[np.isfinite(room_mm)].max())
    reached = reaches(case, voxels)
    room_mm *= [reached[group].any(axis=0) for group in groups]
    return room_mm / np.maximum(room_mm.sum(axis=0), 1e-9)

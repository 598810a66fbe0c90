"""Where the spots lie, as their doses show it. This needs neither an stf nor a CT."""

import numpy as np

from ...influence import kernels
from ...influence.columns import Columns
from ...model.case import Case
from ...runtime import threads
from ...runtime.arrays import Floats, Ints
from ...warp.neighbours import neighbours_of

_PEAK = 0.7  # of a spot's highest dose
_NEIGHBOURS = 8


def centres_mm(case: Case) -> Floats:
    """The (x, y, z) centre of each spot's highest doses; infinite for a spot with no dose."""
    columns, cells = Columns(case.matrix), np.full((case.n_spots, 3), np.inf)
    shared = columns.starts, columns.rows, columns.doses, np.array(case.grid.shape), _PEAK
    threads.run(kernels.centre, [(*shared, spots, cells) for spots in columns.shares()])
    order = [case.grid.axes.index(axis) for axis in "xyz"]
    return (cells * case.grid.spacing_mm + case.grid.origin_mm)[:, order]


def neighbours(case: Case) -> Ints:
    """For each spot, those of its beam whose peaks are nearest, shape (spots, a few)."""
    beams = [beam.spots for beam in case.beams] or [np.arange(case.n_spots)]

    def make() -> Ints:
        peaks, found = centres_mm(case), np.repeat(np.arange(case.n_spots)[:, None], _NEIGHBOURS, 1)
        for spots in beams:
            spots = spots[np.isfinite(peaks[spots, 0])]
            nearest = neighbours_of(peaks[spots].astype(np.float32), max(case.grid.spacing_mm))
            found[spots] = spots[nearest[:, 1 : _NEIGHBOURS + 1]]
        return found

    return case.derived.get("neighbouring spots", (case.grid, beams), make)


def slabs(case: Case) -> Ints:
    """The plane, along the grid's first axis, in the middle of each spot's voxels."""
    starts, rows = case.matrix.indptr.astype(np.int64), case.matrix.indices
    middles = rows[np.minimum((starts[:-1] + starts[1:]) // 2, rows.size - 1)]
    return middles.astype(np.int64) // (case.grid.size // case.grid.shape[0])

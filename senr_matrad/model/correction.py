"""What an accurate engine adds to the matrix's dose, under errors."""

import numpy as np

from ..runtime.arrays import Floats, Ints
from .case import Case
from .error_sets import ErrorSet
from .structures import interior

# Part of a correction belongs to the beams, as a penumbra does, and part to the patient, as a
# streak behind bone does. This share predicted MCsquare's doses best; see docs/monte-carlo.md.
MOVING_SHARE = 1 / 3


class Correction:
    """`values` are physical dose per fraction with no error, flat on the case's dose grid."""

    def __init__(self, case: Case, values: Floats) -> None:
        self._grid, self._values = case.grid, values
        # At the skin a correction fills voxels that matRad skipped, and that must stay in place.
        self._shares = MOVING_SHARE * interior(case).astype(np.float32)
        self._cubes = [
            np.reshape(c, case.grid.shape) for c in (values * self._shares, self._shares)
        ]

    def under(self, voxels: Ints, errors: ErrorSet) -> Floats:
        """At `voxels`, under each error; shape (errors, voxels)."""
        from scipy import ndimage  # slow to load, and only refined plans need it

        grid, own = self._grid, self._values[voxels]
        # It is of all beams together, so it stays where one is off, and one alone has none.
        out = np.outer([not error.alone for error in errors], own.astype(float))
        inner = np.flatnonzero(self._shares[voxels])
        index = np.array(np.unravel_index(voxels[inner], grid.shape))
        steps = errors.shifts_mm[:, ["xyz".index(axis) for axis in grid.axes]] / grid.spacing_mm
        for row in np.flatnonzero(
            np.logical_and(steps.any(axis=1), [e.beam is None for e in errors])
        ):
            arriving, share = (
                ndimage.map_coordinates(
                    cube, index - steps[row, :, None], order=1, mode="grid-constant"
                )
                for cube in self._cubes
            )
            out[row, inner] += arriving - share * own[inner]
        return out

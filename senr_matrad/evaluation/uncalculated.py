"""Find the goals that would read a dose of zero where none was calculated."""

from functools import cached_property

import numpy as np

from ..matrad.for_engines.proof import proof_of
from ..matrad.read import Saved
from ..model.goals.metrics import Metric
from ..model.structures import contoured, eroded, is_body
from ..runtime.arrays import Bools, Floats, Ints
from .doses import Doses

_IN_BEAM = 0.01  # of a plan's highest dose
_SKIPPED = 0.25  # the share of an organ's voxels in the beams that may be read from skipped ones
_ROUNDING = 1e-6


class Uncalculated:
    """For one plan, whose nominal dose on the whole dose grid is `dose`."""

    def __init__(self, doses: Doses, dose: Floats) -> None:
        self._doses, self._case, self._dose = doses, doses.case, dose
        self._in_beam = dose > _IN_BEAM * dose.max()

    def cause(self, metric: Metric, is_default: bool) -> str:
        """Why a goal cannot be checked, with the cure; empty if it can.

        matRad's grid ends up to a voxel short of the CT, and it skips some of the skin. So the body
        and the default goals, which watch all of it, are judged without that rim.
        """
        structure = self._case.structures[metric.place]
        spares_rim = is_default or is_body(self._case, structure)
        if count := self._beyond_grid(metric.voxels, spares_rim):
            return (
                f"{count} of its {metric.voxels.size} voxels lie beyond the dose grid. Calculate "
                "dij on a grid that covers them, as the engine builtin does unless pln gives the "
                "grid's axes."
            )
        # A zero can only make a lower limit harder to meet.
        if spares_rim or metric.criterion.dose_sign < 0:
            return ""
        if (share := self._share_skipped(metric.voxels)) > _SKIPPED:
            return (
                f"Where the beams pass, {share:.0%} of its dose is read from voxels that dij "
                "skipped. Draw a contour around it, or calculate dij with the engine builtin on "
                "the CT's own grid."
            )
        return ""

    def _beyond_grid(self, voxels: Ints, spares_rim: bool) -> int:
        """The rim, within a dose voxel of the grid, counts only where a beam comes near it."""
        grid, ct_grid = self._case.grid, self._case.ct_grid
        if grid == ct_grid or not voxels.size:
            return 0
        beyond = voxels[self._is_beyond[voxels]]
        if beyond.size == voxels.size:
            return voxels.size
        order = ["xyz".index(axis) for axis in grid.axes]
        places = (ct_grid.positions_mm(beyond)[:, order] - grid.origin_mm) / grid.spacing_mm
        nearest = places.clip(0, np.subtract(grid.shape, 1))
        unknown = np.abs(places - nearest).max(axis=1) > 1
        if not spares_rim:
            at = np.ravel_multi_index(tuple(np.rint(nearest).astype(int).T), grid.shape)
            unknown |= self._in_beam[at]
        return beyond.size if unknown.any() else 0

    @cached_property
    def _is_beyond(self) -> Bools:
        """Flat on the CT."""
        grid, ct_grid = self._case.grid, self._case.ct_grid
        beyond = np.zeros(ct_grid.shape, bool)
        for i, axis in enumerate(grid.axes):
            places = (ct_grid.centres_mm(axis) - grid.origin_mm[i]) / grid.spacing_mm[i]
            gaps = np.abs(places - places.clip(0, grid.shape[i] - 1))
            np.moveaxis(beyond, ct_grid.axes.index(axis), 0)[gaps > _ROUNDING] = True
        return beyond.ravel()

    def _share_skipped(self, voxels: Ints) -> float:
        lookup = self._doses.lookup(voxels)
        skipped = self._skipped[lookup.sources]
        if not skipped.any():
            return 0.0
        passed = skipped | self._in_beam[lookup.sources]
        part, whole = (lookup(mask.astype(float), True).sum() for mask in (skipped, passed))
        return float(part / whole)

    @cached_property
    def _skipped(self) -> Bools:
        """Voxels with no dose outside the contours beside a beam, and those the proof found."""
        case = self._case
        beside_beam = ~eroded(~self._in_beam, case.grid)
        skipped = (self._dose == 0) & beside_beam & ~contoured(case)
        if isinstance(case.source, Saved) and case.source.engine != "builtin":
            proof = proof_of(case)
            for voxels in proof.comparison.skipped().values() if proof.comparison else ():
                skipped[voxels[self._dose[voxels] == 0]] = True
        return skipped

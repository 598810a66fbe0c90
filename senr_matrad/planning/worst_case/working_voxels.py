"""Warp an organ's voxel only once its dose comes near a penalty.

Most voxels of a body outline stay far below its dose level under every error, and add nothing to
the objective. Leaving them out can only lower the optimum. So a plan that gives them no cost is
the optimum of the whole problem too.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.case import Case
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.objectives import SquaredOverdosing
from ...runtime.arrays import Floats, Ints
from ..problem.regions import Region

_LEAST_VOXELS = 3000  # a smaller organ is warped whole
# A sample has a voxel for every so many mm^3 or fewer, and at least so many voxels. To take one in
# n, these factors on its three indices must add up to a multiple of n; they spread it most evenly.
_SAMPLE_MM3, _LEAST_SAMPLE = 190.0, 10_000
_LATTICES = np.array(
    [(0, 0, 0)] * 2 + [(1, 1, 1)] * 2 + [(1, 1, 2), (1, 2, 2), (1, 2, 3), (1, 2, 3)]
)
_NEAR = 0.95  # of a dose level, for the ceiling


def _functions(region: Region) -> list[Any]:
    return region.functions


def _may_shrink(region: Region) -> bool:
    return (
        region.structure.kind != "target"
        and region.voxels.size >= _LEAST_VOXELS
        and all(
            isinstance(f, SquaredOverdosing) and f.dose_gy > 0 and f.robustness in ("none", "VWWC")
            for f in region.functions
        )
    )


def sampled(case: Case, region: Region) -> Region:
    """A very large organ's overdose is a mean of smooth values, so a lattice of voxels gives it."""
    apart = round(_SAMPLE_MM3 / np.prod(case.grid.spacing_mm))
    stride = min(apart, region.voxels.size // _LEAST_SAMPLE, len(_LATTICES) - 1)
    if stride < 2 or not _may_shrink(region):
        return region
    index = np.array(np.unravel_index(region.voxels, case.grid.shape))
    return region._replace(voxels=region.voxels[_LATTICES[stride] @ index % stride == 0])


class WorkingVoxels:
    """The voxels of `regions` that a wc-warp plan under `errors` works with.

    With an empty set of errors, they are all of them.
    """

    def __init__(self, case: Case, regions: Sequence[Region], errors: ErrorSet) -> None:
        self._case, self._regions = case, regions
        self._errors = errors
        self._per_gy = 1 / (case.fractions * case.rbe)
        plain = not errors.is_nominal.all() and case.is_plain and case.correction is None
        self._shrunk = [region for region in regions if plain and _may_shrink(region)]
        levels = np.full(case.grid.size, np.inf)
        for region in self._shrunk:
            level = min(function.dose_gy for function in _functions(region)) * self._per_gy
            levels[region.voxels] = np.minimum(levels[region.voxels], level)
        self._optional = np.flatnonzero(np.isfinite(levels))
        self._levels = levels[self._optional]
        self._taken = np.zeros(case.grid.size, bool)
        self.is_partial = bool(self._shrunk)

    @property
    def taken(self) -> Ints:
        """Those of the large organs' voxels that are worked with."""
        return np.flatnonzero(self._taken)

    def take(self, voxels: Ints) -> None:
        self._taken[voxels] = True

    def near(self, weights: Floats | None) -> Ints:
        """The voxels, not yet taken, that this plan may bring to a penalty."""
        if not self._shrunk or weights is None:
            return self._optional
        from ...warp.ceiling import ceiling_of  # loads the warp

        ceiling = ceiling_of(self._case, self._optional, self._errors)
        high = ceiling.of(self._case.matrix, weights) > _NEAR * self._levels
        return self._optional[high & ~self._taken[self._optional]]

    def cost_of(self, voxels: Ints, weights: Floats) -> float:
        """What voxels that are not taken add to the objective."""
        if not voxels.size:
            return 0.0
        from ...warp.estimate import Estimator

        errors, highest = NOMINAL + self._errors, np.zeros(self._taken.size)
        for dose in Estimator(self._case, weights[None], errors).doses(voxels, errors):
            highest[voxels] = np.maximum(highest[voxels], dose[0])
        cost = 0.0
        for region in self._shrunk:
            for function in _functions(region):
                excess = np.maximum(highest[region.voxels] - function.dose_gy * self._per_gy, 0)
                cost += function.penalty * self._case.rbe**2 * np.mean(excess**2)
        return float(cost)

    def regions(self) -> list[Region]:
        """The regions, at the taken voxels."""
        found = []
        for region in self._regions:
            if any(region is each for each in self._shrunk):
                region = region.at(region.voxels[self._taken[region.voxels]])
            found += [region] * bool(region.voxels.size)
        return found

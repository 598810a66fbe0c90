"""Warn where the warp is known to lose accuracy; docs/wc-warp.md has the measurements."""

from collections.abc import Sequence

import numpy as np

from ..errors import warn
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.grid import Grid
from ..model.structures import planning_voxels
from ..runtime.arrays import Ints

_CHECK = "Check the plan with `senr-matrad verify`."
_COARSEST_MM = 3.5
_LARGEST_MM, _LARGEST_PERCENT = 6.0, 6.0
_MOST_STRAYS = 0.02  # of the target voxels, under any one error
_MOST_FALLOFFS = 2.5  # in a voxel; docs/ions.md has the measurements
_MOST_UNRESOLVED = 0.15  # of a beam's spots


def warn_of_sharp_peaks(
    grid: Grid, falloffs_mm: Sequence[float], unresolved: Sequence[float]
) -> None:
    """For each beam, the two results of `peaks_of`."""
    side_mm, falloff_mm = max(grid.spacing_mm), np.mean(falloffs_mm or np.inf)
    share = max(unresolved, default=0)
    if side_mm > _MOST_FALLOFFS * falloff_mm:
        finding = f"The Bragg peaks fall off within about {max(falloff_mm, 1):.1f} mm"
    elif share > _MOST_UNRESOLVED and side_mm <= _COARSEST_MM:  # coarser ones have their warning
        finding = f"In one beam, {share:.0%} of the Bragg peaks fall off within a voxel"
    else:
        return
    warn(
        f"{finding}, which is too sharp for the warp on dose voxels of {side_mm:g} mm. Under range "
        "errors an estimated dose can be off by several percent, so a goal's verdict may differ "
        "from matRad's. Calculate scenarios (`senr-matrad dose --scenarios --error-set combined`) "
        "and use method 'wc', which needs no estimate. Smaller dose voxels reduce the error."
    )


def warn_of_limits(case: Case, voxels: Ints, errors: ErrorSet, by_beam: Sequence[Ints]) -> None:
    """`by_beam` are the `strays` of each remap to `voxels` under `errors`."""
    if max(case.grid.spacing_mm) > _COARSEST_MM:
        warn(
            f"Dose voxels of {max(case.grid.spacing_mm):g} mm are too coarse for the warp to "
            f"resolve the Bragg peaks well. Use 3 mm or less. {_CHECK}"
        )
    shift_mm, percent = errors.largest_shift_mm, errors.largest_range_percent
    if shift_mm > _LARGEST_MM or percent > _LARGEST_PERCENT:
        warn(f"The warp has been measured only for errors up to 5 mm and 5%. {_CHECK}")
    strays = np.unique(np.concatenate([np.zeros(0, int), *(each.astype(int) for each in by_beam)]))
    if not strays.size:
        return
    scenarios, places = np.divmod(strays, voxels.size)
    for structure, own in zip(case.structures, planning_voxels(case), strict=True):
        if structure.kind == "target":
            counts = np.bincount(scenarios[np.isin(voxels[places], own)], minlength=1)
            if counts.max() > _MOST_STRAYS * own.size:
                warn(
                    f"Errors move part of {structure.name!r} to where no dose was calculated, so "
                    f"its dose there is extrapolated. {_CHECK}"
                )

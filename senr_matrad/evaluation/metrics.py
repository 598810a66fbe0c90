"""Dose-volume metrics, defined as in matRad_calcQualityIndicators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import SenrError, warn
from ..model.case import Case
from ..model.goals.goal import Goal
from ..model.goals.targets import prescriptions_for
from ..model.structures import is_body
from ..runtime.arrays import Floats, Ints

METRICS = (
    *("d95_gy", "d98_gy", "d2_gy", "mean_gy", "v95_percent", "v100_percent", "homogeneity"),
    *("min_gy", "max_gy"),
)
AS_SAVED = ("min_gy", "mean_gy", "max_gy")
DVH_BINS = 400


@dataclass(frozen=True, eq=False)
class Volume:
    """A structure as it is scored: as drawn on the CT, with no margin and no overlap priority."""

    name: str
    prescription_gy: float | None
    is_target: bool
    is_body: bool
    voxels: Ints = field(repr=False)
    place: int = 0  # among the case's structures

    @property
    def prescribed_gy(self) -> float:
        """The prescription of a volume that is known to have one."""
        assert self.prescription_gy is not None
        return self.prescription_gy


def volumes_of(case: Case, goals: Sequence[Goal] = ()) -> list[Volume]:
    """The structures to score. Prescribed targets come first, the highest prescription on top."""
    return volumes_by_phase([case], prescriptions_for(case, goals))[0]


def volumes_by_phase(phases: Sequence[Case], prescribed: Mapping[int, float]) -> list[list[Volume]]:
    """The same structures in each phase, with that phase's contours."""
    volumes, names = {}, set()
    for place, structure in enumerate(phases[0].structures):
        if structure.derived_from is not None and place not in prescribed:
            continue  # it overlaps drawn structures, and its goals say how it fares
        empty = [k for k, own in enumerate(phases, 1) if not own.structures[place].voxels.size]
        where = f" in phase {empty[0]}" if 0 < len(empty) < len(phases) else ""
        if where and place in prescribed:
            raise SenrError(
                f"The target {structure.name!r} has no voxels{where}. Draw it in every phase.",
                "noTarget",
            )
        if empty:
            warn(f"Structure {structure.name!r} has no voxels{where}, so it is not evaluated.")
            continue
        name = f"{structure.name} (row {place + 1})" if structure.name in names else structure.name
        names.add(name)
        is_target = structure.kind == "target" or place in prescribed
        outline = is_body(phases[0], structure)
        volumes[place] = Volume(
            name, prescribed.get(place), is_target, outline, structure.voxels, place
        )
    if not any(place in prescribed for place in volumes):
        raise SenrError(
            "No target has a prescribed dose, so coverage cannot be judged. Give a target a "
            "SquaredDeviation or SquaredUnderdosing objective, or give goals.",
            "noTarget",
        )
    order = sorted(volumes, key=lambda place: -prescribed.get(place, 0))
    return [[replace(volumes[i], voxels=own.structures[i].voxels) for i in order] for own in phases]


def dvh_axis(prescribed_gy: float, highest_gy: float) -> Floats:
    """`DVH_BINS` rising doses. They are evenly spaced, unless a hot spot would make them coarse."""
    if highest_gy <= 1.5 * prescribed_gy:
        return np.linspace(0, 1.15 * max(prescribed_gy, highest_gy), DVH_BINS)
    fine = round(0.85 * DVH_BINS)
    doses_gy = 0, 1.3 * prescribed_gy, 1.15 * highest_gy
    return np.interp(np.arange(DVH_BINS), (0, fine, DVH_BINS - 1), doses_gy)


def measure(doses_gy: Floats, volume: Volume, axis_gy: Floats) -> tuple[Floats, Floats]:
    """`METRICS` of one structure's doses, and its cumulative DVH in percent along `axis_gy`.

    Zeros, which are most of a body outline, may be left out. The doses are sorted in place.
    """
    doses_gy.sort()
    count = volume.voxels.size
    zeros = count - doses_gy.size
    low, shares = np.divmod(np.array([0.05, 0.02, 0.98, 0.95]) * (count - 1), 1)
    ranks = np.minimum([low, low + 1], count - 1).astype(int) - zeros
    below, above = ([doses_gy[rank] if rank >= 0 else 0.0 for rank in row] for row in ranks)
    d95, d98, d2, d5 = below + shares * np.subtract(above, below)

    def volume_percent(levels_gy: Floats) -> Floats:
        return 100 * (1 - (doses_gy.searchsorted(levels_gy) + zeros * (levels_gy > 0)) / count)

    of_target = [np.nan] * 3
    if volume.prescription_gy is not None:
        # Scaling D95 to the prescription must not lose that very voxel to rounding.
        levels_gy = np.array([0.95, 1]) * volume.prescription_gy * (1 - 1e-12)
        of_target = [*volume_percent(levels_gy), d95 / d5 if d5 > 0 else 0.0]
    lowest, mean, highest = span_of(doses_gy, volume)
    return np.array([d95, d98, d2, mean, *of_target, lowest, highest]), volume_percent(axis_gy)


def span_of(doses_gy: Floats, volume: Volume) -> tuple[float, float, float]:
    """The figures of `AS_SAVED` for one structure's doses, from which zeros may be left out."""
    count = volume.voxels.size
    lowest = doses_gy.min(initial=0 if doses_gy.size < count else np.inf)
    return lowest, doses_gy.sum() / count, doses_gy.max(initial=0)


def d95_of(doses_gy: Floats) -> float:
    """`dose_at(doses_gy, 95)` in a fifth of its time. The doses are reordered in place."""
    low, share = divmod(0.05 * (doses_gy.size - 1), 1)
    high = min(int(low) + 1, doses_gy.size - 1)
    doses_gy.partition(high)
    below = doses_gy[: int(low) + 1].max()
    return float(below + share * (doses_gy[high] - below))

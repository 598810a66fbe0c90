"""Hot and cold spots of the plans as saved, in the CT's voxels, as goals read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.case import Case
from ..model.error_sets import Error
from ..model.interpolation import corner_voxels
from ..model.resample import nearest_voxels
from ..runtime.arrays import Floats, Ints, united
from .doses import Dose, Doses
from .metrics import Volume

HOTTEST, OUTSIDE, COLDEST = "hottest", "hottest outside the targets", "coldest"
# Estimating the whole body under every error would take a third longer. So in estimates, a hot
# spot is sought where the nominal dose has this share of a prescription, and one voxel further.
SOUGHT_FROM = 0.5


@dataclass(frozen=True)
class Extreme:
    """One voxel, with no error (`under` "nominal") or at its worst over the errors ("voxelwise").

    `structure` is the target of a cold spot. For a hot spot it is the smallest structure around
    it, or empty if there is none. `percent` is of that target's prescription, or of the highest.
    """

    kind: str
    under: str
    structure: str
    dose_gy: float
    percent: float
    position_mm: Sequence[float]  # x, y and z
    scenario: str
    estimated: bool
    phase: int | None = None

    @property
    def sign(self) -> int:
        """1 if a higher dose is worse, and -1 if a lower one is."""
        return -1 if self.kind == COLDEST else 1


@dataclass
class WorstVoxel:
    """The voxel with the highest (`sign` 1) or lowest (-1) of all the doses that were offered."""

    sign: int
    dose_gy: float = np.nan
    voxel: int = 0
    scenario: str = ""

    def offer(self, voxels: Ints, doses_gy: Floats, scenario: str) -> None:
        at = doses_gy.argmax() if self.sign > 0 else doses_gy.argmin()
        if not self.sign * doses_gy[at] <= self.sign * self.dose_gy:
            self.dose_gy, self.voxel, self.scenario = float(doses_gy[at]), int(voxels[at]), scenario

    def position_mm(self, case: Case) -> list[float]:
        return case.ct_grid.positions_mm(np.array([self.voxel]))[0].round(3).tolist()


def ct_voxels_near(case: Case, marked: np.ndarray) -> Ints:
    """All CT voxels whose dose is read from a marked voxel of the dose grid, and a few more."""
    from scipy import ndimage  # slow to load, and planning imports this file too

    wider = ndimage.maximum_filter(marked.reshape(case.grid.shape), 3)
    return nearest_voxels(np.flatnonzero(wider), case.grid, case.ct_grid)


class ExtremeSearch:
    """Follows each plan's hot and cold spots through the errors.

    It looks `everywhere` that there is dose, or else where the `nominal` one is high.
    """

    def __init__(
        self, doses: Doses, volumes: Sequence[Volume], nominal: Dose, everywhere: bool
    ) -> None:
        self._sought_from = 0 if everywhere else SOUGHT_FROM
        self._case, self._volumes, self._plans = doses.case, volumes, range(len(doses))
        self._targets = [volume for volume in volumes if volume.prescription_gy is not None]
        in_targets = united([v.voxels for v in volumes if v.is_target])
        region = self._hot_region(nominal, in_targets)
        parts = in_targets, region[~np.isin(region, in_targets)]
        self._hot = united(corner_voxels(self._case, part) for part in parts)
        self._outside = ~np.isin(self._hot, in_targets)
        self._nominal, self._under_errors = self._blank(), self._blank()

    @property
    def voxels(self) -> list[Ints]:
        """The CT voxels that an offered dose must cover."""
        return [self._hot, *(target.voxels for target in self._targets)]

    def add(self, error: Error, dose: Dose) -> None:
        self._offer(self._under_errors, dose, self._case.label_of(error))
        if error == Error():
            self._offer(self._nominal, dose, "nominal")

    def extremes(self, estimated: bool | None) -> list[list[Extreme]]:
        """For each plan. `estimated` is of the doses under errors, and None if there were none."""
        conditions = [("nominal", self._nominal, False)]
        if estimated is not None:
            conditions.append(("voxelwise", self._under_errors, estimated))
        return [
            [
                self._extreme(kind, target, under, found[plan][kind, target], mark)
                for kind, target in self._nominal[plan]
                for under, found, mark in conditions
            ]
            for plan in self._plans
        ]

    def _hot_region(self, nominal: Dose, in_targets: Ints) -> Ints:
        case, marked = self._case, np.zeros(self._case.grid.size, bool)
        outside = np.ones(case.grid.size, bool)
        outside[nearest_voxels(in_targets, case.ct_grid, case.grid)] = False
        for plan in self._plans:
            cube = nominal.on_grid(plan)
            level_gy = min(self._targets[-1].prescribed_gy, cube.max(where=outside, initial=0))
            marked |= cube > self._sought_from * level_gy
        return ct_voxels_near(case, marked)

    def _blank(self) -> list[dict[tuple[str, Volume], WorstVoxel]]:
        """For each plan, by the kind of spot and the target whose prescription is its 100%."""
        hot = [HOTTEST, OUTSIDE] if self._outside.any() else [HOTTEST]
        return [
            {(kind, self._targets[0]): WorstVoxel(1) for kind in hot}
            | {(COLDEST, target): WorstVoxel(-1) for target in self._targets}
            for _ in self._plans
        ]

    def _offer(
        self, found: Sequence[dict[tuple[str, Volume], WorstVoxel]], dose: Dose, scenario: str
    ) -> None:
        for plan, own in enumerate(found):
            hot_gy = dose.at(self._hot, plan)
            for (kind, target), worst in own.items():
                if kind == COLDEST:
                    worst.offer(target.voxels, dose.at(target.voxels, plan), scenario)
                else:
                    counted = np.where(self._outside, hot_gy, -1) if kind == OUTSIDE else hot_gy
                    worst.offer(self._hot, counted, scenario)

    def _extreme(
        self, kind: str, target: Volume, under: str, worst: WorstVoxel, estimated: bool
    ) -> Extreme:
        by_size = sorted(self._volumes, key=lambda volume: volume.voxels.size)
        around = (volume.name for volume in by_size if worst.voxel in volume.voxels)
        name = target.name if kind == COLDEST else next(around, "")
        percent = 100 * worst.dose_gy / target.prescribed_gy
        position = worst.position_mm(self._case)
        return Extreme(
            kind, under, name, worst.dose_gy, percent, position, worst.scenario, estimated
        )


def worst_extremes(by_phase: Mapping[int | None, Sequence[Extreme]]) -> list[Extreme]:
    """Of one plan. A kind of spot that some phase could not score is left out."""
    same: dict[tuple[str, str, str], list[Extreme]] = {}
    for phase, own in by_phase.items():
        for spot in own:
            key = spot.kind, spot.under, spot.structure * (spot.sign < 0)
            same.setdefault(key, []).append(replace(spot, phase=phase))
    return [
        replace(
            max(spots, key=lambda spot: spot.sign * spot.dose_gy),
            estimated=any(spot.estimated for spot in spots),
        )
        for spots in same.values()
        if len(spots) == len(by_phase) or spots[0].under == "nominal"
    ]

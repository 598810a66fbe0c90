"""The transverse slices and spot positions that the report draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.case import Case
from ..model.grid import Grid
from ..model.interpolation import Lookup
from ..model.quantity import Quantity
from ..runtime.arrays import Bools, Floats, Ints
from .clinical import PASS_PERCENT
from .doses import Dose
from .errors import ScoredError
from .metrics import Volume


@dataclass(frozen=True, eq=False)
class Plane:
    """One transverse plane. Images are (y, x), with y towards the patient's back."""

    x_mm: Floats
    y_mm: Floats
    z_mm: float
    ct_hu: Floats | None
    masks: Sequence[Bools]  # one for each volume
    nominal_gy: Sequence[Floats]  # one for each plan
    worst_gy: Sequence[Floats]
    letd: Sequence[Floats]  # in keV/um, NaN where the dose is too low to count; none without LET
    phase: int | None

    @property
    def label(self) -> str:
        return f"z = {self.z_mm:.1f} mm" + f" in phase {self.phase}" * bool(self.phase)


@dataclass(frozen=True, eq=False)
class Spots:
    """One beam's spots that peak near the central plane, with s_b and s_u over their medians."""

    direction: Floats
    peaks_mm: Floats
    sensitivity: Floats


@dataclass(frozen=True, eq=False)
class Views:
    """`centre` cuts the highest target where it is widest; `coldest` where errors cost most.

    `shortfalls` has, for each plan, the plane in which its voxel-wise minimum falls furthest below
    the test's level, with that minimum in % of prescription; it is NaN outside the targets.
    """

    centre: Plane
    coldest: Plane
    worst_errors: Sequence[ScoredError]
    spots: Sequence[Spots]
    shortfalls: Sequence[tuple[Plane, Floats]]


@dataclass(eq=False)
class WorstDoses:
    """Keeps each plan's nominal cube, and its cube under the error that lowers D95 most."""

    _case: Case
    _volumes: Sequence[Volume]
    _scales: Floats
    _phase: int | None
    _let: Sequence[Quantity]  # the case's `let_quantities`

    def __post_init__(self) -> None:
        self._targets = [volume for volume in self._volumes if volume.prescription_gy is not None]
        self._nominal: list[list[Floats]] = []  # on the dose grid: the dose, and what LETd needs
        self._worst: dict[int, tuple[float, ScoredError, Floats]] = {}
        self._planes: dict[int, Plane] = {}

    def offer(self, error: ScoredError | None, dose: Dose, d95_gy: Floats) -> None:
        """Take the dose under one error, with the D95 of each plan and volume."""
        prescribed = [target.prescribed_gy for target in self._targets]
        scores = np.mean(d95_gy[:, : len(prescribed)] / prescribed, axis=1)
        for plan, (score, scale) in enumerate(zip(scores, self._scales, strict=True)):
            if error is None:
                cubes = (dose.on_grid(plan, scale, each) for each in (None, *self._let[:2]))
                self._nominal.append([cube.astype(np.float32) for cube in cubes])
            elif plan not in self._worst or score < self._worst[plan][0]:
                self._worst[plan] = score, error, dose.on_grid(plan, scale).astype(np.float32)

    def views(self, lowest_gy: Sequence[Floats], with_spots: bool) -> Views:
        """`lowest_gy` holds each target's voxel-wise minimum doses, as in a `ClinicalTest`."""
        grid = self._case.ct_grid
        planes = grid.centres_mm("z").size
        centre = int(np.bincount(_index(grid, self._targets[0].voxels)["z"]).argmax())
        shortfall = np.zeros(planes)
        for target in self._targets:
            lookup, heights = Lookup(self._case, target.voxels), _index(grid, target.voxels)["z"]
            for _, _, cube in self._worst.values():
                lost = np.maximum(0.95 - lookup(cube[lookup.sources]) / target.prescribed_gy, 0)
                shortfall += np.bincount(heights, lost, planes)
        middle = self._plane(centre)
        return Views(
            centre=middle,
            coldest=self._plane(int(shortfall.argmax())) if shortfall.any() else middle,
            worst_errors=[error for _, error, _ in self._worst.values()],
            spots=_spots(self._case, middle.z_mm) if with_spots else (),
            shortfalls=[self._shortfall(own, centre) for own in zip(*lowest_gy, strict=True)],
        )

    def _shortfall(self, lowest_gy: Sequence[Floats], centre: int) -> tuple[Plane, Floats]:
        grid, pairs = self._case.ct_grid, zip(self._targets, lowest_gy, strict=True)
        found = [(_index(grid, t.voxels), 100 * gy / t.prescribed_gy) for t, gy in pairs]
        lost = np.zeros(grid.centres_mm("z").size)
        for at, own in found:
            lost += np.bincount(at["z"], np.maximum(PASS_PERCENT - own, 0), lost.size)
        index = int(lost.argmax()) if lost.any() else centre
        plane = self._plane(index)
        percent = np.full(plane.masks[0].shape, np.nan, np.float32)
        for at, own in found:
            here = at["z"] == index
            np.fmin.at(percent, (at["y"][here], at["x"][here]), own[here])
        return plane, percent

    def _plane(self, index: int) -> Plane:
        if index in self._planes:
            return self._planes[index]
        grid, ct_hu = self._case.ct_grid, self._case.ct_hu
        x_mm, y_mm = grid.centres_mm("x"), grid.centres_mm("y")
        at = dict(zip("zyx", np.ix_([index], range(y_mm.size), range(x_mm.size)), strict=True))
        pixels = tuple(at[axis][0] for axis in grid.axes)
        voxels = np.ravel_multi_index(pixels, grid.shape)
        lookup = Lookup(self._case, voxels.ravel())

        def cut(cube: Floats) -> Floats:
            return lookup(cube[lookup.sources]).reshape(voxels.shape).astype(np.float32)

        def letd(dose: Floats, product: Floats) -> Floats:
            physical = cut(dose)
            return cut(product) / np.where(physical >= self._let[-1].above_gy, physical, np.nan)

        self._planes[index] = Plane(
            x_mm=x_mm,
            y_mm=y_mm,
            z_mm=float(grid.centres_mm("z")[index]),
            ct_hu=None if ct_hu is None else np.asarray(ct_hu)[pixels],
            masks=[np.isin(voxels, volume.voxels, kind="table") for volume in self._volumes],
            nominal_gy=[cut(cubes[0]) for cubes in self._nominal],
            worst_gy=[cut(cube) for _, _, cube in self._worst.values()],
            letd=[letd(*cubes[1:]) for cubes in self._nominal if self._let],
            phase=self._phase,
        )
        return self._planes[index]


def _index(grid: Grid, voxels: Ints) -> dict[str, Ints]:
    return dict(zip(grid.axes, np.unravel_index(voxels, grid.shape), strict=True))


def _spots(case: Case, z_mm: float) -> list[Spots]:
    from ..planning.problem.sensitivity import sensitivities
    from ..planning.spot_reach import peaks_mm

    if not case.beams:
        return []
    peaks = peaks_mm(case)
    if not (dosing := np.flatnonzero(np.isfinite(peaks[:, 0]))).size:
        return []
    values = sensitivities(case)[:2]
    values = values / np.maximum(np.median(values[:, dosing], axis=1, keepdims=True), 1e-30)
    found = []
    for beam in case.beams:
        spots = np.intersect1d(beam.spots, dosing)
        if spots.size:
            # Rows of spots lie further apart than planes do, so take a full row near the plane.
            heights_mm, counts = np.unique(peaks[spots, 2], return_counts=True)
            row_mm = heights_mm[np.argmax(counts / (1 + np.abs(heights_mm - z_mm) / 3))]
            spots = spots[peaks[spots, 2] == row_mm]
        found.append(Spots(beam.direction, peaks[spots, :2], values[:, spots]))
    return found

"""The transverse slices and spot positions that the report draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.case import Case
from ..model.grid import Grid
from ..model.interpolation import Lookup
from ..model.quantity import Quantity
from ..runtime.arrays import Bools, Floats, Ints
from .clinical import PASS_PERCENT, ClinicalTest
from .doses import Dose, Doses
from .errors import ScoredError
from .metrics import Volume


@dataclass(frozen=True, eq=False)
class Plane:
    """One transverse plane. Images in it are (y, x), with y towards the patient's back."""

    x_mm: Floats
    y_mm: Floats
    z_mm: float
    ct_hu: Floats | None
    masks: Sequence[Bools]  # one for each volume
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
class Loss:
    """The scaled plan under the error that lowers its D95 most, where that costs most."""

    plane: Plane
    error: ScoredError
    dose_gy: Floats
    change_gy: Floats


@dataclass(frozen=True, eq=False)
class BeamView:
    """One beam's highest dose along z, on the plane in which it runs furthest past the targets.

    The plane's targets are projected too, since the beam may end above or below them.
    """

    plane: Plane
    dose_gy: Floats


@dataclass(frozen=True, eq=False)
class Views:
    """One plan's images. `centre` cuts the highest target where it is widest.

    `shortfall` is the plane in which the voxel-wise minimum falls furthest below the test's level,
    with that minimum in % of prescription; it is NaN outside the targets.
    """

    centre: Plane
    nominal_gy: Floats  # as saved
    letd: Floats | None  # in keV/um, and NaN where the scaled dose is too low to count
    spots: Sequence[Spots]  # one object for all plans of a case
    loss: Loss | None
    shortfall: tuple[Plane, Floats] | None
    beams: Sequence[BeamView] = ()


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
        # On the dose grid: the dose as saved, the scaled dose, and what LETd needs.
        self._nominal: list[list[Floats]] = []
        self._worst: dict[int, tuple[float, ScoredError, Floats]] = {}
        self._planes: dict[int, tuple[Plane, Lookup]] = {}

    def offer(self, error: ScoredError | None, dose: Dose, d95_gy: Floats) -> None:
        """Take the dose under one error, with the D95 of each plan and volume."""
        prescribed = [target.prescribed_gy for target in self._targets]
        scores = np.mean(d95_gy[:, : len(prescribed)] / prescribed, axis=1)
        for plan, (score, scale) in enumerate(zip(scores, self._scales, strict=True)):
            if error is None:
                cubes = [dose.on_grid(plan)]
                cubes += [dose.on_grid(plan, scale, each) for each in (None, *self._let[:2])]
                self._nominal.append([cube.astype(np.float32) for cube in cubes])
            elif plan not in self._worst or score < self._worst[plan][0]:
                self._worst[plan] = score, error, dose.on_grid(plan, scale).astype(np.float32)

    def views(self, tests: Sequence[ClinicalTest | None], with_spots: bool) -> list[Views]:
        """For each plan, given its clinical test if that was run."""
        centre = int(np.bincount(_index(self._case.ct_grid, self._targets[0].voxels)["z"]).argmax())
        middle = self._plane(centre)[0]
        spots, found = _spots(self._case, middle.z_mm) if with_spots else (), []
        for plan, (saved, _, *for_let) in enumerate(self._nominal):
            letd = shortfall = None
            if for_let:
                physical, product = (self._cut(cube, centre) for cube in for_let)
                letd = product / np.where(physical >= self._let[-1].above_gy, physical, np.nan)
            if test := tests[plan]:
                shortfall = self._shortfall(test.lowest_gy, centre)
            loss = self._loss(plan, centre) if self._worst else None
            found.append(Views(middle, self._cut(saved, centre), letd, spots, loss, shortfall))
        return found

    def with_beams(
        self, views: Sequence[Views], doses: Doses, records: Sequence[Sequence[Mapping[str, Any]]]
    ) -> list[Views]:
        """Each plan's `views` with those of its beams, given its `beam_records`."""
        grid, ct_grid = self._case.grid, self._case.ct_grid
        outlines = [np.zeros(views[0].nominal_gy.shape, bool) for _ in self._targets]
        for outline, target in zip(outlines, self._targets, strict=True):
            at = _index(ct_grid, target.voxels)
            outline[at["y"], at["x"]] = True
        found: list[list[BeamView]] = [[] for _ in views]
        for number, beam in enumerate(self._case.beams):
            dose = doses.of_beam(beam)
            for plan, beams in enumerate(found):
                end_mm = records[plan][number]["end_mm"]
                z_mm = end_mm[2] if end_mm else views[plan].centre.z_mm
                index = int(np.abs(ct_grid.centres_mm("z") - z_mm).argmin())
                plane = self._plane(index)[0]
                plane = replace(plane, masks=[*outlines, *plane.masks[len(outlines) :]])
                cube = dose.on_grid(plan).reshape(grid.shape)
                highest = np.broadcast_to(cube.max(grid.axes.index("z"), keepdims=True), grid.shape)
                beams.append(BeamView(plane, self._cut(highest.ravel(), index)))
        return [replace(each, beams=beams) for each, beams in zip(views, found, strict=True)]

    def _loss(self, plan: int, centre: int) -> Loss:
        grid, (_, error, cube) = self._case.ct_grid, self._worst[plan]
        lost = np.zeros(grid.centres_mm("z").size)
        for target in self._targets:
            lookup, heights = Lookup(self._case, target.voxels), _index(grid, target.voxels)["z"]
            below = np.maximum(0.95 - lookup(cube[lookup.sources]) / target.prescribed_gy, 0)
            lost += np.bincount(heights, below, lost.size)
        index = int(lost.argmax()) if lost.any() else centre
        dose_gy, nominal_gy = (self._cut(each, index) for each in (cube, self._nominal[plan][1]))
        return Loss(self._plane(index)[0], error, dose_gy, dose_gy - nominal_gy)

    def _cut(self, cube: Floats, index: int) -> Floats:
        plane, lookup = self._plane(index)
        return lookup(cube[lookup.sources]).reshape(plane.masks[0].shape).astype(np.float32)

    def _shortfall(self, lowest_gy: Sequence[Floats], centre: int) -> tuple[Plane, Floats]:
        grid, pairs = self._case.ct_grid, zip(self._targets, lowest_gy, strict=True)
        found = [(_index(grid, t.voxels), 100 * gy / t.prescribed_gy) for t, gy in pairs]
        lost = np.zeros(grid.centres_mm("z").size)
        for at, own in found:
            lost += np.bincount(at["z"], np.maximum(PASS_PERCENT - own, 0), lost.size)
        index = int(lost.argmax()) if lost.any() else centre
        plane = self._plane(index)[0]
        percent = np.full(plane.masks[0].shape, np.nan, np.float32)
        for at, own in found:
            here = at["z"] == index
            np.fmin.at(percent, (at["y"][here], at["x"][here]), own[here])
        return plane, percent

    def _plane(self, index: int) -> tuple[Plane, Lookup]:
        if index in self._planes:
            return self._planes[index]
        grid, ct_hu = self._case.ct_grid, self._case.ct_hu
        x_mm, y_mm = grid.centres_mm("x"), grid.centres_mm("y")
        at = dict(zip("zyx", np.ix_([index], range(y_mm.size), range(x_mm.size)), strict=True))
        pixels = tuple(at[axis][0] for axis in grid.axes)
        voxels = np.ravel_multi_index(pixels, grid.shape)
        plane = Plane(
            x_mm=x_mm,
            y_mm=y_mm,
            z_mm=float(grid.centres_mm("z")[index]),
            ct_hu=None if ct_hu is None else np.asarray(ct_hu)[pixels],
            masks=[np.isin(voxels, volume.voxels, kind="table") for volume in self._volumes],
            phase=self._phase,
        )
        self._planes[index] = plane, Lookup(self._case, voxels.ravel())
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

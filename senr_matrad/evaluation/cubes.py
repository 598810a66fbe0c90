"""Each plan's whole dose, as it was saved, for the viewer in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import muted
from ..model.case import Case
from ..model.delivery import angles_of
from ..model.error_sets import ErrorSet
from ..model.grid import Grid
from ..model.interpolation import Lookup
from ..model.quantity import DOSE, LET, Quantity
from ..model.spots import Beam
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from .doses import Dose, Doses
from .extremes import SOUGHT_FROM, ct_voxels_near
from .metrics import Volume, measure

_LET_FROM = 0.01  # of the highest physical dose


class Surplus(NamedTuple):
    """How far an extreme in some CT `voxels` lies inside the one interpolated from the dose grid.

    The tables interpolate each error's dose, and then take the extreme. Neighbouring dose voxels
    can have theirs under different errors, so the other order gives a more extreme value.
    """

    voxels: Ints
    dose_gy: Floats


@dataclass(frozen=True, eq=False)
class PlanCubes:
    """One plan in the nominal CT phase, never scaled. Doses are totals over all fractions.

    Cubes are flat, in single precision, on the dose grid of the plan's own case.

    Attributes
    ----------
    beams
        Each beam's label and dose. A refined plan has none, since its correction is of their sum.
    lowest_gy, highest_gy
        Each voxel's extremes over the nominal dose and the errors of the clinical test; None if
        that test could not be run. `estimated` says that some of those doses come from the warp.
    letd
        In keV/um, and 0 below 1% of the highest physical dose, as in matRad; None without LET.
    prior_gy
        The dose of earlier courses, and 0 where it is not known; None if there are none.
    dvh_percent
        The nominal DVHs, shape (volumes, bins), along the `dvh_axis_gy` of the scores. Those of the
        derived structures follow.
    above_lowest, below_highest
        None where the CT has the dose grid's voxels.
    """

    grid: Grid
    nominal_gy: Floats
    beams: Sequence[tuple[str, Floats]]
    lowest_gy: Floats | None
    highest_gy: Floats | None
    estimated: bool
    letd: Floats | None
    prior_gy: Floats | None
    dvh_percent: Floats
    above_lowest: Surplus | None = None
    below_highest: Surplus | None = None


@dataclass(frozen=True, eq=False)
class Cubes:
    """The CT of the nominal phase, and each plan on it. `errors` names those of the extremes."""

    ct_grid: Grid
    ct_hu: Floats | None
    errors: str
    plans: Sequence[PlanCubes]
    derived: Sequence[Volume] = ()  # made by a sheet, such as Cord + 5mm


class CubeMaker:
    """Makes the cubes of some plans' doses under `errors`, but only once they are asked for.

    Estimates of the whole body are slow, and only a report needs them.
    """

    def __init__(
        self, doses: Doses, errors: ErrorSet, volumes: Sequence[Volume], axis_gy: Floats
    ) -> None:
        self.case, self._doses, self._errors = doses.case, doses, errors
        self._volumes, self._axis_gy = volumes, axis_gy
        self._made: list[PlanCubes] = []

    @property
    def derived(self) -> list[Volume]:
        """The structures that only the goals score."""
        scored = {volume.place for volume in self._volumes}
        return [
            Volume(structure.name, None, False, False, structure.voxels, place)
            for place, structure in enumerate(self.case.structures)
            if structure.derived_from is not None and place not in scored
        ]

    def cubes(self, plan: int, with_errors: bool, derived: Sequence[Volume]) -> PlanCubes:
        """`with_errors` says whether the clinical test was run. Only `plan` differs among calls."""
        if not self._made:
            with threads.using(), muted():  # the evaluation has given its warnings
                self._made = self._make(self._errors if with_errors else ErrorSet(), derived)
        return self._made[plan]

    def _make(self, errors: ErrorSet, derived: Sequence[Volume]) -> list[PlanCubes]:
        case, doses, count = self.case, self._doses, len(self._doses)
        letd = [case.quantity_of("LETd")] if LET in case.parts else []
        nominal = doses.nominal(letd)
        lowest, highest = _cubes(nominal, count), _cubes(nominal, count)
        volumes, on_ct = [*self._volumes, *derived], None
        if errors and case.grid != case.ct_grid:
            on_ct = _CtExtremes(case, volumes, lowest)
        for dose in doses.under(errors):
            cubes = _cubes(dose, count)
            np.minimum(lowest, cubes, out=lowest)
            np.maximum(highest, cubes, out=highest)
            if on_ct:
                on_ct.add(cubes)
        beams = [
            (_label(number, beam), _cubes(doses.of_beam(beam), count))
            for number, beam in enumerate(case.beams, start=1)
        ]
        prior_gy = np.nansum(case.prior.on(case.grid), axis=0) if case.prior else None
        return [
            PlanCubes(
                grid=case.grid,
                nominal_gy=cube,
                beams=[] if doses.is_corrected(plan) else [(n, each[plan]) for n, each in beams],
                lowest_gy=lowest[plan] if errors else None,
                highest_gy=highest[plan] if errors else None,
                estimated=not all(map(doses.model.is_exact, errors)),
                letd=_letd(case, nominal, plan) if letd else None,
                dvh_percent=np.array([self._dvh(nominal, plan, each) for each in volumes]),
                above_lowest=on_ct.above(plan, lowest[plan]) if on_ct else None,
                below_highest=on_ct.below(plan, highest[plan]) if on_ct else None,
                prior_gy=prior_gy,
            )
            for plan, cube in enumerate(_cubes(nominal, count))
        ]

    def _dvh(self, nominal: Dose, plan: int, volume: Volume) -> Floats:
        return measure(nominal.at(volume.voxels, plan, zeros=False), volume, self._axis_gy)[1]


class _CtExtremes:
    """Each plan's extremes in the CT voxels that tables speak of: structures and high doses."""

    def __init__(self, case: Case, volumes: Sequence[Volume], nominal_gy: Floats) -> None:
        least_gy = min(v.prescription_gy for v in volumes if v.prescription_gy is not None)
        wanted = np.zeros(case.ct_grid.size, bool)
        wanted[ct_voxels_near(case, nominal_gy.max(axis=0) > SOUGHT_FROM * least_gy)] = True
        for volume in volumes:
            if not volume.is_body:
                wanted[volume.voxels] = True
        self._voxels = np.flatnonzero(wanted)
        self._lookup = Lookup(case, self._voxels)
        self._lowest = np.array([self._on_ct(cube) for cube in nominal_gy])
        self._highest = self._lowest.copy()

    def add(self, cubes: Floats) -> None:
        for lowest, highest, cube in zip(self._lowest, self._highest, cubes, strict=True):
            dose_gy = self._on_ct(cube)
            np.minimum(lowest, dose_gy, out=lowest)
            np.maximum(highest, dose_gy, out=highest)

    def above(self, plan: int, lowest_gy: Floats) -> Surplus:
        return Surplus(self._voxels, self._lowest[plan] - self._on_ct(lowest_gy))

    def below(self, plan: int, highest_gy: Floats) -> Surplus:
        return Surplus(self._voxels, self._on_ct(highest_gy) - self._highest[plan])

    def _on_ct(self, cube: Floats) -> Floats:
        return self._lookup(cube[self._lookup.sources]).astype(np.float32)


def _cubes(dose: Dose, count: int) -> Floats:
    return np.array([dose.on_grid(plan) for plan in range(count)], np.float32)


def _label(number: int, beam: Beam) -> str:
    return "Beam {} (gantry {:.4g}°, couch {:.4g}°)".format(number, *angles_of(beam))


def _letd(case: Case, nominal: Dose, plan: int) -> Floats:
    highest_gy = nominal.on_grid(plan, quantity=Quantity(DOSE, (DOSE,), case.fractions)).max()
    letd = case.quantity_of("LETd", _LET_FROM * highest_gy)
    return nominal.on_grid(plan, quantity=letd).astype(np.float32)

"""Each plan's whole dose, as it was saved, for the viewer in the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import muted
from ..model.case import Case
from ..model.delivery import angles_of
from ..model.error_sets import ErrorSet
from ..model.grid import Grid
from ..model.quantity import DOSE, LET, Quantity
from ..model.spots import Beam
from ..runtime import threads
from ..runtime.arrays import Floats
from .doses import Dose, Doses
from .metrics import Volume, measure

_LET_FROM = 0.01  # of the highest physical dose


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
    dvh_percent
        The nominal DVHs, shape (volumes, bins), along the `dvh_axis_gy` of the scores.
    """

    grid: Grid
    nominal_gy: Floats
    beams: Sequence[tuple[str, Floats]]
    lowest_gy: Floats | None
    highest_gy: Floats | None
    estimated: bool
    letd: Floats | None
    dvh_percent: Floats


@dataclass(frozen=True, eq=False)
class Cubes:
    """The CT of the nominal phase, and each plan on it. `errors` names those of the extremes."""

    ct_grid: Grid
    ct_hu: Floats | None
    errors: str
    plans: Sequence[PlanCubes]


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

    def cubes(self, plan: int, with_errors: bool) -> PlanCubes:
        """`with_errors` says whether the clinical test was run, and is the same in every call."""
        if not self._made:
            with threads.using(), muted():  # the evaluation has given its warnings
                self._made = self._make(self._errors if with_errors else ErrorSet())
        return self._made[plan]

    def _make(self, errors: ErrorSet) -> list[PlanCubes]:
        case, doses, count = self.case, self._doses, len(self._doses)
        letd = [case.quantity_of("LETd")] if LET in case.parts else []
        nominal = doses.nominal(letd)
        lowest, highest = _cubes(nominal, count), _cubes(nominal, count)
        for dose in doses.under(errors):
            cubes = _cubes(dose, count)
            np.minimum(lowest, cubes, out=lowest)
            np.maximum(highest, cubes, out=highest)
        beams = [
            (_label(number, beam), _cubes(doses.of_beam(beam), count))
            for number, beam in enumerate(case.beams, start=1)
        ]
        return [
            PlanCubes(
                grid=case.grid,
                nominal_gy=cube,
                beams=[] if doses.is_corrected(plan) else [(n, each[plan]) for n, each in beams],
                lowest_gy=lowest[plan] if errors else None,
                highest_gy=highest[plan] if errors else None,
                estimated=not all(map(doses.model.is_exact, errors)),
                letd=_letd(case, nominal, plan) if letd else None,
                dvh_percent=np.array([self._dvh(nominal, plan, each) for each in self._volumes]),
            )
            for plan, cube in enumerate(_cubes(nominal, count))
        ]

    def _dvh(self, nominal: Dose, plan: int, volume: Volume) -> Floats:
        return measure(nominal.at(volume.voxels, plan, zeros=False), volume, self._axis_gy)[1]


def _cubes(dose: Dose, count: int) -> Floats:
    return np.array([dose.on_grid(plan) for plan in range(count)], np.float32)


def _label(number: int, beam: Beam) -> str:
    return "Beam {} (gantry {:.4g}°, couch {:.4g}°)".format(number, *angles_of(beam))


def _letd(case: Case, nominal: Dose, plan: int) -> Floats:
    highest_gy = nominal.on_grid(plan, quantity=Quantity(DOSE, (DOSE,), case.fractions)).max()
    letd = case.quantity_of("LETd", _LET_FROM * highest_gy)
    return nominal.on_grid(plan, quantity=letd).astype(np.float32)

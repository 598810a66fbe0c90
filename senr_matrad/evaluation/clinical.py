"""The test that clinics apply: each voxel's lowest and highest dose over a set of errors.

It judges plans as they were saved, since that is the dose that they would deliver. Its D98 and
D2 are those of goals, so that a goal which says the same gets the same verdict.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.error_sets import Error
from ..model.goals.goal import Goal
from ..model.goals.metrics import Metric, Tally
from ..runtime.arrays import Bools, Floats, Ints
from .doses import Dose
from .errors import ScoredError
from .metrics import Volume

PASS_PERCENT = 95.0  # of the prescription, for a target's voxel-wise minimum D98
_COVERAGE, _HEAT = "D98%[Gy] max", "D2%[Gy] min"


@dataclass(frozen=True, eq=False)
class ClinicalTest:
    """What the test found for one plan. Arrays run over `volumes`, with NaN where none applies.

    Attributes
    ----------
    errors
        Those of all CT phases.
    min_gy, max_gy
        Of a structure's coldest and hottest voxel under any error.
    replaced
        For each target, whether a goal of the sheet under errors stands in for this test.
    lowest_gy
        For each target, the lowest dose in each of its voxels.
    """

    errors: Sequence[ScoredError]
    volumes: Sequence[Volume]
    min_d98_gy: Floats
    max_d2_gy: Floats
    min_gy: Floats
    max_gy: Floats
    replaced: Bools
    lowest_gy: Sequence[Floats] = field(repr=False)

    @property
    def estimated(self) -> bool:
        return any(error.estimated for error in self.errors)

    def in_percent(self, doses_gy: Floats) -> Floats:
        """The targets' values, in % of their prescriptions."""
        prescribed = [volume.prescription_gy for volume in self.volumes if volume.prescription_gy]
        return 100 * doses_gy[: len(prescribed)] / prescribed

    @property
    def covered(self) -> Bools:
        """For each target."""
        return self.in_percent(self.min_d98_gy) >= PASS_PERCENT - 1e-9

    def figures(self, place: int) -> dict[str, float]:
        """One structure's figures by name; none for the body outline."""
        found = {"max_d2_gy": float(self.max_d2_gy[place])}
        if prescribed_gy := self.volumes[place].prescription_gy:
            found = {"min_d98_gy": float(self.min_d98_gy[place]), **found}
            found |= {k.replace("gy", "percent"): 100 * v / prescribed_gy for k, v in found.items()}
        found["min_gy"] = float(self.min_gy[place])
        found["max_gy"] = float(self.max_gy[place])
        return {name: value for name, value in found.items() if not np.isnan(value)}


def worst_test(by_phase: dict[int, ClinicalTest]) -> ClinicalTest:
    """Each figure of its worst CT phase. Phases are counted from 1."""
    tests = list(by_phase.values())
    return replace(
        tests[0],
        errors=[replace(e, phase=phase) for phase, test in by_phase.items() for e in test.errors],
        min_d98_gy=np.min([test.min_d98_gy for test in tests], axis=0),
        max_d2_gy=np.max([test.max_d2_gy for test in tests], axis=0),
        min_gy=np.min([test.min_gy for test in tests], axis=0),
        max_gy=np.max([test.max_gy for test in tests], axis=0),
    )


class Examination:
    """Builds one plan's `ClinicalTest` from doses that are added one by one, the nominal first."""

    def __init__(self, volumes: Sequence[Volume], plan: int) -> None:
        self._volumes, self._plan = volumes, plan
        self._highest = {v: _tally(v, _HEAT) for v in volumes if not v.is_body}
        self._lowest = {v: _tally(v, _COVERAGE) for v in volumes if v.prescription_gy}

    @property
    def voxels(self) -> list[Ints]:
        """The CT voxels that a dose must cover."""
        return [volume.voxels for volume in self._highest | self._lowest]

    def add(self, error: Error, dose: Dose) -> None:
        for tallies in (self._highest, self._lowest):
            for volume, tally in tallies.items():
                tally.add(error, dose.at(volume.voxels, self._plan))

    def test(self, errors: Sequence[ScoredError], replaced: Collection[int]) -> ClinicalTest:
        """`replaced` has the places in the case of the targets that the sheet tests itself."""
        low, high, coldest, hottest = np.full((4, len(self._volumes)), np.nan)
        for k, volume in enumerate(self._volumes):
            if tally := self._lowest.get(volume):
                low[k], coldest[k] = tally.value, tally.doses_gy.min()
            if tally := self._highest.get(volume):
                high[k], hottest[k] = tally.value, tally.doses_gy.max()
        is_replaced = np.array([target.place in replaced for target in self._lowest])
        lowest_gy = [tally.doses_gy for tally in self._lowest.values()]
        figures = low, high, coldest, hottest
        return ClinicalTest(errors, self._volumes, *figures, is_replaced, lowest_gy)


def _tally(volume: Volume, text: str) -> Tally:
    return Tally(Metric(Goal("Any", text, "voxelwise"), volume.place, volume.voxels, 1.0, 1.0))

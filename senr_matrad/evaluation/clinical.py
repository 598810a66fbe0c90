"""The test that clinics apply: each voxel's lowest and highest dose over a set of errors.

It judges plans as they were saved, since that is the dose that they would deliver. Its D98 and
D2 are those of goals, so that a goal which says the same gets the same verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.error_sets import ErrorSet
from ..model.goals.metrics import deciding_dose
from ..runtime.arrays import Floats
from .doses import Dose, Doses
from .errors import ScoredError, find
from .goals import GoalScores
from .metrics import Volume

PASS_PERCENT = 95.0  # of the prescription, for a target's voxel-wise minimum D98


@dataclass(frozen=True, eq=False)
class ClinicalTest:
    """What the test found. Arrays are (plans, volumes), and NaN where they do not apply.

    `lowest_gy` holds, for each target, each plan's lowest dose in each of its voxels.
    `errors` holds those of all `phases`.
    """

    error_set: str
    setup_mm: float
    range_percent: float
    errors: Sequence[ScoredError]
    volumes: Sequence[Volume]
    min_d98_gy: Floats
    max_d2_gy: Floats
    lowest_gy: Sequence[Floats]
    phases: int = 1

    @property
    def estimated(self) -> bool:
        return any(error.estimated for error in self.errors)

    def in_percent(self, doses_gy: Floats) -> Floats:
        """The targets' columns, in % of their prescriptions."""
        prescribed = [volume.prescription_gy for volume in self.volumes if volume.prescription_gy]
        return 100 * doses_gy[:, : len(prescribed)] / prescribed

    @property
    def passed(self) -> np.ndarray:
        """For each plan."""
        return self.in_percent(self.min_d98_gy).min(axis=1) >= PASS_PERCENT - 1e-9

    def figures(self, plan: int, place: int) -> dict[str, float]:
        """One structure's figures by name; none for the body outline."""
        found = {"max_d2_gy": float(self.max_d2_gy[plan, place])}
        if prescribed_gy := self.volumes[place].prescription_gy:
            found = {"min_d98_gy": float(self.min_d98_gy[plan, place]), **found}
            found |= {k.replace("gy", "percent"): 100 * v / prescribed_gy for k, v in found.items()}
        return {name: value for name, value in found.items() if not np.isnan(value)}


class Examination:
    """Builds a `ClinicalTest` from the doses that it is offered, the nominal dose first."""

    def __init__(
        self,
        doses: Doses,
        volumes: Sequence[Volume],
        goals: GoalScores,
        error_set: str,
        errors: ErrorSet,
        sizes: tuple[float, float],
    ) -> None:
        self._doses, self._volumes, self._goals = doses, volumes, goals
        self._set, self._sizes = error_set, sizes
        self._errors = [find(doses.case, error) for error in errors]
        self._pending = list(self._errors)
        shapes = {v: (len(doses), v.voxels.size) for v in volumes if not v.is_body}
        self._highest = {volume: np.zeros(shape) for volume, shape in shapes.items()}
        self._lowest = {v: np.full(shapes[v], np.inf) for v in shapes if v.prescription_gy}

    def offer(self, error: ScoredError | None, dose: Dose) -> None:
        """Take a dose if the test still needs it, so that it is not calculated twice."""
        if error is not None:
            if error not in self._pending:
                return
            self._pending.remove(error)
        self._goals.add(error, dose)
        for volume, highest in self._highest.items():
            for plan in range(len(highest)):
                doses_gy = dose.at(volume.voxels, plan)
                np.maximum(highest[plan], doses_gy, out=highest[plan])
                if (lowest := self._lowest.get(volume)) is not None:
                    np.minimum(lowest[plan], doses_gy, out=lowest[plan])

    def finish(self) -> ClinicalTest | None:
        """Calculate or estimate the doses that were not offered. None if some cannot be had."""
        missing = list(self._pending)
        if not self._errors or (any(e.estimated for e in missing) and not self._doses.can_estimate):
            return None
        within = [*(volume.voxels for volume in self._highest), *self._goals.robust_voxels]
        each = self._doses.under(missing, within, self._goals.robust_quantities)
        for error, dose in zip(missing, each, strict=True):
            self.offer(error, dose)
        figures = np.full((2, len(self._doses), len(self._volumes)), np.nan)
        for place, volume in enumerate(self._volumes):
            if volume in self._lowest:
                figures[0, :, place] = deciding_dose(self._lowest[volume], 98, -1)
            if volume in self._highest:
                figures[1, :, place] = deciding_dose(self._highest[volume], 2, 1)
        lowest = list(self._lowest.values())
        return ClinicalTest(
            self._set, *self._sizes, self._errors, self._volumes, figures[0], figures[1], lowest
        )

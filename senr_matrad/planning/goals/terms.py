"""One goal inside a program: its limit, its slack variable, and its exact value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.goals.metrics import Metric, reached
from ...runtime.arrays import Floats, Ints
from ...terms.build import Units
from .limits import DoseVolumeLimit, Limit, VoxelwiseMeanLimit, deciding

# With an allowance, this share of the voxels that a D98% or a D2% leaves out is held too. At an
# edge the warp can be far off in single voxels, and the next worst may lie well beyond the limit.
_RESERVE = 0.2
# Of the highest prescription. A plan puts many voxels just at a limit, and the warp's small errors
# take half of them beyond it.
_ALLOWANCE = 0.003
_NEAR = 0.02  # of the highest prescription; voxels this near to the worst join a sample
_MOST_ROWS = 5000  # of a goal; more only up to two for each of its dose-grid voxels


def stiffness_for(miss_cost: float, units: Units, rows: float) -> float:
    """Such that a limit which bears the whole cost of a miss first gives way by about 1%."""
    return 100 * miss_cost / units.dose / rows**0.75


class Samples(NamedTuple):
    """Treatments as mixtures of scenarios: to plan on, to set the level by, and to report."""

    planned: Floats
    calibrating: Floats
    fresh: Floats


class GoalDoses(NamedTuple):
    """Where a goal finds its quantity, in one phase.

    Attributes
    ----------
    columns, to_ct
        ``to_ct @ dose[columns]`` is the quantity at all of the metric's voxels.
    exact_columns
        Those of the value that is reported, which for LETd is not smoothed.
    labels
        The name of each scenario.
    """

    columns: Ints
    exact_columns: Ints
    to_ct: sparse.csr_array
    units: Units
    labels: Sequence[str]
    is_warped: bool


@dataclass(eq=False)
class GoalTerm:
    """The goal holds in one phase if `limit` does with no slack.

    The limit is on the structure's CT voxels. Where they are too many, or treatments are sampled,
    it sees only some, and `calibrate` moves its level by what that gets wrong.

    Attributes
    ----------
    first_row, mixing
        The limit is on the `rows` from this one on, which are `mixing` times the goal's columns.
    margin
        The limit aims this far inside the goal, and may be broken by as much.
    allowance
        Planning takes every dose to be worse by this much, for the error of an estimate.
    """

    metric: Metric
    doses: GoalDoses
    first_row: int
    margin: float
    miss_cost: float
    samples: Samples | None
    phase: int

    def __post_init__(self) -> None:
        criterion, goal = self.metric.criterion, self.metric.goal
        self.counts, self.has_limit = criterion.kind == "V", criterion.limit is not None
        self.units, self.labels = self.doses.units, self.doses.labels
        self.samples = self.samples if goal.share else None
        self._value = criterion.limit or 0.0
        self.mixing, self._chosen = self._mixing()
        self.rows = slice(self.first_row, self.first_row + self.mixing.shape[0])
        self.is_sampled = self._chosen is not None or self.samples is not None
        self.is_estimated = self.doses.is_warped and goal.under != "nominal"
        on_voxels = criterion.kind != "Mean" and self.has_limit and self.samples is None
        self.allowance = _ALLOWANCE * self.units.dose * (on_voxels and self.is_estimated)
        dose = criterion.at if self.counts else criterion.limit or 0
        self.wanted = dose * self.metric.gy * self.units.per_gy
        self._size = self.rows.stop - self.rows.start
        common: dict[str, Any] = {
            "rows": self.rows,
            "scenarios": len(self.labels),
            "sign": criterion.sign,
            "level": self.wanted - criterion.sign * (self.margin + self.allowance),
            "stiffness": stiffness_for(self.miss_cost, self.units, 1),
            "tolerance": self.margin,
        }
        self.limit: Limit
        if (criterion.kind, goal.under) == ("Mean", "voxelwise"):
            self.limit = VoxelwiseMeanLimit(**common, softness=0.01 * self.units.dose)
            return
        common["stiffness"] = stiffness_for(self.miss_cost, self.units, self._size)
        self.limit = DoseVolumeLimit(**common, exempt=self.exempt(self._size))
        self.limit.voxelwise = goal.under == "voxelwise"
        if self.samples is not None:
            self.limit.mixtures = self.samples.planned
            self.limit.exempt_treatments = int((1 - self._share) * len(self.samples.planned))

    def _mixing(self) -> tuple[sparse.csr_array, Ints | None]:
        """The mean, the CT voxels, or an even sample of them; and that sample."""
        to_ct = self.doses.to_ct
        count, most = to_ct.shape[0], max(_MOST_ROWS, 2 * to_ct.shape[1])
        if self.metric.criterion.kind == "Mean" and self.metric.goal.under != "voxelwise":
            return sparse.csr_array(to_ct.sum(axis=0)[None] / count), None
        if count <= most:
            return to_ct, None
        chosen = np.sort(np.random.default_rng(0).choice(count, most, replace=False))
        return to_ct[chosen], chosen

    def resample(self, dose: Floats) -> bool:
        """For an extreme, trade the sample's most harmless voxels for the worst that it lacks.

        A plan grows peaks between the voxels of a sample, and no move of the level prevents that.
        Returns whether `mixing` has changed.
        """
        chosen, kind = self._chosen, self.metric.criterion.kind
        if chosen is None or self.samples or kind in ("Mean", "V"):
            return False
        if self.exempt(self.doses.to_ct.shape[0]):
            return False
        badness = (self.limit.sign * self.doses_gy(dose)).max(axis=0) * self.units.per_gy
        order = np.argsort(badness[chosen])[: chosen.size // 4]
        least = max(badness[chosen].max() - _NEAR * self.units.dose, badness[chosen[order[-1]]])
        badness[chosen] = -np.inf
        worst = np.argsort(-badness)[: min(np.count_nonzero(badness > least), order.size)]
        chosen[order[: worst.size]] = worst
        self.mixing = self.doses.to_ct[chosen]
        return bool(worst.size)

    @property
    def _share(self) -> float:
        """1.5 standard errors above the goal's, so that a fresh sample bears the goal out."""
        assert self.samples is not None
        share = self.metric.goal.share or 0
        return min(share + 1.5 * math.sqrt(share * (1 - share) / len(self.samples.fresh)), 1)

    @property
    def is_convex(self) -> bool:
        return not getattr(self.limit, "exempt", 0) and self.samples is None and not self.counts

    def exempt(self, size: int) -> int:
        """How many of `size` voxels may lie beyond the level."""
        metric, sign = self.metric, self.metric.criterion.sign
        if metric.criterion.kind == "Mean":
            return 0
        above = (
            metric.percent_of(self._value, metric.criterion.unit)
            if self.counts
            else metric.volume_percent
        )
        share = (above if sign > 0 else 100 - above) / 100
        # A D_x lies between two voxels, of which the worse must hold too.
        count = math.floor(share * (size - (not self.counts)) + 1e-9)
        return count - math.ceil(_RESERVE * min(count, 0.02 * size)) * bool(self.allowance)

    def drop_allowance(self) -> None:
        self.limit.level += self.limit.sign * self.allowance
        self.allowance = 0.0
        if isinstance(self.limit, DoseVolumeLimit):
            self.limit.exempt = max(self.limit.exempt, self.exempt(self._size))

    def hold_count(self, dose: Floats) -> None:
        """Have a V that is not met keep the value that it has reached, in place of its limit."""
        assert isinstance(self.limit, DoseVolumeLimit)
        if not self.is_met(dose):
            self._value = self.value(dose, inside=self.margin / 2)
        self.limit.exempt, self.limit.rate = self.exempt(self._size), math.inf

    def is_met(self, dose: Floats) -> bool:
        sign, limit = self.metric.criterion.sign, self.metric.criterion.limit
        if limit is None or self.allowance:
            return limit is not None and self.miss(dose) <= 0
        return sign * (self.value(dose) - limit) <= 0

    def doses_gy(self, dose: Floats, exact: bool = False) -> Floats:
        """At all of the metric's voxels, shape (scenarios, voxels)."""
        own = dose[: len(self.labels), self.doses.exact_columns if exact else self.doses.columns]
        return np.maximum(self.doses.to_ct @ own.T, 0).T / self.units.per_gy

    def record(self, dose: Floats) -> dict[str, Any]:
        """The exact value, as `evaluate` finds it."""
        metric, doses_gy = self.metric, self.doses_gy(dose, exact=True)
        if self.samples is None:
            record = metric.record(doses_gy, self.labels)
        else:
            record = metric.sampled_record(metric.mixed_values(self.samples.fresh, doses_gy))
        return record | {"estimated": self.is_estimated}

    def value(self, dose: Floats, inside: float = 0.0) -> float:
        """The value that planning goes by, were all doses worse by `inside`."""
        sign = self.metric.criterion.sign
        doses_gy = self.doses_gy(dose) + sign * (inside + self.allowance) / self.units.per_gy
        if self.samples is None:
            return float(self.metric.record(doses_gy, self.labels)["value"])
        values = self.metric.mixed_values(self.samples.calibrating, doses_gy)
        return sign * reached(sign * values, self._share)

    def miss(self, dose: Floats) -> float:
        """By how much the dose that decides is worse than the goal's, in the program's units."""
        sign, per_gy = self.metric.criterion.sign, self.units.per_gy
        if not (self.counts or self.allowance):
            return sign * (self.value(dose) * self.metric.gy * per_gy - self.wanted)
        excesses = sign * (self.doses_gy(dose) * per_gy - self.wanted) + self.allowance
        assert isinstance(self.limit, DoseVolumeLimit)
        exempt = self.exempt(excesses.shape[1])
        if self.samples is None:
            return float(deciding(excesses, exempt, self.limit.voxelwise).max())
        parts = np.array_split(self.samples.calibrating, 1 + excesses.shape[1] // 1000)
        return reached(np.concatenate([deciding(p @ excesses, exempt) for p in parts]), self._share)

    def calibrate(self, dose: Floats, slack: float, only_inwards: bool = False) -> float:
        """Move the level so that the limit's excess is the exact one. Returns the move.

        `only_inwards` ends a level's swinging to and fro, on the safe side.
        """
        if not self.is_sampled or not math.isfinite(seen := self.limit.excess(dose)):
            return 0.0
        move = self.miss(dose) + self.margin - slack - seen
        if only_inwards:
            move = max(move, 0)
        self.limit.level -= self.limit.sign * move
        return move

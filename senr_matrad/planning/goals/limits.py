"""A goal as limits that are convex and do not change during a solve.

A Min or a Max limits each voxel in each scenario. So does a D or a V, but for the voxels that it
leaves free: those are chosen anew for each problem, as the ones that press hardest on the limit.
A CV is a V with the other sign, and a CI is a V of the body. See also means.py and homogeneity.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ...model.goals.goal import Goal
from ...model.goals.metrics import Metric, reached
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.jit import kernel
from ...terms.limits import RowLimits, Springs, TermLimits
from . import constants
from .readings import Reading
from .tightening import Tightening

# Times the highest prescription: a goal with max pays for each Gy that it stays below this.
OUT_OF_REACH = 2.0
_FIRST = 1e4  # times the highest prescription: an excess that no real one comes near


class Aim(NamedTuple):
    """What a problem asks of a goal.

    Attributes
    ----------
    bound
        On the goal's value, in its unit.
    price
        Of missing the bound, for each unit of `Limit.miss`. Infinite for a bound that is held.
    tightening
        None for the bound as it stands.
    relief
        For each phase, how far each voxel may lie beyond the bound.
    is_firm
        False for a bound that only keeps what a goal has reached, and so need not hold exactly.
    cap
        The force at which one limit of a held goal gives way all the same.
    """

    bound: float
    price: float = math.inf
    tightening: Tightening | None = None
    relief: Sequence[Floats] | None = None
    is_firm: bool = True
    cap: float = math.inf

    @property
    def inside(self) -> float:
        """The dose by which it is tighter than its bound."""
        return self.tightening.dose if self.tightening else 0.0

    @property
    def as_stated(self) -> "Aim":
        return self._replace(tightening=None)


class Forces(NamedTuple):
    """The multipliers of one reading that are not zero, by ``line * size + voxel``.

    `free` marks what the limit leaves out, and `is_open` that this may be chosen anew.
    """

    keys: Ints = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    free: Bools | None = None
    is_open: bool = False


class Posed(NamedTuple):
    """A reading's term, the `Forces` key of each of its limits, and its curvature at each site."""

    term: RowLimits | TermLimits
    keys: Ints
    curvature: Floats
    free: Bools | None = None


@dataclass(frozen=True, eq=False)
class Limit:
    """A goal in all phases. Doses are in the program's units, one array for each reading.

    Attributes
    ----------
    rank
        Goals of one rank form a level, and the lower comes first.
    slack
        Where terms see its slack variable.
    top, margin, first_price
        The highest prescription, how far inside a bound is aimed, and the lowest price.
    tightening
        How much more than its limit is asked at first.
    """

    readings: Sequence[Reading]
    rank: tuple[float, ...]
    is_default: bool
    slack: int
    top: float
    margin: float
    first_price: float
    tightening: Tightening | None = None
    is_summary: ClassVar[bool] = False

    @property
    def metric(self) -> Metric:
        return self.readings[0].metric

    @property
    def goal(self) -> Goal:
        return self.metric.goal

    @property
    def sign(self) -> int:
        """1 if a high value works against the goal, and -1 if a low one does."""
        return self.metric.criterion.sign

    @property
    def dose_sign(self) -> int:
        return self.metric.criterion.dose_sign

    @property
    def has_limit(self) -> bool:
        return self.metric.criterion.limit is not None

    @property
    def counts(self) -> bool:
        return self.metric.criterion.counts

    @property
    def by_voxel(self) -> bool:
        """A default Min or Max gives way only in the voxels in which it must."""
        return self.is_default and self.metric.criterion.kind in ("Min", "Max")

    @property
    def has_slack(self) -> bool:
        """Whether one variable takes up its miss. Otherwise each voxel pays for its own."""
        return not (self.counts or self.by_voxel)

    @property
    def is_convex(self) -> bool:
        return self.metric.criterion.kind in ("Min", "Max") and not self.goal.share

    @property
    def unit(self) -> float:
        """`unit_at` the goal's limit."""
        return self.unit_at(self.metric.criterion.limit or 0.0)

    def unit_at(self, value: float) -> float:
        """The `miss` that stands for one of the goal's units. Its whole volume counts as `top`."""
        if self.counts:
            return self.top / (1 if self.metric.criterion.kind == "CI" else self.metric.whole)
        return self._dose_step(value)

    def loosening(self, aim: Aim) -> float:
        """How far its limits move for one unit of its bound, or of the dose in a count."""
        return self._dose_step(self.metric.criterion.at) if self.counts else self.unit_at(aim.bound)

    def _dose_step(self, dose: float) -> float:
        """One of the goal's units of dose near `dose`, in the program's. An EQD2 is not linear."""
        metric, per_gy = self.metric, self.readings[0].units.per_gy
        return per_gy * (1 / metric.eqd2.slope(metric.dose_gy(dose)) if metric.eqd2 else metric.gy)

    def _as_dose(self, value: float) -> float:
        """A value on the scale of `miss`."""
        if self.counts or not self.metric.eqd2:
            return value * self.unit
        return self.metric.dose_gy(value) * self.readings[0].units.per_gy

    @property
    def asked(self) -> Aim:
        """The goal as the sheet has it, at the first price. A min or max is never reached."""
        metric, first = self.metric, self.readings[0]
        if metric.criterion.limit is not None:
            return Aim(metric.criterion.limit, self.first_price, self.tightening)
        out_of_reach = OUT_OF_REACH * self.top + np.max(first.prior)
        highest = metric.in_unit(out_of_reach / first.units.per_gy)
        return Aim(
            0.0 if self.sign > 0 else metric.whole if self.counts else highest, self.first_price
        )

    def doses(self, seen: Floats) -> list[Floats]:
        return [reading.doses(seen) for reading in self.readings]

    def value(self, doses: Sequence[Floats]) -> float:
        """In the worst phase."""
        pairs = zip(self.readings, doses, strict=True)
        return self.metric.worst([reading.value(each) for reading, each in pairs])

    def exact_value(self, seen: Floats) -> float:
        return self.metric.worst([reading.exact_value(seen) for reading in self.readings])

    def is_met(self, seen: Floats) -> bool:
        """Whether it has a limit, and its exact value keeps that."""
        return self.has_limit and bool(self.metric.criterion.margin(self.exact_value(seen)) >= 0)

    def miss(self, doses: Sequence[Floats], aim: Aim) -> float:
        """How far the goal is from its aim, as a dose; not above zero if it is met."""
        if self.by_voxel and aim.price == math.inf:
            return float(max(each.max() for each in self.voxel_misses(doses, aim)))
        if self.by_voxel:
            beyond = sum(own.sum() for own in self.voxel_misses(doses, aim))
            return float(beyond) / constants.VOXELS_A_MISS
        if self.counts and aim.price == math.inf:  # one voxel too many may be off by very little
            return max(self._beyond(k, each, aim) for k, each in enumerate(doses))
        if aim.tightening and not self.counts:  # its reserve makes another voxel decide
            return max(self._beyond(k, each, aim) for k, each in enumerate(doses))
        if aim.inside:
            doses = [each + self.dose_sign * aim.inside for each in doses]
        value = self.value(doses)
        return self.sign * (self._as_dose(value) - self._as_dose(aim.bound))

    def implies(self, aim: Aim, other: "Limit", theirs: Aim) -> bool:
        """Whether this goal at `aim` is a stricter limit on the same metric as another."""
        same = (
            (
                own.goal.structure,
                own.goal.condition,
                own.metric.gy,
                own.metric.criterion._replace(limit=0),
            )
            for own in (self, other)
        )
        stricter = self.sign * aim.bound < self.sign * theirs.bound and aim.inside >= theirs.inside
        return stricter and aim.is_firm and aim.relief is None and len(set(same)) == 1

    def scale(self, miss: float, tolerance: float) -> float:
        """What the tolerance is a share of: a min's value, or a missed limit's.

        A narrow miss must still be beyond doubt.
        """
        miss = max(miss, 0)
        sure = miss / (constants.BEYOND_DOUBT * constants.BEST * tolerance)
        return (
            min(miss + constants.LIMIT_SCALE * self.top, max(sure, miss))
            if self.has_limit
            else miss
        )

    def _beyond(self, k: int, doses: Floats, aim: Aim) -> float:
        """The excess of the worst voxel that is not left free, in reading k."""
        reading, level = self.readings[k], self._level(aim, k)
        if (free := reading.free_voxels(aim.bound, aim.tightening)) >= reading.size:
            return 0.0
        if reading.samples is not None:

            def deciding(mixtures: Floats) -> Floats:
                pieces = np.array_split(mixtures, 1 + reading.size // 1000)
                excesses = (self._excess(reading, each @ doses, level) for each in pieces)
                return np.concatenate([_deciding(excess, free) for excess in excesses])

            return reading.judged(deciding)
        excess = self._excess(reading, doses, level)
        lines = excess.max(axis=0)[None] if self.goal.under == "voxelwise" else excess
        return float(_deciding(lines, free).max()) + constants.ROUNDING * self.top

    def _excess(self, reading: Reading, doses: Floats, level: Floats | float) -> Floats:
        summed = reading.summed(doses)
        return summed - level if self.dose_sign > 0 else -level - summed

    def voxel_misses(self, doses: Sequence[Floats], aim: Aim) -> list[Floats]:
        return [
            np.maximum((self.dose_sign * own).max(axis=0) - self._level(aim, k), 0)
            for k, own in enumerate(doses)
        ]

    def _level(self, aim: Aim, k: int) -> Floats | float:
        """What ``dose_sign * dose`` may be at most, in reading k."""
        metric = self.readings[k].metric
        dose = metric.criterion.at if self.counts else aim.bound
        level = self.dose_sign * metric.dose_gy(dose) * self.readings[k].units.per_gy - aim.inside
        return level if aim.relief is None else level + aim.relief[k]

    def posed(
        self, seen: Floats, aim: Aim, forces: Sequence[Forces] | None, compliance: float
    ) -> list[Posed]:
        """The terms for the next problem, which are made for the plan that is `seen`."""
        pairs = zip(self.doses(seen), forces or [Forces()] * len(self.readings), strict=True)
        return [
            self._pose(k, seen, doses, aim, own, compliance) for k, (doses, own) in enumerate(pairs)
        ]

    def _springs(
        self, keys: Ints, forces: Forces, caps: Floats | float, bearing: float, compliance: float
    ) -> Springs:
        """Until there are multipliers, `bearing` limits are taken to share the first price."""
        least = max(self.first_price / max(bearing, 1), _typical(forces) * constants.IDLE)
        multipliers = np.zeros(keys.size)
        stiffness = np.full(keys.size, least / compliance)
        at = np.minimum(keys.searchsorted(forces.keys), keys.size - 1)
        known = keys[at] == forces.keys
        multipliers[at[known]] = forces.values[known]
        stiffness[at[known]] = np.maximum(least, multipliers[at[known]]) / compliance
        return Springs(np.minimum(multipliers, caps), stiffness, np.broadcast_to(caps, keys.size))

    def _slack(self, aim: Aim) -> int | None:
        return self.slack if self.has_slack and aim.price < math.inf else None

    def _pose(
        self, k: int, seen: Floats, doses: Floats, aim: Aim, forces: Forces, compliance: float
    ) -> Posed:
        reading, slack = self.readings[k], self._slack(aim)
        samples, size = reading.samples, reading.size
        free = reading.free_voxels(aim.bound, aim.tightening)
        # A voxel that is won for a count must be won beyond doubt.
        wins = self.counts and aim.price < math.inf
        level = self._level(aim, k) - (constants.CLOSE * self.top if wins else self.margin)
        stated = self._level(aim, k) + aim.inside
        if self.dose_sign > 0:  # a margin must not ask for less than no new dose
            level = np.maximum(level, np.minimum(reading.prior, stated))
        planned = doses if samples is None else samples.planned @ doses
        excess = self._excess(reading, planned, level)
        if samples is not None:
            # A plan fits the treatments that it is planned on better than others.
            judged = self._beyond(k, doses, aim) + self._level(aim, k) - level
            bias = judged - reached(_deciding(excess, free), reading.share)
            level, excess = level - bias, excess + bias
        if slack is not None:  # it will take up about this much
            excess -= max(_deciding(excess, free).max() if samples is None else seen[slack], 0)

        left = forces.free
        if (left is None or forces.is_open) and (free or samples is not None):
            lost = self._lost(reading, aim, stated, free)
            left = self._left_free(reading, excess + lost if np.any(lost) else excess, forces, free)
        keys = self._pressing(reading, excess, forces, left)
        caps: Floats | float = aim.cap
        if (
            self.counts and aim.price < math.inf
        ):  # the slope of excess / (excess + ramp), which stands in for the count
            ramp = constants.RAMP * self.top
            each = aim.price * self.unit * self.metric.whole / size
            caps = each * ramp / (excess.take(keys).clip(0) + ramp) ** 2
        elif self.by_voxel and aim.price < math.inf:
            caps = aim.price / constants.VOXELS_A_MISS
        if left is not None and left.all():  # one limit is there for form's sake
            caps = 0.0
        bearing = constants.BEARING * (excess.size + len(excess) * reading.undosed)
        springs = self._springs(keys, forces, caps, bearing, compliance)
        lines, voxels = np.divmod(keys, size)
        slopes, offsets = reading.tangent(planned, lines, voxels)
        levels = np.broadcast_to(level, size)[voxels] - self.dose_sign * offsets
        rows = self._rows(reading, seen, lines, voxels, self.dose_sign * slopes)
        term = RowLimits(rows, levels, slack, springs)
        return Posed(term, keys, self._curvature(reading, voxels, springs, excess.take(keys)), left)

    def _lost(self, reading: Reading, aim: Aim, level: Floats | float, free: int) -> Floats | float:
        """What puts first, among the free voxels, those that the prior dose alone takes too high.

        No plan can win them back, however little they exceed the limit.
        """
        is_bound = self.has_limit or aim.price == math.inf
        if reading.metric.prior is None or self.dose_sign < 0 or not is_bound:
            return 0.0
        is_lost = np.greater(reading.prior, level)
        return np.where(is_lost, _FIRST * self.top, 0.0) if is_lost.sum() <= free else 0.0

    def _curvature(
        self, reading: Reading, voxels: Ints, springs: Springs, excess: Floats
    ) -> Floats:
        """At each site, from the limits on `voxels` that bear a force."""
        bears = springs.forces(excess) > 0
        return _reading_rows(reading, voxels[bears]).power(2).T @ springs.stiffness[bears]

    def _rows(
        self, reading: Reading, seen: Floats, lines: Ints, voxels: Ints, signs: Floats | Ints
    ) -> sparse.csr_array:
        """What takes `seen` to the signed dose of each voxel in its scenario or treatment."""
        rows, samples, scenarios = (
            _reading_rows(reading, voxels),
            reading.samples,
            reading.scenarios,
        )
        counts, columns = np.diff(rows.indptr), reading.slots.columns[rows.indices]
        values, lines = rows.data * np.repeat(signs, counts), np.repeat(lines, counts)
        if samples is None:
            flat = reading.slots.lines[lines] + columns
        else:
            values = (values[:, None] * samples.planned[lines]).ravel()
            flat = (columns[:, None] + reading.slots.lines).ravel()
        starts = rows.indptr.astype(np.int64) * (1 if samples is None else scenarios)
        return sparse.csr_array((values, flat, starts), shape=(voxels.size, seen.size))

    def _pressing(
        self, reading: Reading, excess: Floats, forces: Forces, left: Bools | None
    ) -> Ints:
        """The sorted keys of the limits that the next problem holds."""
        wanted = excess > -constants.NEAR * self.top
        wanted.ravel()[forces.keys] = True
        if left is not None:
            wanted &= ~left
        if reading.samples is None and reading.size <= reading.sites.size:
            return _at_least_one(np.flatnonzero(wanted), excess)
        # Treatments, and CT voxels between the same dose voxels, differ little. Only the worst of
        # each join; others follow in later problems if they come to break the limit.
        sets = len(excess) if reading.samples is None else constants.TREATMENT_GROUPS
        worst = np.full((sets, reading.sites.size), -np.inf)
        firsts = np.flatnonzero(_are_worst(excess, wanted, reading.nearest, worst))
        return _at_least_one(np.union1d(firsts, forces.keys[wanted.take(forces.keys)]), excess)

    def _left_free(self, reading: Reading, excess: Floats, forces: Forces, free: int) -> Bools:
        """The voxels, and treatments, that would lie furthest beyond the limit if they could."""
        give = constants.CLOSE * self.top / max(_typical(forces), 1e-300)
        keys, pressed = forces.keys, give * forces.values
        if self.goal.under == "voxelwise":
            scores = excess.max(axis=0)[None] + np.bincount(
                keys % reading.size, pressed, reading.size
            )
        else:
            scores = excess.copy()
            scores.ravel()[keys] += pressed
        left = np.zeros(scores.shape, bool)
        if free:
            # A voxel that makes use of its freedom keeps it, or the limit might no longer be met.
            worst = excess.max(axis=0)[None] if len(scores) < len(excess) else excess
            if forces.free is not None and reading.samples is None and not self.counts:
                scores[forces.free & (worst > constants.CLOSE * self.top)] += self.top
            for marks, line in zip(left, scores, strict=True):
                marks[np.argpartition(-line, free - 1)[:free]] = True
        if reading.samples is not None:
            # An HI has two lines for each treatment, which are left free together.
            badness = np.where(left, -np.inf, scores).max(axis=1)
            lines = np.arange(badness.size).reshape(-1, len(reading.samples.planned))
            left[lines[:, worst_treatments(reading, badness[lines].sum(axis=0))]] = True
        return left


@kernel
def _are_worst(excess: Floats, wanted: Bools, nearest: Ints, worst: Floats) -> Bools:
    """Which `wanted` limits lead their group. `worst` is filled, by set of lines and by site."""
    found = np.empty(excess.shape, np.bool_)
    for line in range(len(excess)):
        highest = worst[line % len(worst)]
        for voxel, site in enumerate(nearest):
            if wanted[line, voxel]:
                highest[site] = max(highest[site], excess[line, voxel])
    for line in range(len(excess)):
        highest = worst[line % len(worst)]
        for voxel, site in enumerate(nearest):
            found[line, voxel] = wanted[line, voxel] and excess[line, voxel] == highest[site]
    return found


def _typical(forces: Forces) -> float:
    """The force of the limits that bear most of the load."""
    return float(forces.values @ forces.values / max(forces.values.sum(), 1e-300))


def _reading_rows(reading: Reading, voxels: Ints) -> sparse.csr_array:
    """What takes the doses at a reading's sites to some of its voxels."""
    if reading.to_ct is not None:
        return reading.to_ct.matrix(voxels)
    entries = np.ones(voxels.size), voxels, np.arange(voxels.size + 1)
    return sparse.csr_array(entries, shape=(voxels.size, reading.size))


def _at_least_one(keys: Ints, excess: Floats) -> Ints:
    return keys if keys.size else np.array([excess.argmin()])


def _deciding(excess: Floats, free: int) -> Floats:
    """For each line, the largest excess once `free` voxels are left out."""
    last = max(excess.shape[1] - 1 - free, 0)
    return np.partition(excess, last, axis=1)[:, last]


def worst_treatments(reading: Reading, badness: Floats) -> Ints:
    """Those in which a probability goal need not hold."""
    return np.argsort(-badness, kind="stable")[: int((1 - reading.share) * badness.size)]

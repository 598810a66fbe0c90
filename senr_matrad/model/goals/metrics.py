"""Goals on a case's structures, and their exact values. Planning and evaluation share these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SenrError, warn
from ...runtime.arrays import Floats, Ints
from ..case import Case
from ..error_sets import Error
from ..patient import Patient
from ..quantity import Quantity
from ..structures import is_body
from .criterion import EQD2, Criterion
from .eqd2 import Eqd2
from .goal import SUM, Goal
from .results import GoalResult


def dose_at(doses: Floats, volume_percent: ArrayLike) -> Floats:
    """matRad's D_x over the last axis, which is interpolated between two voxels."""
    return np.percentile(doses, 100 - np.asarray(volume_percent), axis=-1)


def free_voxels(size: int, volume_percent: float, sign: int) -> int:
    """How many of `size` voxels may break an upper (`sign` 1) or lower (-1) limit on D_x."""
    share = (volume_percent if sign > 0 else 100 - volume_percent) / 100
    return max(math.floor(share * size + 1e-9), 0)


def deciding_dose(doses: Floats, volume_percent: float, sign: int) -> Floats:
    """A goal's D_x: the dose of the worst voxel that must keep the limit.

    Only a voxel's own dose gives the same verdict as the goal on V that says the same.
    """
    last = doses.shape[-1] - 1
    free = min(free_voxels(last + 1, volume_percent, sign), last)
    rank = last - free if sign > 0 else free
    if not free:
        return doses.max(axis=-1) if sign > 0 else doses.min(axis=-1)
    # A partition is many times slower than a sort where most doses are zero, as in a body.
    return np.sort(doses, axis=-1)[..., rank]


def homogeneity(doses: Floats) -> tuple[Floats, Floats, Floats]:
    """D2%, D98% and D50%, over the last axis."""
    return deciding_dose(doses, 2, 1), deciding_dose(doses, 98, -1), np.median(doses, axis=-1)


def generalised_mean(doses: Floats, exponent: float) -> Floats:
    """Over the last axis. Relative to the dominant voxel, no power overflows."""
    doses = np.maximum(doses, 1e-30, dtype=float)
    top = doses.max(axis=-1) if exponent > 0 else doses.min(axis=-1)
    return top * np.mean((doses / top[..., None]) ** exponent, axis=-1) ** (1 / exponent)


@dataclass(frozen=True, eq=False)
class Metric:
    """A goal on the structure number `place`, as drawn on the CT.

    Attributes
    ----------
    voxels
        Those whose doses `value` reads: the structure's, or for a CI the body's.
    volume_cc, body_cc
        The structure's volume, and for a CI the body's.
    gy
        The size of the goal's unit of dose: 1, 0.01, or a hundredth of the prescription.
    prior
        For a goal on the sum: each earlier course's dose, flat on the CT, and its fractions.
        Methods still take the new dose, and add these themselves.
    """

    goal: Goal
    place: int
    voxels: Ints = field(repr=False)
    volume_cc: float
    gy: float
    body_cc: float = 0.0
    eqd2: Eqd2 | None = None
    prior: Sequence[tuple[Floats, float | None]] | None = field(default=None, repr=False)

    def completed(self, case: Case | Patient) -> "Metric":
        """With what its kind needs from the case, or a refusal if it has no meaning there."""
        criterion = self.criterion
        if criterion.kind == "HI" and self.goal.under == "voxelwise":
            raise self._refusal(
                "HI is not supported under voxelwise, since neither high nor low doses are the "
                "worse ones for it. Give worst."
            )
        if criterion.kind == "DC" and criterion.at_unit == "cc" and criterion.at > self.volume_cc:
            raise self._refusal(
                f"{self.goal.structure!r} has only {self.volume_cc:.4g} cc, so no plan can spare "
                f"{criterion.at:g} cc of it. Check its contour, or give the volume in %."
            )
        found = replace(self, eqd2=self._eqd2_in(case)) if criterion.dose_unit == EQD2 else self
        if criterion.kind != "CI":
            return found._with_prior(case)
        if not (bodies := [each.voxels for each in case.structures if is_body(case, each)]):
            raise self._refusal("a CI needs the body outline. Draw one, and name it BODY.")
        body = max(bodies, key=len)
        body_cc = self.volume_cc * body.size / self.voxels.size
        return replace(found, voxels=body, body_cc=body_cc)._with_prior(case)

    def _with_prior(self, case: Case | Patient) -> "Metric":
        if self.goal.dose != SUM or isinstance(case, Patient) or case.prior is None:
            return self
        fractions = [course.fractions for course in case.prior.courses]
        if self.eqd2 and None in fractions:
            raise self._refusal(
                "EQD2 is summed course by course, and the prior dose's number of fractions is not "
                "known. Give the RT Dose of one plan, with its RT Plan in the same folder, or "
                "write this goal in Gy."
            )
        found = replace(self, prior=list(zip(case.prior.on(case.ct_grid), fractions, strict=True)))
        if count := int(np.isnan(found.prior_gy).sum()):
            raise self._refusal(
                f"the prior dose does not cover {count} of the {self.voxels.size} voxels of "
                f"{self.goal.structure!r}. Export it on a larger grid, or give this goal the dose "
                "new."
            )
        return found

    @property
    def is_extreme(self) -> bool:
        """Whether its value is that of the new dose's hottest or coldest voxel."""
        return self.criterion.kind in ("Min", "Max") and self.prior is None

    def narrowed(self, case: Case) -> "Metric":
        """With only the voxels that can decide its value. On a fine CT, an extreme has few."""
        from ..interpolation import corner_voxels  # it loads numba, which Octave has no use for

        return replace(self, voxels=corner_voxels(case, self.voxels)) if self.is_extreme else self

    @cached_property
    def prior_gy(self) -> Floats:
        """The prior dose in `voxels`. For a goal in EQD2, each course counts by its own."""
        total = np.zeros(self.voxels.size)
        for cube, fractions in self.prior or ():
            doses_gy = cube[self.voxels].astype(float)
            if self.eqd2 and fractions:
                doses_gy = self.eqd2._replace(fractions=fractions).of(doses_gy)
            total += doses_gy
        return total

    def summed(self, doses_gy: Floats) -> Floats:
        """New doses with the prior dose that counts, over the last axis.

        For a goal in EQD2 they are the doses that have the summed EQD2 in the new plan's fractions.
        """
        if self.prior is None:
            return doses_gy
        return self.eqd2.raised(doses_gy, self.prior_gy) if self.eqd2 else doses_gy + self.prior_gy

    def _eqd2_in(self, case: Case | Patient) -> Eqd2:
        if self.criterion.alpha_beta_gy:
            return Eqd2(self.criterion.alpha_beta_gy, case.fractions)
        own = case.structures[self.place] if 0 <= self.place < len(case.structures) else None
        cure = f"in the goal, as in {self.criterion._replace(alpha_beta_gy=3).metric}"
        if not (own and own.alpha_x and own.beta_x):
            raise self._refusal(
                f"the cst has no alpha/beta for {self.goal.structure!r}. Give it {cure}."
            )
        # matRad fills in the same alpha and beta for every structure, whatever its tissue.
        warn(
            f"EQD2 in {self.goal.structure!r} takes alpha/beta = {own.alpha_x / own.beta_x:.3g} Gy "
            f"from the cst, for {case.fractions:g} fractions. Another can be given {cure}."
        )
        return Eqd2(own.alpha_x / own.beta_x, case.fractions)

    def _refusal(self, text: str) -> SenrError:
        return SenrError(f"{self.goal.place}: {text}", "badGoal")

    @property
    def criterion(self) -> Criterion:
        return self.goal.criterion

    @property
    def whole(self) -> float:
        """The value of a V, CV or CI that counts every voxel."""
        return {"%": 100, "cc": self.volume_cc}.get(
            self.criterion.unit, self.body_cc / self.volume_cc
        )

    @property
    def volume_percent(self) -> float:
        """The x of the D_x that a D, DC, Min or Max is."""
        kind, at, unit, *_ = self.criterion
        percent = min(100 * at / self.volume_cc if unit == "cc" else at, 100)
        return {"Min": 100, "Max": 0, "DC": 100 - percent}.get(kind, percent)

    def dose_gy(self, dose: float) -> float:
        """The total dose in Gy that a dose in the goal's unit stands for."""
        return self.eqd2.dose_gy(dose) if self.eqd2 else dose * self.gy

    def in_unit(self, doses_gy: Any) -> Any:
        """The reverse of `dose_gy`."""
        return self.eqd2.of(doses_gy) if self.eqd2 else doses_gy / self.gy

    def free_voxels(self, size: int, bound: float) -> int:
        """How many of `size` voxels may lie beyond the dose, if a count is to be at `bound`."""
        above, criterion = self.volume_percent, self.criterion
        if criterion.counts:
            counted = min(100 * bound / self.whole, 100)
            above = 100 - counted if criterion.kind == "CV" else counted
        free = free_voxels(size, above, criterion.dose_sign)
        return free if criterion.counts else min(free, size - 1)

    def value(self, doses_gy: Floats) -> Floats:
        """In the goal's unit, over the last axis, which runs over `voxels`."""
        kind, at, _, _, sign, *_ = self.criterion
        assert (self.eqd2 or self.criterion.dose_unit != EQD2) and (self.body_cc or kind != "CI")
        doses_gy = self.summed(doses_gy)
        if kind == "CV":
            return self.whole * np.mean(doses_gy <= self.dose_gy(at) * (1 + 1e-12), axis=-1)
        if self.criterion.counts:
            return self.whole * np.mean(doses_gy >= self.dose_gy(at) * (1 - 1e-12), axis=-1)
        if kind == "HI":  # a structure with no dose has an HI of 1, which meets no limit
            high, low, median = homogeneity(doses_gy)
            return (high - low + 1e-12) / (median + 1e-12)
        if kind == "Mean":
            return self.in_unit(doses_gy).mean(axis=-1)
        if kind == "gEUD":
            return generalised_mean(self.in_unit(doses_gy), at)
        return self.in_unit(deciding_dose(doses_gy, self.volume_percent, sign).astype(float))

    def mixed_values(self, mixtures: Floats, doses_gy: Floats) -> Floats:
        """The value for each row of `mixtures`, which weighs the rows of `doses_gy`."""
        step = max(2_000_000 // doses_gy.shape[1], 1)
        parts = (mixtures[first : first + step] for first in range(0, len(mixtures), step))
        return np.concatenate([self.value(np.maximum(part @ doses_gy, 0)) for part in parts])

    def counted(self, doses_gy: Floats) -> Floats:
        """Of doses of shape (errors, voxels), the rows that the goal is judged on.

        Under voxelwise that is one row, of each voxel's worst dose.
        """
        if self.goal.under != "voxelwise":
            return doses_gy
        worst = np.max if self.criterion.dose_sign > 0 else np.min
        return worst(doses_gy, axis=0, keepdims=True)

    def worst(self, values: ArrayLike) -> float:
        """The value that is furthest from what the goal wants."""
        return self.criterion.sign * float(np.max(self.criterion.sign * np.asarray(values)))

    def under_errors(self, doses_gy: Floats) -> float:
        """The goal's value, from its doses of shape (errors, voxels)."""
        return self.worst(self.value(self.counted(doses_gy)))

    def in_treatments(self, values: Floats) -> GoalResult:
        """How a probability goal fares, given its value in each treatment."""
        criterion, share = self.criterion, None
        if criterion.limit is not None:
            share = float(np.mean(criterion.margin(values) >= 0))
        value = criterion.sign * reached(criterion.sign * values, self.goal.share or 0)
        return GoalResult(self.goal, value, f"{values.size} sampled treatments", share=share)


def reached(values: Floats, share: float) -> float:
    """The least of `values` that `share` of them do not exceed."""
    rank = max(math.ceil(share * values.size - 1e-9), 1) - 1
    return float(np.partition(values, rank)[rank])


class Tally:
    """`Metric.under_errors` for doses that come one by one, since all may not fit in memory.

    `doses_gy` are those that decide so far: each voxel's worst, or those of the worst error.
    """

    def __init__(self, metric: Metric) -> None:
        self.metric, self.by_error = metric, dict[Error, float]()
        self.doses_gy: Floats = np.zeros(0)

    def add(self, error: Error, doses_gy: Floats) -> None:
        """Begin with no error."""
        metric = self.metric
        self.by_error[error] = float(metric.value(doses_gy))
        if metric.goal.under == "voxelwise" and self.doses_gy.size:
            (self.doses_gy,) = metric.counted(np.array([self.doses_gy, doses_gy]))
        elif self.worst_error == error:
            self.doses_gy = doses_gy

    @property
    def worst_error(self) -> Error:
        """The one that is worst by itself."""
        return max(self.by_error, key=lambda e: self.metric.criterion.sign * self.by_error[e])

    @property
    def value(self) -> float:
        return self.metric.under_errors(self.doses_gy[None])


def quantity_for(case: Case, goal: Goal) -> Quantity:
    """What a goal is on: its LET quantity, or else the RBE-weighted dose."""
    criterion = goal.criterion
    if criterion.quantity is None:
        return case.weighted_dose
    try:
        return case.quantity_of(criterion.quantity, criterion.above_gy)
    except SenrError as error:
        raise SenrError(f"{goal.place}: {error}", error.code) from None

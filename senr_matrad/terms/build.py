"""Turn a structure's objectives and constraints into terms, by matRad's rules."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import objectives
from .interpolated import Interpolated
from .local import Sum, Term
from .losses import AugmentedLagrangian, SquaredLoss
from .penalties import Penalty, Summary, Voxelwise, power_mean, root_of
from .quantities import QuantityMap
from .robustness import InScenario, VoxelWorst, WorstBranch
from .slots import Slots

# Hard constraints hold to this share of the highest prescription.
CONSTRAINT_TOLERANCE = 1e-4
_SOFTNESS = 0.01  # the first smoothing of a voxel's worst dose, as a share of that prescription


class Units(NamedTuple):
    """The problem's own scales, which make smoothing and multipliers free of units.

    Terms take a quantity per fraction and over `rbe`, which for a constant RBE is physical dose.
    `per_gy` turns a total into that, and `name` is the total's unit. `dose` is the highest
    prescription in those units, and `penalty` the typical weight of a mean square.
    """

    per_gy: float
    rbe: float
    dose: float
    penalty: float
    name: str = "Gy"


class Place(NamedTuple):
    """Where a function acts: in `slots` of the terms' input, which are of one phase.

    `key` is the same for one function in every phase. With `mix`, the function acts on that
    matrix times the doses there.
    """

    name: str
    is_target: bool
    slots: Slots
    units: Units
    scenario_weights: Sequence[float]
    phase: int
    key: Hashable
    mix: sparse.csr_array | None = None

    @property
    def mixed(self) -> Slots:
        """Where the function finds its doses, after any `mix`."""
        if self.mix is None:
            return self.slots
        return Slots.of_block(0, self.slots.lines.size, self.mix.shape[0])


@dataclass
class Builder:
    """Collects terms on the quantities that `quantities` makes of the linear dose."""

    quantities: QuantityMap
    not_convex: list[str] = field(default_factory=list)
    limits: list[tuple[str, Term, AugmentedLagrangian]] = field(default_factory=list)
    limit_units: dict[str, Units] = field(default_factory=dict)
    _terms: list[tuple[float, Term]] = field(default_factory=list)
    _composite: dict[Hashable, list[tuple[float, Term]]] = field(default_factory=dict)
    _worst: dict[Hashable, WorstBranch] = field(default_factory=dict)

    def terms(self) -> Sum:
        """The sum of all that was added."""
        if not self._composite:
            return Sum(list(self._terms))
        worst = WorstBranch([Sum(terms) for terms in self._composite.values()])
        return Sum([*self._terms, (1.0, worst)])

    def total(self) -> Term:
        """The same, as a function of the linear dose."""
        return self.quantities.around(self.terms())

    def add(self, function: objectives.DoseFunction, place: Place, worst_case: bool) -> None:
        """Add one objective or constraint, in one phase.

        With `worst_case`, an objective with no robustness gets the paper's (B1).
        """
        of = f" of {function.quantity}" if function.quantity else ""
        label, slots = f"{type(function).__name__}{of} on {place.name!r}", place.mixed
        kind, scenarios = function.robustness, range(len(place.scenario_weights))
        paper = kind == "none" and worst_case and isinstance(function, objectives.Objective)
        by_voxel = (paper or kind.startswith("VWWC")) and len(scenarios) > 1

        def noted(side: Penalty, term: Term, seen: int) -> Term:
            if place.mix is not None:
                read = place.slots._replace(lines=place.slots.lines[:seen])
                term = Interpolated(term, read, place.mix)
            if isinstance(side.loss, AugmentedLagrangian) and side.loss.rate == math.inf:
                self.limits.append((label, term, side.loss))
                self.limit_units[label] = place.units
            return term

        def in_scenario(scenario: int, factor: float = 1.0) -> list[tuple[float, Term]]:
            sides = self._sides(function, place, label, split=False)
            its = slots.in_scenario(scenario)
            return [(factor, noted(p, InScenario(p, its), scenario + 1)) for p in sides]

        if by_voxel:
            for side in self._sides(function, place, label, split=True):
                sign = side.sign if paper else (-1 if place.is_target == (kind == "VWWC") else 1)
                self.require_convex(sign == side.sign, f"{label} with {kind}")
                term = VoxelWorst(side, slots, sign, _SOFTNESS * place.units.dose)
                self._terms.append((1.0, noted(side, term, len(scenarios))))
        elif kind == "STOCH":
            for scenario, weight in enumerate(place.scenario_weights):
                self._terms += in_scenario(scenario, weight)
        elif kind == "OWC":
            if place.key not in self._worst:
                self._worst[place.key] = WorstBranch([])
                self._terms.append((1.0, self._worst[place.key]))
            self._worst[place.key].branches += [Sum(in_scenario(k)) for k in scenarios]
        elif kind == "COWC":
            for k in scenarios:
                self._composite.setdefault((place.phase, k), []).extend(in_scenario(k))
        else:
            self._terms += in_scenario(0)

    def require_convex(self, convex: bool, label: str) -> None:
        """Name `label` among the causes, unless it is `convex`."""
        if not convex and label not in self.not_convex:
            self.not_convex.append(label)

    def _sides(
        self, function: objectives.DoseFunction, place: Place, label: str, split: bool
    ) -> Sequence[Penalty]:
        """The function as penalties that each oppose only high or only low doses."""
        penalties, size = _Penalties(place.units), place.mixed.columns.size
        if isinstance(function, objectives.Objective):
            sides = penalties.objective(function, function.penalty, size, split)
        else:
            sides = penalties.constraint(function, size)
        for side in sides:
            if isinstance(side, Voxelwise):
                self.require_convex(not side.exempt, label)
            else:
                inner = getattr(function, "objective", function)
                convex = side.sign * (getattr(inner, "exponent", 1) - 1) >= 0
                self.require_convex(convex and not hasattr(inner, "volume_percent"), label)
        return sides


@dataclass
class _Penalties:
    """matRad's formulas, in some units."""

    units: Units

    def objective(
        self, function: objectives.Objective, penalty: float, size: int, split: bool
    ) -> Sequence[Penalty]:
        level, weight = function.dose_gy * self.units.per_gy, penalty * self.units.rbe**2
        signs = (1, -1) if level > 0 else (1,)
        each = SquaredLoss(weight / size)
        match function:
            case objectives.SquaredOverdosing():
                return [Voxelwise(1, level, each)]
            case objectives.SquaredUnderdosing():
                return [Voxelwise(-1, level, each)]
            case objectives.SquaredDeviation() if split:
                return [Voxelwise(sign, level, each) for sign in signs]
            case objectives.SquaredDeviation():
                return [Voxelwise(1, level, SquaredLoss(weight / size, two_sided=True))]
            case objectives.MaxDVH() | objectives.MinDVH():
                rank = max(1, math.ceil(function.volume_percent / 100 * size))
                sign = 1 if isinstance(function, objectives.MaxDVH) else -1
                return [Voxelwise(sign, level, each, rank - 1 if sign > 0 else size - rank)]
            case objectives.MeanDose(quadratic=False):
                rate = penalty * self.units.rbe
                stiffness, start = 20 * rate / self.units.dose, 0.0 if level else rate
                loss = partial(AugmentedLagrangian, stiffness, self._tolerance, rate)
                return [Summary(s, level, loss(np.array([start])), power_mean(1)) for s in signs]
            case objectives.MeanDose() | objectives.EUD():
                measure = power_mean(getattr(function, "exponent", 1))
                return [Summary(sign, level, SquaredLoss(weight), measure) for sign in signs]
        raise TypeError(f"no term for {type(function).__name__}")

    @property
    def _tolerance(self) -> float:
        return CONSTRAINT_TOLERANCE * self.units.dose

    def _limit(self, size: int = 1) -> AugmentedLagrangian:
        return AugmentedLagrangian(2 * self.units.penalty / size**0.75, self._tolerance)

    def _between(self, low_gy: float, high_gy: float) -> list[tuple[int, float]]:
        limits = [(-1, low_gy)] * (low_gy > 0) + [(1, high_gy)] * (high_gy < math.inf)
        return [(sign, dose_gy * self.units.per_gy) for sign, dose_gy in limits]

    def constraint(self, function: objectives.DoseFunction, size: int) -> Sequence[Penalty]:
        match function:
            case objectives.MinMaxDose(min_gy=low, max_gy=high):
                return [Voxelwise(*side, self._limit(size)) for side in self._between(low, high)]
            case objectives.MinMaxMeanDose() | objectives.MinMaxEUD():
                return self._summary_limits(function, function.min_gy, function.max_gy)
            case objectives.MinMaxDVH():
                # A limit holds only to a tolerance. Aiming that far inside keeps the count exact.
                level = function.dose_gy * self.units.per_gy
                hot = math.floor(function.max_percent / 100 * size + 1e-9)
                cold = size - math.ceil(function.min_percent / 100 * size - 1e-9)
                below, above = level - self._tolerance, level + self._tolerance
                aims = [(1, below, hot), (-1, above, cold)]
                if hot + cold < size and function.min_percent <= function.max_percent:
                    # No whole count lies between the limits, so the voxel that they cut gets the
                    # dose itself.
                    aims = [(1, below, hot + 1), (-1, above, cold), (1, above, hot)]
                return [
                    Voxelwise(sign, aim, self._limit(size), exempt)
                    for sign, aim, exempt in aims
                    if exempt < size and (sign > 0 or level > 0)
                ]
            case objectives.ObjectiveLimit(
                objective=objectives.MeanDose() | objectives.EUD() as inner
            ):
                allowed = (
                    function.limit**0.5 if getattr(inner, "quadratic", True) else function.limit
                )
                span_gy = allowed / (self.units.rbe * self.units.per_gy)
                return self._summary_limits(inner, inner.dose_gy - span_gy, inner.dose_gy + span_gy)
            case objectives.ObjectiveLimit(objective=inner):
                sides = self.objective(inner, self.units.rbe**-2, size, False)
                level = function.limit**0.5 / self.units.rbe
                return [Summary(1, level, self._limit(), root_of(sides))]
        raise TypeError(f"no term for {type(function).__name__}")

    def _summary_limits(
        self, function: objectives.DoseFunction, low_gy: float, high_gy: float
    ) -> list[Summary]:
        measure = power_mean(getattr(function, "exponent", 1))
        return [Summary(*side, self._limit(), measure) for side in self._between(low_gy, high_gy)]

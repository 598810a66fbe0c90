"""Chambolle-Pock with line search on problem (B2): Table BI of Gu et al. (2019).

Minimise G(u) = cost(x) + t't / 2 with Ku <= b, where u holds the weights x and, for each one-sided
objective and voxel, a bound t on its excess in every scenario. With duals y and step lengths a:

    u+ = prox_aG(u - a K'y)
    y+ = max(y + beta a+ (K (u+ + (u+ - u) a+ / a) - b), 0)

a+ shrinks by mu until sqrt(beta) a+ |K'(y+ - y)| <= delta |y+ - y|. The dose-limiting block of the
paper's B is -A, as (B2) implies. Weights are Jacobi-scaled and each block of rows is scaled by the
root of its penalty, which changes the speed and not the optimum.

In (B1), both squares are one-sided, as the paper's text says. A voxel with a lower and an upper
objective has two rows in B.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import SenrError
from ..runtime.arrays import Floats, Ints
from ..terms.local import Sum, Term
from ..terms.losses import SquaredLoss
from ..terms.penalties import Voxelwise
from ..terms.robustness import InScenario, VoxelWorst
from .program import Program
from .trend import Trend

_SHRINK, _MARGIN = 0.7, 0.99  # the paper's mu and delta
_BETA = 0.01  # the dual step length over the primal one


class _Block(NamedTuple):
    """The rows ``sign * root * (dose - level) <= t`` of one objective, which costs t't / 2."""

    places: Ints
    sign: int
    level: float
    root: float


def _blocks(term: Term, factor: float = 1.0) -> Iterator[_Block]:
    if isinstance(term, Sum):
        for weight, inner in term.terms:
            yield from _blocks(inner, factor * weight)
        return
    if isinstance(term, InScenario | VoxelWorst):
        penalty = term.penalty
        convex = isinstance(term, InScenario) or term.sign == penalty.sign
        if isinstance(penalty, Voxelwise) and isinstance(penalty.loss, SquaredLoss):
            root = (2 * factor * penalty.loss.weight) ** 0.5
            if convex and not penalty.exempt:
                for sign in (1, -1) if penalty.loss.two_sided else (penalty.sign,):
                    yield _Block(term.slots.flat, sign, float(penalty.level), root)
                return
    raise SenrError(
        "Solver 'chambolle-pock' takes only the paper's convex squared objectives, without "
        "constraints. Use the default solver.",
        "badSetting",
    )


class ChambollePock:
    """See `Solver`. It needs no smoothing, so its points carry the true objective."""

    iteration_limit, likely = 100_000, np.inf

    def __init__(self, program: Program, start: Floats) -> None:
        self.program = program
        self._blocks = list(_blocks(program.objective))
        self._move_to(start)
        excesses = self._excesses(self.point.dose)
        self._bounds = [np.maximum(excess.max(axis=0), 0) for excess in excesses]
        self._duals = [np.zeros_like(excess) for excess in excesses]
        self._gradient: Floats = np.zeros(start.size)
        self._length, self._theta = 1.0, 1.0
        self._trend = Trend()

    def restart(self) -> None:
        pass

    def _move_to(self, weights: Floats) -> None:
        point = self.program.point(weights)
        point.local.smoothing = 0.0
        self.point = point._replace(value=point.exact)

    def _excesses(self, dose: Floats) -> list[Floats]:
        return [b.sign * b.root * (dose[b.places] - b.level) for b in self._blocks]

    def step(self) -> float:
        program, old, length = self.program, self.point, self._length
        slopes = self._gradient + program.cost_slopes(old.weights)
        stiffness = 0 if program.anchor is None else program.anchor.stiffness
        weights = old.weights - length * slopes / (program.diagonal + length * stiffness)
        self._move_to(np.clip(weights, program.lower, program.upper))
        bounds = [
            (bound + length * dual.sum(axis=0)) / (1 + length)
            for bound, dual in zip(self._bounds, self._duals, strict=True)
        ]
        trial = length * (1 + 0.1 * self._theta) ** 0.5
        while True:
            theta = trial / length
            excesses = self._excesses(self.point.dose + theta * (self.point.dose - old.dose))
            slopes, duals, moved, pushed = np.zeros(old.dose.shape), [], 0.0, 0.0
            for i, block in enumerate(self._blocks):
                ahead = bounds[i] + theta * (bounds[i] - self._bounds[i])
                duals.append(np.maximum(self._duals[i] + _BETA * trial * (excesses[i] - ahead), 0))
                slopes[block.places] += block.sign * block.root * duals[i]
                change = duals[i] - self._duals[i]
                moved += np.vdot(change, change)
                pushed += np.sum(change.sum(axis=0) ** 2)
            gradient = program.influence.adjoint(slopes)
            pushed += np.sum((gradient - self._gradient) ** 2 / program.diagonal)
            if not _BETA * trial**2 * pushed > _MARGIN**2 * moved:
                break
            trial *= _SHRINK
        self._bounds, self._duals, self._gradient = bounds, duals, gradient
        self._length, self._theta = min(trial, 1e9), theta
        return self._trend.gap(self.point.exact)

"""The problem in the solvers' form, and the point at which they stand."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..influence.operator import Influence
from ..runtime.arrays import Floats, Ints
from ..terms.local import Local, Term, dense


class Point(NamedTuple):
    """Weights with their dose, and the objective there. `value` is smooth, `exact` true."""

    weights: Floats
    dose: Floats
    local: Local
    value: float
    exact: float


class Anchor(NamedTuple):
    """The cost ``stiffness @ (x - weights) ** 2 / 2``, which keeps a plan near an earlier one."""

    weights: Floats
    stiffness: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``objective(influence @ x + offset) + linear @ x`` with ``lower <= x <= upper``.

    Attributes
    ----------
    diagonal
        A positive estimate of each spot's second derivative, for Jacobi scaling.
    places
        A key for each dose, such that the voxels of near keys lie near each other.
    slabs
        A key for each spot, such that only spots with near keys overlap.
    neighbours
        For each spot, a few that give much the same dose, shape (spots, few).
    negligible
        An objective value that is as good as zero.
    offset
        The doses that no weight changes.
    anchor
        A further cost, for leaving an earlier plan.
    """

    influence: Influence
    objective: Term
    linear: Floats
    lower: Floats
    upper: Floats
    diagonal: Floats
    places: Ints
    slabs: Ints
    neighbours: Ints
    negligible: float
    offset: Floats | None = None
    anchor: Anchor | None = None

    def cost(self, weights: Floats) -> float:
        """What the weights themselves add to the objective."""
        cost = self.linear @ weights
        if self.anchor is not None:
            cost += self.anchor.stiffness @ (weights - self.anchor.weights) ** 2 / 2
        return float(cost)

    def cost_slopes(self, weights: Floats) -> Floats:
        """The gradient of `cost`."""
        if self.anchor is None:
            return self.linear
        return self.linear + self.anchor.stiffness * (weights - self.anchor.weights)

    def point(self, weights: Floats, dose: Floats | None = None) -> Point:
        if dose is None:
            dose = self.influence.forward(weights)
            if self.offset is not None:
                dose += self.offset
        local, cost = self.objective.at(dose), self.cost(weights)
        return Point(weights, dose, local, local.value + cost, local.exact + cost)

    def gradient(self, local: Local, weights: Floats, spots: Ints | None = None) -> Floats:
        """If `spots` are given, only their entries are right."""
        slopes = dense(local.slopes, self.influence.shape[0])
        return self.influence.adjoint(slopes, spots) + self.cost_slopes(weights)


class Solver(Protocol):
    """An algorithm on its way to the minimum of the smooth objective.

    `likely` is what further steps will probably gain, where the last step tells; else infinite.
    """

    point: Point
    iteration_limit: int
    likely: float

    def step(self) -> float:
        """Move `point`, and estimate how far its value lies above that minimum."""

    def restart(self) -> None:
        """The objective's multipliers have changed."""

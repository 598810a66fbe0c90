"""Where each solve of a plan to goals ended, for a plan whose sheet differs only in its limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...runtime.arrays import Bools, Floats
from ..task import Task
from .convex import State
from .limits import Forces
from .problem import GoalProblem

Rank = tuple[float, ...]
LAST: Rank = ()  # stands for the solve that follows all levels


class Ending(NamedTuple):
    """Where the solve of one level ended, and at what price."""

    state: State
    price: float


class GoalStart(NamedTuple):
    """The endings without their doses, which are large, and with goals known by their number."""

    made_for: tuple[object, ...]
    watched: Mapping[int, Bools]
    endings: Mapping[Rank, tuple[Floats, Mapping[int, Sequence[Forces]], float]]

    @classmethod
    def of(cls, task: Task, problem: GoalProblem, endings: Mapping[Rank, Ending]) -> "GoalStart":
        place = {limit: k for k, limit in enumerate(problem.limits)}
        bare = {
            rank: (state.weights, {place[k]: own for k, own in state.forces.items()}, price)
            for rank, (state, price) in endings.items()
        }
        return cls(_made_for(task, problem), problem.watched, bare)

    def watched_for(self, task: Task) -> Mapping[int, Bools] | None:
        """Where it watched for hot spots, if that was on the same grids and phases."""
        return self.watched if self.made_for[0] == _frame_of(task) else None

    def endings_for(self, task: Task, problem: GoalProblem) -> dict[Rank, Ending]:
        """Empty if the problem is another."""
        found = {}
        if self.made_for == _made_for(task, problem) and LAST in self.endings:
            for rank, (weights, forces, price) in self.endings.items():
                own = {problem.limits[k]: each for k, each in forces.items()}
                found[rank] = Ending(
                    State(weights, problem.program.point(weights).dose, own), price
                )
        return found


def _made_for(task: Task, problem: GoalProblem) -> tuple[object, ...]:
    goals = [
        (
            (limit.rank, limit.goal.structure, limit.goal.condition, limit.sign),
            (limit.metric.criterion.metric, limit.has_limit),
            [(own.size, own.scenarios) for own in limit.readings],
        )
        for limit in problem.limits
    ]
    return _frame_of(task), goals


def _frame_of(task: Task) -> object:
    return task.errors, task.case.n_spots, task.case.grid, task.case.optimized_phases

"""How a plan fares on a goal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..error_sets import Error
from .goal import Goal


@dataclass(frozen=True)
class Cost:
    """The `rate` at which another `limit` holds a goal back, and the same in words."""

    limit: str
    rate: float
    text: str


@dataclass(frozen=True)
class Explanation:
    """What planning found out about a goal.

    Attributes
    ----------
    reached
        False if the time limit or an interrupt came before the work on it had ended.
    cause
        Why it is missed, with the cure. Empty if the solver's own doses meet it.
    """

    reached: bool = True
    blocked_by: tuple[str, ...] = ()
    costs: tuple[Cost, ...] = ()
    cause: str = ""


@dataclass(frozen=True)
class Comparison:
    """Beside a value from an engine: the estimate for it, and its standard error."""

    estimated_value: float | None = None
    noise: float | None = None


@dataclass(frozen=True)
class GoalResult:
    """`value` is in the goal's unit, and None for a goal that was not checked or not scored.

    Attributes
    ----------
    scenario
        Where the goal fares worst, in words.
    share
        Of the treatments that meet a probability goal's limit.
    checked
        False for a row whose structure is not contoured.
    position_mm, phase
        The voxel that works most against the goal, and its CT phase from 1 if there are several.
    unreached_voxels
        For a default goal, how many voxels it leaves out because no spot reaches them.
    by_error
        The value under each error by itself.
    new_value
        For a goal on the sum with a prior dose: the value of the new dose alone.
    """

    goal: Goal
    value: float | None
    scenario: str
    estimated: bool = False
    share: float | None = None
    checked: bool = True
    position_mm: Sequence[float] | None = None
    phase: int | None = None
    unreached_voxels: int | None = None
    explanation: Explanation | None = None
    comparison: Comparison | None = None
    by_error: Mapping[Error, float] = field(default_factory=dict, repr=False)
    new_value: float | None = None

    @property
    def limit(self) -> float | None:
        return self.goal.criterion.limit

    @property
    def margin(self) -> float | None:
        """Below zero for a limit that is missed."""
        if self.limit is None or self.value is None:
            return None
        return float(self.goal.criterion.margin(self.value))

    @property
    def met(self) -> bool | None:
        return None if self.margin is None else self.margin >= 0

    def as_dict(self) -> dict[str, Any]:
        """In types that JSON can hold, under the names of docs/reference.md."""
        goal = self.goal
        found: dict[str, Any] = {
            "structure": goal.structure,
            "goal": goal.goal,
            "under": goal.under,
            "priority": goal.priority,
            "mandatory": goal.mandatory,
            "beam": goal.beam,
            "dose": goal.dose,
            "value": self.value,
            "limit": self.limit,
            "unit": goal.criterion.unit,
            "met": self.met,
            "margin": self.margin,
            "scenario": self.scenario,
            "share": self.share,
            "estimated": self.estimated,
            "checked": self.checked,
            "position_mm": self.position_mm,
        }
        if self.new_value is not None:
            found["new_value"] = self.new_value
        if self.phase is not None:
            found["phase"] = self.phase
        if self.unreached_voxels is not None:
            found["unreached_voxels"] = self.unreached_voxels
        if self.explanation:
            found["blocked_by"] = list(self.explanation.blocked_by)
            found["costs"] = [asdict(cost) for cost in self.explanation.costs]
            found["reached"] = self.explanation.reached
        if self.comparison:
            found |= asdict(self.comparison)
        return found


def as_dicts(results: Iterable[GoalResult]) -> list[dict[str, Any]]:
    return [result.as_dict() for result in results]


def all_met(results: Sequence[GoalResult]) -> bool | None:
    """False if a goal is missed; else None if one has no value; else true."""
    if any(result.met is False for result in results):
        return False
    return None if any(result.value is None for result in results) else True


def worst_of(results: Sequence[GoalResult]) -> GoalResult:
    """The one that is furthest from what their goal wants; or one that has no value."""
    sign = results[0].goal.criterion.sign
    return max(results, key=lambda r: (r.value is None, sign * (r.value or 0)))


def in_worst_phase(by_phase: Mapping[int, GoalResult]) -> GoalResult:
    """One goal's result over CT phases, which are counted from 1."""
    for result in by_phase.values():
        if result.value is None:
            return result
    phase = max(by_phase, key=lambda k: by_phase[k].goal.criterion.sign * (by_phase[k].value or 0))
    worst = by_phase[phase]
    if worst.goal.share:
        where = f"{worst.scenario} in phase {phase}"
    elif worst.scenario == "nominal":
        where = f"phase {phase}"
    else:
        where = f"phase {phase}, {worst.scenario}"
    estimated = any(result.estimated for result in by_phase.values())
    return replace(worst, scenario=where, estimated=estimated, phase=phase)

"""What an optimisation found, apart from how it is saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..runtime.arrays import Floats
from .case import Case
from .goals.goal import Goal
from .goals.results import Explanation, GoalResult, all_met
from .premise import Premise
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Refinement:
    """What `refine` learned from an accurate engine.

    Attributes
    ----------
    engine
        Its name.
    correction
        Physical dose per fraction, flat on the dose grid, that the matrix's dose lacks.
    runs
        For each forward dose: its "miss_percent", and a simulation's "primaries", "noise_percent"
        and "seeds".
    """

    engine: str
    correction: Floats = field(repr=False)
    runs: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Spot weights, and how they were reached.

    Attributes
    ----------
    weights
        Per fraction, one for each column of the case's matrix.
    settings
        As used, with defaults filled in.
    objective
        The dose objective on matRad's scale, without the sensitivity term.
    sensitivity_term
        What SenR or SenMat adds to `objective`.
    converged, message
        Whether the solver's optimality test passed, and why it stopped.
    gap
        The estimated distance from the optimum, as a share of the objective.
    convex
        If false, the optimum may be only a local one.
    active_spots, energy_layers
        How many have weight; the layers are None where energies are unknown.
    seconds
        Time spent on "setup" and "solve".
    explanations
        What planning found out about each goal. Private.
    results, default_results
        How the plan fares on the user's goals and on the default ones. Private.
    premises
        What its dose takes for granted about the patient. Private.
    why_estimated
        If some results rest on estimates: the cause, and the cure.
    notes
        The warnings that the optimisation raised.
    refinement
        None, unless the plan comes from `refine`.
    warm_start
        What the solver has found beside the weights, for a plan that starts from this one. Private.
    """

    case: Case = field(repr=False)
    weights: Floats = field(repr=False)
    settings: Settings
    objective: float
    sensitivity_term: float
    converged: bool
    message: str
    gap: float
    iterations: int
    convex: bool
    active_spots: int
    energy_layers: int | None
    seconds: Mapping[str, float]
    explanations: Mapping[Goal, Explanation] = field(default_factory=dict, repr=False)
    results: tuple[GoalResult, ...] = field(default=(), repr=False)
    default_results: tuple[GoalResult, ...] = field(default=(), repr=False)
    premises: tuple[Premise, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    refinement: Refinement | None = None
    warm_start: Any = field(default=None, repr=False)
    why_estimated: str = field(default="", repr=False)

    @property
    def goals_met(self) -> bool | None:
        """Whether the user's own limits are met; None if none is missed but some are unchecked."""
        return all_met(self.results)

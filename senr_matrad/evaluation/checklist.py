"""What a verdict checks on one case: goals, default goals and targets, under which errors."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from ..errors import SenrError
from ..model.case import Case
from ..model.goals.defaults import ceiling_metrics, default_metrics, unreached
from ..model.goals.goal import Goal
from ..model.goals.matching import metrics_of, resolution_of
from ..model.goals.metrics import Metric, quantity_for
from ..model.goals.targets import prescriptions_for
from ..model.premise import Premise
from ..model.settings import Settings
from ..model.uncertainty import Uncertainty
from .metrics import volumes_by_phase
from .premises import premises_of


class Checklist:
    """The settings' sheet and errors, resolved on a case. Lists run over its CT phases.

    Attributes
    ----------
    case, phases
        With the structures that the sheet derives; and each phase as a case of its own.
    order
        The phases' numbers from 0, with the nominal phase first.
    leading
        The phase whose scenarios stand for those of a phase that has none.
    unreached
        For each default goal, the number of voxels that it skips because no spot reaches them.
    """

    def __init__(self, case: Case, settings: Settings) -> None:
        self.sheet = resolution_of(case, settings)
        self.case, goals = self.sheet.case, self.sheet.goals
        self.phases = _phases_of(self.case)
        first = self.case.optimized_phases[0]
        self.order = [first, *(k for k in range(len(self.phases)) if k != first)]
        in_order = [self.phases[k] for k in self.order]
        self.leading = next((phase for phase in in_order if phase.scenarios), in_order[0])
        self.uncertainty = Uncertainty.of(settings, usual_sizes=self.leading.usual_sizes)
        self.prescribed = prescriptions_for(self.phases[0], goals)
        self.goals = [metrics_of(phase, goals, self.prescribed) for phase in self.phases]
        self.defaults: list[list[Metric]] = [[] for _ in self.phases]
        self.ceilings: list[Goal] = []
        if settings.default_goals:
            self.defaults = _defaults(self.phases, self.goals, self.prescribed)
            ceilings = ceiling_metrics(self.phases[0], self.goals[0], self.prescribed)
            self.ceilings = [metric.goal for metric in ceilings]
        self.volumes = volumes_by_phase(self.phases, self.prescribed)
        counts = unreached(in_order[0], self.prescribed) if settings.default_goals else {}
        self.unreached = [
            counts.get(metric.goal.structure, 0) if metric.criterion.is_coverage else 0
            for metric in self.defaults[first]
        ]

    @cached_property
    def premises(self) -> tuple[Premise, ...]:
        return premises_of(self.case)

    def metrics(self, phase: int) -> list[Metric]:
        """The user's goals, and then the default ones."""
        return [*self.goals[phase], *self.defaults[phase]]

    @property
    def parts(self) -> set[str]:
        """The names of the linear parts that it reads."""
        quantities = [quantity_for(self.case, goal) for goal in self.sheet.goals]
        return {name for each in (self.case.weighted_dose, *quantities) for name in each.parts}


def _phases_of(case: Case) -> list[Case]:
    """All must have the same parts, to be scored alike."""
    for number, phase in enumerate(case.all_phases, start=1):
        if differing := sorted(set(phase.parts) ^ set(case.parts)):
            raise SenrError(
                f"Only one of the phases 1 and {number} has the part {differing[0]!r}. Calculate "
                "all phases with the same pln, or give each the same parts.",
                "noPart",
            )
    return [case.in_phase(k) for k in range(case.n_phases)]


def _defaults(
    phases: Sequence[Case], goals: Sequence[Sequence[Metric]], prescribed: Mapping[int, float]
) -> list[list[Metric]]:
    """The default goals and the ceiling in each phase. `goals` are the user's there."""
    found: list[list[Metric]] = [[] for _ in phases]
    for make in (default_metrics, ceiling_metrics):
        like = make(phases[0], goals[0], prescribed)
        for k, ours in enumerate(found):
            ours += make(phases[k], goals[k], prescribed, like) if k else like
    return found

"""What a verdict checks on one case: goals, default goals and targets, under which errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

from ..doses.by_beam import beam_errors_of
from ..doses.prior import prior_for
from ..errors import SenrError, doubting
from ..model.added_goals import added_goals
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.fields import within_field
from ..model.goals.beams import errors_of, parts_of
from ..model.goals.defaults import unreached
from ..model.goals.goal import Goal
from ..model.goals.matching import metrics_of, resolution_of
from ..model.goals.metrics import Metric, quantity_for
from ..model.goals.results import GoalResult, worst_of
from ..model.goals.sums import with_prior
from ..model.goals.targets import prescriptions_for
from ..model.premise import Premise
from ..model.settings import Settings
from ..model.uncertainty import Uncertainty
from .metrics import volumes_by_phase
from .premises import premises_of, prior_premises


class Checklist:
    """The settings' sheet and errors, resolved on a case. Lists run over its CT phases.

    Attributes
    ----------
    case, phases
        With the structures that the sheet derives; and each phase as a case of its own.
    goals
        The user's. A row of the sheet may stand for several, such as one for each beam.
    order
        The phases' numbers from 0, with the nominal phase first.
    leading
        The phase whose scenarios stand for those of a phase that has none.
    unreached
        For each default goal, the number of voxels that it skips because no spot reaches them.
    """

    def __init__(self, case: Case, settings: Settings) -> None:
        with doubting() as self._doubts:
            sheet = resolution_of(case, settings, judging=True)
        self.sheet = with_prior(sheet, prior_for(case, settings))
        self.field_mm = settings.field_mm
        self.case, goals = within_field(self.sheet.case, self.field_mm), self.sheet.goals
        self.phases = _phases_of(self.case)
        first = self.case.optimized_phases[0]
        self.order = [first, *(k for k in range(len(self.phases)) if k != first)]
        in_order = [self.phases[k] for k in self.order]
        self.leading = next((phase for phase in in_order if phase.scenarios), in_order[0])
        self.uncertainty = Uncertainty.of(settings, usual_sizes=self.leading.usual_sizes)
        self.prescribed = prescriptions_for(self.phases[0], goals)
        self.beam_errors = beam_errors_of(self.case, settings.with_goals(goals))
        rows = [parts_of(goal, self.case, self.beam_errors) for goal in goals]
        self._row_sizes, parts = list(map(len, rows)), list(chain(*rows))
        self.goals = [metrics_of(phase, parts, self.prescribed) for phase in self.phases]
        added = added_goals(self.phases, self.goals, self.prescribed, settings, self.beam_errors)
        self.defaults = [[*each.defaults, *each.ceilings] for each in added]
        self.ceilings = [metric.goal for metric in added[0].ceilings]
        self.volumes = volumes_by_phase(self.phases, self.prescribed)
        counts = unreached(in_order[0], self.prescribed) if settings.default_goals else {}
        self.unreached = [
            counts.get(metric.goal.structure, 0) if metric.criterion.kind == "Min" else 0
            for metric in self.defaults[first]
        ]

    @cached_property
    def premises(self) -> tuple[Premise, ...]:
        unclear = (Premise("prescription", False, words) for words in self._doubts)
        return (*premises_of(self.case), *prior_premises(self.case), *unclear)

    def metrics(self, phase: int) -> list[Metric]:
        """The user's goals, and then the default ones."""
        return [*self.goals[phase], *self.defaults[phase]]

    def errors_of(self, goal: Goal) -> ErrorSet:
        return errors_of(goal, self.uncertainty.errors, self.beam_errors)

    @property
    def further_errors(self) -> ErrorSet:
        """Those of single beams that its goals read."""
        needed = chain(*(self.errors_of(metric.goal) for metric in self.metrics(0)))
        return ErrorSet.of(dict.fromkeys(error for error in needed if error.beam is not None))

    def by_row(self, results: Sequence[GoalResult]) -> tuple[GoalResult, ...]:
        """A result for each row of the sheet, given one for each of `goals`."""
        left = iter(results)
        worst = (worst_of(list(islice(left, size))) for size in self._row_sizes)
        return self.sheet.every_row([replace(r, goal=r.goal.written or r.goal) for r in worst])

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

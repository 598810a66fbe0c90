"""How each plan, as it was saved, stands against all that was checked; and the order of plans."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from ..model.goals.defaults import CEILING_PERCENT
from ..model.goals.goal import Goal
from ..model.goals.results import GoalResult, all_met
from ..model.premise import Premise
from ..model.uncertainty import Uncertainty
from .clinical import ClinicalTest
from .extremes import HOTTEST, Extreme

OUTCOMES = FAIL, INCOMPLETE, REVIEW, PASS = "fail", "incomplete", "review", "pass"


class Count(NamedTuple):
    """Limits of one kind. Those that were not checked or not scored are neither met nor missed."""

    met: int
    missed: int
    unchecked: int

    @classmethod
    def of(cls, results: Iterable[GoalResult]) -> "Count":
        met = [result.met for result in results if result.limit is not None]
        return cls(met.count(True), met.count(False), met.count(None))

    @property
    def unmet(self) -> int:
        return self.missed + self.unchecked


@dataclass(frozen=True, eq=False)
class Verdict:
    """One plan's results under the errors of `uncertainty`.

    Attributes
    ----------
    clinical
        None if the doses under those errors could not be had.
    too_light
        The number of its spots below the machine's minimum MU.
    phases
        The verdict in each CT phase, if there are several. This one is then the worst of them.
    ceilings
        The default goals that limit what any other goal may buy.
    why_estimated
        If it rests on estimates: the cause, and the cure.
    premises
        What its doses take for granted about the patient.
    """

    uncertainty: Uncertainty
    goals: Sequence[GoalResult] = ()
    default_goals: Sequence[GoalResult] = ()
    clinical: ClinicalTest | None = None
    extremes: Sequence[Extreme] = ()
    too_light: int = 0
    phases: Sequence["Verdict"] = ()
    ceilings: Collection[Goal] = ()
    why_estimated: str = ""
    premises: Sequence[Premise] = ()

    @property
    def errors_in_words(self) -> str:
        in_phases = f" in each of {len(self.phases)} CT phases" if self.phases else ""
        return self.uncertainty.in_words + in_phases

    @property
    def estimated(self) -> bool:
        """Whether any of it rests on estimated doses."""
        if self.clinical and self.clinical.estimated:
            return True
        return any(result.estimated for result in (*self.goals, *self.default_goals))

    @property
    def in_doubt(self) -> bool:
        """Whether the user has yet to settle some of the patient's physics."""
        return not all(premise.settled for premise in self.premises)

    @property
    def goals_met(self) -> bool | None:
        """Whether it meets every limit; None with no goals, or if some could not be scored."""
        return all_met(self.goals) if self.goals else None

    @property
    def mandatory(self) -> Count:
        return Count.of(result for result in self.goals if result.goal.mandatory)

    @property
    def other(self) -> Count:
        return Count.of(result for result in self.goals if not result.goal.mandatory)

    @property
    def default(self) -> Count:
        return Count.of(self.default_goals)

    @property
    def test(self) -> Count:
        """The clinical test, of the targets that no goal of the sheet tests under errors.

        Other errors than the test's own can fail it, but cannot pass it.
        """
        if self.clinical is None:
            return Count(0, 0, 1)
        covered = self.clinical.covered[~self.clinical.replaced]
        if not covered.size:
            return Count(0, 0, 0)
        if not covered.all():
            return Count(0, 1, 0)
        return Count(1, 0, 0) if self.uncertainty.is_clinical else Count(0, 0, 1)

    @property
    def over_ceiling(self) -> bool:
        """Whether some voxel has more dose than any goal may buy."""
        return any(r.met is False and r.goal in self.ceilings for r in self.default_goals)

    @property
    def stray_hot_spot(self) -> bool:
        """Whether a voxel is above the ceiling where no default goal watches, as without them."""
        allowed = max([CEILING_PERCENT, *(result.limit or 0 for result in self.default_goals)])
        hottest = (e.percent for e in self.extremes if (e.kind, e.under) == (HOTTEST, "nominal"))
        return not self.over_ceiling and any(percent > allowed + 1e-6 for percent in hottest)

    @property
    def outcome(self) -> str:
        """One of `OUTCOMES`.

        The mandatory limits decide. A sheet that marks none decides by all its limits, and with no
        sheet the clinical test and the default goals do. Any other miss is left for review,
        and so is a plan that would pass on estimates or on unsettled physics.
        """
        every = [self.mandatory, self.other, self.default, self.test]
        if any(self.mandatory):
            deciding = [self.mandatory]
        elif any(self.other):
            deciding = [self.other]
        else:
            deciding = [self.default, self.test]
        if self.over_ceiling or any(count.missed for count in deciding):
            return FAIL
        if any(count.unchecked for count in deciding):
            return INCOMPLETE
        if self.too_light or self.stray_hot_spot or any(count.missed for count in every):
            return REVIEW
        if any(count.unchecked for count in every):
            return INCOMPLETE
        return REVIEW if self.estimated or self.in_doubt else PASS

    def shortfall(self, priorities: Sequence[float]) -> tuple[int, ...]:
        """What plans are ranked by, the weightiest first. Less is better."""
        others = [result for result in self.goals if not result.goal.mandatory]
        by_priority = (
            Count.of(result for result in others if result.goal.priority == priority).unmet
            for priority in priorities
        )
        test = self.test.missed, self.test.unchecked
        rest = *test, self.default.unmet, self.stray_hot_spot, self.too_light > 0
        return self.mandatory.unmet, self.over_ceiling, *by_priority, *rest

    def as_dict(self) -> dict[str, Any]:
        counts = {"mandatory": self.mandatory, "other": self.other, "default": self.default}
        found: dict[str, Any] = {"outcome": self.outcome, "errors": self.errors_in_words}
        found["why_estimated"] = self.why_estimated
        found["physics"] = [asdict(premise) for premise in self.premises]
        return found | {name: count._asdict() for name, count in counts.items()}


def ranks_of(verdicts: Sequence[Verdict]) -> list[int]:
    """From 1 for the best. Plans that stand alike share a rank."""
    priorities = sorted({result.goal.priority for each in verdicts for result in each.goals})
    shortfalls = [verdict.shortfall(priorities) for verdict in verdicts]
    return [1 + sum(other < ours for other in shortfalls) for ours in shortfalls]

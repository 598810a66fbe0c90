"""The errors of the paper's figures, and how each one's dose is had."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..model.case import Case
from ..model.error_sets import NEGLIGIBLE, USUAL_SIZE, Error, ErrorSet, paper_errors
from .doses import Doses


@dataclass(frozen=True)
class ScoredError:
    """An error on one case, with its name there.

    Among the errors of several CT phases it names its `phase`, counted from 1. A phase with no
    error counts as one too. Among plans on several cases, it is `estimated` if it is for any plan,
    and `calculated_for` has the places of the other plans.
    """

    error: Error
    name: str = field(default="", compare=False)
    estimated: bool = field(default=False, compare=False)
    phase: int | None = None
    calculated_for: frozenset[int] = field(default=frozenset(), compare=False)

    @classmethod
    def of(cls, doses: Doses, error: Error) -> "ScoredError":
        return cls(error, doses.case.label_of(error), not doses.model.is_exact(error))

    @property
    def label(self) -> str:
        if self.kind == "phase":
            return f"phase {self.phase}"
        return f"phase {self.phase}, {self.name}" if self.phase else self.name

    @property
    def kind(self) -> str:
        return "phase" if self.phase and self.error == Error() else kind_of(self.error)

    def estimated_for(self, plan: int | None) -> bool:
        """For one plan; None stands for any."""
        return self.estimated and plan not in self.calculated_for


def plain(errors: Iterable[ScoredError]) -> ErrorSet:
    return ErrorSet.of(each.error for each in errors)


def kind_of(error: Error) -> str:
    """ "setup", "range", or "other" for combined errors and those of unknown size."""
    moves = [abs(size) >= NEGLIGIBLE for size in error.sizes]
    shifted, ranged = any(moves[:3]), any(moves[3:])
    if shifted == ranged:
        return "other"
    return "setup" if shifted else "range"


def errors_to_score(case: Case, like: Case, sizes: tuple[float | None, float | None]) -> ErrorSet:
    """The case's scenarios. A size in mm or % that is given, or a missing kind, adds the paper's.

    A case with no scenarios takes the errors of `like`, which is another of its phases.
    """
    known = list(case.scenario_errors)
    if not known:
        # The warp cannot estimate a range error that is given in mm.
        known = [
            error._replace(range_mm=0.0)
            for error in like.scenario_errors
            if error.scenario is None and abs(error.range_mm) < NEGLIGIBLE
        ]
    errors = []
    for kind, size, unit in (("range", sizes[1], (0, 1)), ("setup", sizes[0], (1, 0))):
        of_kind = [error for error in known if kind_of(error) == kind]
        if size is not None or not of_kind:
            scaled = paper_errors(*unit).rows() * (USUAL_SIZE if size is None else size)
            of_kind = list(ErrorSet.from_rows(scaled))
        errors += of_kind
    return ErrorSet.of([*errors, *(error for error in known if kind_of(error) == "other")])

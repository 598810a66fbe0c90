"""Which errors decide a plan's goals, and which goals are lost before all errors are known."""

from itertools import chain, zip_longest

from ..model.error_sets import Error, ErrorSet
from ..model.goals.metrics import Tally, quantity_for
from .checklist import Checklist
from .doses import Dose
from .verdict import Verdict


def deciding_first(verdict: Verdict) -> ErrorSet:
    """The verdict's errors: each goal's worst, then each one's second worst, and so on."""
    rankings = []
    for result in sorted((*verdict.goals, *verdict.default_goals), key=lambda r: r.goal.priority):
        values, highest_first = result.by_error, result.goal.criterion.sign > 0
        rankings.append(sorted(values, key=values.__getitem__, reverse=highest_first))
    errors = verdict.uncertainty.errors
    in_turn = (error for error in chain(*zip_longest(*rankings), errors) if error in errors.errors)
    return ErrorSet.of(dict.fromkeys(in_turn))


class Misses:
    """Follows one plan's limits through its doses. No further error can mend one that is missed."""

    def __init__(self, checklist: Checklist) -> None:
        self._phases, self._errors_of = checklist.phases, checklist.errors_of
        self._open = [
            [
                Tally(metric)
                for metric in checklist.metrics(phase)
                if metric.criterion.limit is not None and not metric.goal.share
            ]
            for phase in range(len(checklist.phases))
        ]

    def after(self, phase: int, error: Error, dose: Dose) -> list[str]:
        """A sentence for each limit that this error is the first to break. Start with no error."""
        sentences = []
        for tally in list(self._open[phase]):
            metric = tally.metric
            if error in self._errors_of(metric.goal).errors:
                quantity = quantity_for(self._phases[phase], metric.goal)
                tally.add(error, dose.at(metric.voxels, 0, quantity=quantity))
                if metric.criterion.margin(tally.value) < 0:
                    self._open[phase].remove(tally)
                    sentences.append(
                        f"{metric.goal} is missed: {tally.value:.2f} with {error.label}."
                    )
        return sentences

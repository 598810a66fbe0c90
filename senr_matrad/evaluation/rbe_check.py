"""The organs' limits that a plan meets with a constant RBE, and would miss with McNamara's."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

from ..model.case import Case
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.goals.goal import Goal
from ..model.goals.metrics import Metric
from ..model.goals.results import GoalResult, in_worst_phase, worst_of
from ..model.goals.targets import targets_of
from ..model.quantity import LET
from .checklist import Checklist
from .doses import Doses
from .goals import GoalScores
from .verdict import Verdict

MODEL = "MCN"


class RbeMiss(NamedTuple):
    """One goal's results, under the same errors."""

    constant: GoalResult
    variable: GoalResult

    def as_dict(self) -> dict[str, Any]:
        found = self.constant.as_dict()
        return {
            **{name: found[name] for name in ("structure", "goal", "under", "unit", "value")},
            "mcnamara_value": self.variable.value,
            "estimated": self.constant.estimated or self.variable.estimated,
        }


def can_be_checked(case: Case) -> bool:
    """Whether it is a case of protons at a constant RBE, with all that the model needs."""
    is_protons = getattr(case.source, "radiation_mode", "protons") == "protons"
    has_data = LET in case.parts and case.alpha_x is not None
    return is_protons and has_data and case.weighted_dose.is_linear


def rbe_misses(
    checklist: Checklist, doses: Sequence[Doses], verdicts: Sequence[Verdict]
) -> list[list[RbeMiss]]:
    """For each plan. `doses` are by `MODEL` in each CT phase, and `verdicts` by a constant RBE."""
    by_phase = {k + 1: _scored(checklist, k, doses[k]) for k in checklist.order}
    found = []
    for plan, verdict in enumerate(verdicts):
        by_row: dict[Goal, list[GoalResult]] = {}
        for same in zip(*(results[plan] for results in by_phase.values()), strict=True):
            worst = in_worst_phase(dict(zip(by_phase, same, strict=True)))
            by_row.setdefault(worst.goal.written or worst.goal, []).append(worst)
        met = (result for result in verdict.goals if result.met and result.goal in by_row)
        pairs = (RbeMiss(result, worst_of(by_row[result.goal])) for result in met)
        found.append([pair for pair in pairs if pair.variable.met is False])
    return found


def _scored(checklist: Checklist, phase: int, doses: Doses) -> list[list[GoalResult]]:
    metrics = [metric for metric in checklist.goals[phase] if _limits_an_organ(checklist, metric)]
    errors = {metric: checklist.errors_of(metric.goal) for metric in metrics}
    goals, needed = GoalScores(doses, errors), dict.fromkeys(chain(*errors.values()))
    further = ErrorSet.of(e for e in needed if e != Error() and doses.model.covers(e))
    # Most limits are nominal, and their organs are left out of the doses under errors.
    for some in (NOMINAL, further):
        if voxels := goals.voxels_under(some):
            for error, dose in zip(some, doses.under(some, voxels), strict=True):
                goals.add(error, dose)
    return goals.results(checklist.uncertainty)


def _limits_an_organ(checklist: Checklist, metric: Metric) -> bool:
    """Targets and the body are left out, since any variable RBE moves their highest dose."""
    criterion = metric.criterion
    others = {volume.place for volume in checklist.volumes[0] if volume.is_target or volume.is_body}
    is_organ = others.isdisjoint(targets_of(checklist.case, metric.place))
    is_upper_limit = criterion.limit is not None and criterion.dose_sign > 0
    return is_organ and is_upper_limit and criterion.quantity is None

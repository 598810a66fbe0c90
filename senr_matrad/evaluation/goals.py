"""How each plan, as it was saved, fares on goals in one CT phase."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.error_sets import Error, ErrorSet
from ..model.goals.metrics import Metric, Tally, quantity_for
from ..model.goals.results import GoalResult
from ..model.quantity import Quantity
from ..model.uncertainty import Uncertainty
from ..runtime.arrays import Floats, Ints
from ..runtime.memory import require_memory
from ..warp.treatments import FRESH_COUNT, FRESH_SEED, Treatments
from .doses import Dose, Doses
from .extremes import WorstVoxel

NOT_SCORED = "not scored"


class GoalScores:
    """Scores goals on doses that are added one by one, the nominal one first.

    That one must have all `quantities`. `errors` has those of the doses that each goal reads.
    """

    def __init__(self, doses: Doses, errors: Mapping[Metric, ErrorSet]) -> None:
        metrics, self._errors = list(errors), {m: set(each) for m, each in errors.items()}
        self._doses, self._metrics, self._plans = doses, metrics, range(len(doses))
        self._on = {
            m: quantity_for(doses.case, m.goal) if m.criterion.quantity else doses.quantity
            for m in metrics
        }
        self._voxels = {m: m.narrowed(doses.case).voxels for m in metrics}
        self._tallies = {m: [Tally(m) for _ in self._plans] for m in metrics}
        self._new = {
            m: [Tally(replace(m, prior=None)) for _ in self._plans] for m in metrics if m.prior
        }
        self._worst = {m: [WorstVoxel(m.criterion.dose_sign) for _ in self._plans] for m in metrics}
        self.quantities = list(self._on.values())

    def _reading(self, errors: ErrorSet) -> list[Metric]:
        return [metric for metric in self._metrics if not self._errors[metric].isdisjoint(errors)]

    def voxels_under(self, errors: ErrorSet) -> list[Ints]:
        return [self._voxels[metric] for metric in self._reading(errors)]

    def quantities_under(self, errors: ErrorSet) -> list[Quantity]:
        return [self._on[metric] for metric in self._reading(errors)]

    def add(self, error: Error, dose: Dose) -> None:
        for metric in self._reading(ErrorSet((error,))):
            for plan in self._plans:
                doses_gy = self._read(dose, metric, plan)
                at_fault = self._at_fault(metric, metric.summed(doses_gy))
                self._worst[metric][plan].offer(self._voxels[metric], at_fault, "")
                self._tallies[metric][plan].add(error, doses_gy)
                if metric.prior:
                    self._new[metric][plan].add(error, doses_gy)

    def results(self, uncertainty: Uncertainty) -> list[list[GoalResult]]:
        """For each plan and goal. One that lacks the dose of some error is not scored."""
        sampled, case = self._sampled(uncertainty), self._doses.case

        def result(plan: int, metric: Metric) -> GoalResult:
            tally = self._tallies[metric][plan]
            if metric in sampled:
                found = sampled[metric][plan]
            elif metric.goal.share or len(tally.by_error) < len(self._errors[metric]):
                return GoalResult(metric.goal, None, NOT_SCORED)
            else:
                found = GoalResult(
                    metric.goal,
                    tally.value,
                    case.label_of(tally.worst_error),
                    estimated=not all(map(self._doses.model.is_exact, tally.by_error)),
                    by_error=tally.by_error,
                    new_value=self._new[metric][plan].value if metric.prior else None,
                )
            return replace(found, position_mm=self._worst[metric][plan].position_mm(case))

        return [[result(plan, metric) for metric in self._metrics] for plan in self._plans]

    def _at_fault(self, metric: Metric, doses_gy: Floats) -> Floats:
        """A CI reads the whole body, but only dose outside its structure can make it too high."""
        if metric.criterion.kind != "CI" or metric.criterion.dose_sign < 0:
            return doses_gy
        inside = np.isin(metric.voxels, self._doses.case.structures[metric.place].voxels)
        return np.where(inside, 0, doses_gy)

    def _read(self, dose: Dose, metric: Metric, plan: int) -> Floats:
        return dose.at(self._voxels[metric], plan, quantity=self._on[metric])

    def _sampled(self, uncertainty: Uncertainty) -> dict[Metric, list[GoalResult]]:
        metrics = [metric for metric in self._metrics if metric.goal.share]
        if not metrics or (doses := self._doses.for_samples()) is None:
            return {}
        treatments = Treatments.of(uncertainty, doses.case.fractions)
        within = [self._voxels[metric] for metric in metrics]
        size = 16 * len(treatments.nodes) * len(self._plans) * sum(each.size for each in within)
        require_memory(size, "Scoring the probability goals")
        nodes = list(doses.under(treatments.nodes, within, [self._on[m] for m in metrics]))
        mixtures = treatments.mixtures(FRESH_COUNT, FRESH_SEED)
        estimated = not all(map(doses.model.is_exact, treatments.nodes))

        def result(metric: Metric, plan: int) -> GoalResult:
            doses_gy = np.array([self._read(dose, metric, plan) for dose in nodes])
            found = metric.in_treatments(metric.mixed_values(mixtures, doses_gy))
            return replace(found, estimated=estimated)

        return {metric: [result(metric, plan) for plan in self._plans] for metric in metrics}

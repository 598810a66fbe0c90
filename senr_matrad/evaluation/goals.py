"""How each plan, as it was saved, fares on a sheet of goals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.error_sets import sizes_for
from ..model.goal_metrics import Metric, Tally
from ..model.settings import Settings
from ..runtime.arrays import Ints
from ..runtime.memory import require_memory
from ..warp.treatments import FRESH_COUNT, FRESH_SEED, Treatments
from .doses import Dose, Doses
from .errors import Error

Record = dict[str, Any]


class GoalScores:
    """Takes the doses under the errors of the clinical test, the nominal dose first."""

    def __init__(self, doses: Doses, metrics: Sequence[Metric], settings: Settings) -> None:
        self._doses, self._metrics, self._plans = doses, metrics, range(len(doses))
        self._sizes = sizes_for(doses.case, settings.setup_mm, settings.range_percent)
        self._random_mm = settings.random_setup_mm or 0
        self._tallies = {m: [Tally(m) for _ in self._plans] for m in metrics if not m.goal.share}

    @property
    def robust_voxels(self) -> list[Ints]:
        """Where `add` reads a dose under an error."""
        return [metric.voxels for metric in self._tallies if metric.goal.under != "nominal"]

    def add(self, error: Error | None, dose: Dose) -> None:
        for metric, tallies in self._tallies.items():
            if error is None or metric.goal.under != "nominal":
                for plan, tally in enumerate(tallies):
                    tally.add(dose.at(metric.voxels, plan), error.label if error else "nominal")

    def records(self, errors: Sequence[Error] | None) -> list[list[Record]]:
        """Each plan's record for each goal. `errors` were added; None if they could not be had."""
        estimated, sampled = any(error.estimated for error in errors or ()), self._sampled()

        def record(plan: int, metric: Metric) -> Record:
            if metric in sampled:
                return sampled[metric][plan] | {"estimated": True}
            nominal = metric.goal.under == "nominal"
            if metric.goal.share or (errors is None and any(self._sizes) and not nominal):
                return metric.record_of(None, "not scored") | {"estimated": False}
            return self._tallies[metric][plan].record() | {"estimated": estimated and not nominal}

        return [[record(plan, metric) for metric in self._metrics] for plan in self._plans]

    def _sampled(self) -> dict[Metric, list[Record]]:
        metrics = [metric for metric in self._metrics if metric.goal.share]
        if not (metrics and self._doses.can_estimate):
            return {}
        treatments = Treatments(*self._sizes, self._random_mm, self._doses.case.fractions)
        within = [metric.voxels for metric in metrics]
        size = 16 * len(treatments.nodes) * len(self._plans) * sum(each.size for each in within)
        require_memory(size, "Scoring the probability goals")
        nodes = list(self._doses.estimated(treatments.nodes, within, sampled=True))
        mixtures = treatments.mixtures(FRESH_COUNT, FRESH_SEED)

        def record(metric: Metric, plan: int) -> Record:
            doses_gy = np.array([dose.at(metric.voxels, plan) for dose in nodes])
            return metric.sampled_record(metric.mixed_values(mixtures, doses_gy))

        return {metric: [record(metric, plan) for plan in self._plans] for metric in metrics}

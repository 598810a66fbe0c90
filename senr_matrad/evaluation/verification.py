"""A plan's estimated dose under errors, beside the dose that an engine calculated."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.goals.metrics import dose_at
from ..model.goals.results import Comparison, GoalResult, as_dicts
from ..runtime.arrays import Floats
from .checklist import Checklist
from .doses import Dose
from .noise import calm_verdict, without_noise
from .verdict import Verdict

# Of each target, in % of its prescription. The voxel-wise ones are over all errors.
SUMMARY = {
    "nominal_mean": "Mean, no error",
    "nominal_d95": "D95, no error",
    "nominal_d2_minus_d98": "D2 minus D98, no error",
    "lowest_d95": "Lowest D95",
    "voxelwise_min_d98": "Voxel-wise minimum D98",
    "voxelwise_max_d2": "Voxel-wise maximum D2",
}
_AGREED_POINTS = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class EstimateAndTruth:
    """Each target's D95 under each error, estimated and true. An estimate may be NaN."""

    errors: ErrorSet  # the first is no error
    targets: Sequence[str]
    estimated_percent: Floats  # this and the next three are (errors, targets)
    true_percent: Floats
    rms_gy: Floats
    noise_percent: Floats  # the standard error of `true_percent`
    summary: Floats  # (estimated, true and its noise; SUMMARY; targets)
    verdict: Verdict  # on the true doses
    unit: str
    is_estimate: bool  # false if the plan's own doses were calculated too
    runs: Sequence[Mapping[str, Any]] = ()  # of Monte Carlo, one for each error
    nominal_note: str = ""  # why the doses differ with no error, if they do
    beam_note: str = ""  # why errors of single beams were not left to the engine, if they were not

    @property
    def largest_miss(self) -> float:
        """The largest difference in D95, in % of prescription."""
        return float(np.nanmax(np.abs(self.estimated_percent - self.true_percent)))

    @property
    def nominal_miss(self) -> float:
        """The largest difference in mean dose or D95 with no error, if it is more than noise."""
        estimated, true, noise = self.summary[:, :2]
        misses = np.abs(estimated - true)
        return float(misses.max(initial=0, where=misses > _AGREED_POINTS + 2 * noise))

    def as_dict(self) -> dict[str, Any]:
        """Every figure, in types that JSON can hold."""
        labels = [error.label for error in self.errors]
        rows = [
            {
                "target": target,
                "error": label,
                "estimated_d95_percent": _plain(self.estimated_percent[i, j]),
                "true_d95_percent": float(self.true_percent[i, j]),
                "true_d95_noise": float(self.noise_percent[i, j]),
                "rms_gy": _plain(self.rms_gy[i, j]),
            }
            for j, target in enumerate(self.targets)
            for i, label in enumerate(labels)
        ]
        kinds = ("estimated_percent", "true_percent", "true_noise")
        summary = [
            {"target": target, "figure": figure}
            | dict(zip(kinds, map(_plain, self.summary[:, k, j]), strict=True))
            for j, target in enumerate(self.targets)
            for k, figure in enumerate(SUMMARY)
        ]
        return {
            "format_version": 1,
            "verdict": self.verdict.as_dict(),
            "extremes": list(map(asdict, self.verdict.extremes)),
            "largest_miss": self.largest_miss,
            "nominal_note": self.nominal_note,
            "beam_note": self.beam_note,
            "summary": summary,
            "rows": rows,
            "goals": as_dicts(self.verdict.goals),
            "goals_met": self.verdict.goals_met,
            "default_goals": as_dicts(self.verdict.default_goals),
            "runs": [
                {"error": label, **run} for label, run in zip(labels, self.runs, strict=False)
            ],
        }


def _plain(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


class TargetDoses:
    """Watches an assessment of one plan, or of its noisy copies, and keeps the targets' doses."""

    def __init__(self, checklist: Checklist, copies: int = 1) -> None:
        self.targets = [
            (phase, place, volume)
            for phase, volumes in enumerate(checklist.volumes)
            for place, volume in enumerate(volumes)
            if volume.prescription_gy is not None
        ]
        self.errors, self._copies = NOMINAL + checklist.uncertainty.errors, copies
        self._doses_gy: list[dict[Error, Floats]] = [{} for _ in self.targets]

    def __call__(self, phase: int, error: Error, dose: Dose) -> None:
        for (k, _, volume), kept in zip(self.targets, self._doses_gy, strict=True):
            if k == phase:
                kept[error] = np.array([dose.at(volume.voxels, n) for n in range(self._copies)])

    def of(self, target: int) -> Floats:
        """Shape (copies, errors, voxels), with NaN under an error whose dose could not be had."""
        kept = self._doses_gy[target]
        unknown = np.full(kept[Error()].shape, np.nan)
        return np.stack([kept.get(error, unknown) for error in self.errors], axis=1)


def verification(
    checklist: Checklist,
    estimate: Verdict,
    estimated: TargetDoses,
    copies: Sequence[Verdict],
    true: TargetDoses,
) -> EstimateAndTruth:
    """Two assessments of one plan side by side: on its usual model, and on an engine's copies."""
    names, figures, rms_gy, count = [], [], [], len(true.errors)
    for k, (phase, place, volume) in enumerate(true.targets):
        names.append(", ".join(filter(None, (volume.name, checklist.case.phase_name(phase)))))
        guess_gy, true_gy = estimated.of(k), true.of(k)
        (guessed,) = _figures(guess_gy, [estimate], phase, place)
        measured, noise = without_noise(_figures(true_gy, copies, phase, place))
        # The lowest D95 is copied from its row so that the two agree, though noise biases it low.
        row, lowest = count + list(SUMMARY).index("lowest_d95"), measured[:count].argmin()
        measured[row], noise[row] = measured[lowest], noise[lowest]
        figures.append(100 * np.array([guessed, measured, noise]) / volume.prescribed_gy)
        squares = without_noise(np.mean((true_gy - guess_gy) ** 2, axis=2))[0]
        rms_gy.append(np.sqrt(np.maximum(squares, 0)))
    values, verdict = np.stack(figures, axis=-1), calm_verdict(copies)
    return EstimateAndTruth(
        errors=true.errors,
        is_estimate=estimate.estimated or estimate.clinical is None,
        targets=names,
        estimated_percent=values[0, :count],
        true_percent=values[1, :count],
        rms_gy=np.transpose(rms_gy),
        noise_percent=values[2, :count],
        summary=values[:, count:],
        verdict=replace(
            verdict,
            goals=tuple(map(_beside, verdict.goals, estimate.goals)),
            default_goals=tuple(map(_beside, verdict.default_goals, estimate.default_goals)),
        ),
        unit=checklist.case.weighted_dose.unit,
    )


def _beside(true: GoalResult, estimate: GoalResult) -> GoalResult:
    comparison = replace(true.comparison or Comparison(), estimated_value=estimate.value)
    return replace(true, comparison=comparison)


def _figures(doses_gy: Floats, verdicts: Sequence[Verdict], phase: int, place: int) -> Floats:
    """For each copy of one target's doses: each error's D95, and then the `SUMMARY`, in Gy."""
    found = []
    for doses, verdict in zip(doses_gy, verdicts, strict=True):
        test = (verdict.phases[phase] if verdict.phases else verdict).clinical
        voxelwise = (test.min_d98_gy[place], test.max_d2_gy[place]) if test else (np.nan, np.nan)
        d95, spread = dose_at(doses, 95), dose_at(doses[0], 2) - dose_at(doses[0], 98)
        found.append([*d95, doses[0].mean(), d95[0], spread, d95.min(), *voxelwise])
    return np.array(found)

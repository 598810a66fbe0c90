"""Score plans on a case: nominal, under each error, in the stress test and under random errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ..errors import recording, warn
from ..model.case import Case
from ..model.error_sets import ErrorSet, errors_of
from ..model.goals.matching import metrics_of, prescriptions_for, resolution_of
from ..model.goals.metrics import Metric
from ..model.goals.resolution import Resolution
from ..model.settings import Settings
from ..planning.problem.start import checked_weights
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.progress import bar, heartbeat
from .clinical import Examination
from .coverage import sampled, stress_test
from .doses import Doses
from .errors import ScoredError, errors_to_score
from .goals import GoalScores, defaults_by_phase, left_out
from .let import let_quantities, let_scores
from .metrics import DVH_BINS, METRICS, Volume, measure, volumes_by_phase
from .normalisation import scales_for
from .phases import phases_of, worst_over
from .rbe_models import checked_model, scored_dose
from .scores import Scores
from .views import WorstDoses

_D95 = METRICS.index("d95_gy")


def assess(
    case: Case,
    plans: Mapping[str, ArrayLike],
    *,
    corrections: Mapping[str, Floats | None] | None = None,
    normalize: bool = True,
    settings: Settings | None = None,
    rbe_model: str | None = None,
    samples: int = 0,
    brief: bool = False,
    pictures: bool = True,
    progress: bool = False,
) -> Scores:
    """Evaluate named weights in every phase, by the goals and the errors of `settings`.

    `brief` leaves out the clinical test, the stress test, LET and the `pictures`.
    """
    settings, rbe_model = settings or Settings(), checked_model(rbe_model)
    with threads.using(), recording() as notes, heartbeat("Evaluating", progress):
        sheet = resolution_of(case, settings)
        case, goals = sheet.case, sheet.goals
        phases = phases_of(case)
        prescribed = prescriptions_for(phases[0], goals)
        metrics = [metrics_of(phase, goals, prescribed) for phase in phases]
        ours: list[list[Metric]] = [[] for _ in phases]
        if settings.default_goals and not brief:
            ours = defaults_by_phase(phases, metrics, prescribed)
        metrics = [[*theirs, *own] for theirs, own in zip(metrics, ours, strict=True)]
        volumes = volumes_by_phase(phases, prescribed)
        weights = [checked_weights(w, case.n_spots, f"Plan {name!r}") for name, w in plans.items()]
        added = _correction_rows(case, {name: (corrections or {}).get(name) for name in plans})

        first = case.optimized_phases[0]
        order = [first, *(k for k in range(case.n_phases) if k != first)]
        # A phase without scenarios is scored under the errors of one that has them.
        leading = next((phases[k] for k in order if phases[k].scenarios), phases[first])
        job = _Job(tuple(plans), settings, leading, normalize, samples, brief, pictures, progress)
        found: list[Scores] = []
        for k in order:
            doses = Doses(phases[k], np.array(weights), added, scored_dose(phases[k], rbe_model))
            number, like = k + 1 if case.phases else None, found[0] if found else None
            found.append(job.scores(doses, volumes[k], metrics[k], number, like))
        result = worst_over(found, metrics[first]) if case.phases else found[0]
        result = _defaults_apart(result, left_out(phases[first], ours[first], prescribed))
        result = _with_every_row(result, sheet)
    return replace(result, rbe_model=rbe_model, notes=tuple(dict.fromkeys(notes)))


def _defaults_apart(result: Scores, unreached: Sequence[int]) -> Scores:
    """Move the last goals to `default_goals`. `unreached` has a count of voxels for each."""
    if not (count := len(unreached)):
        return result
    return replace(
        result,
        goals=[records[:-count] for records in result.goals],
        default_goals=[
            [r | {"unreached_voxels": n} for r, n in zip(records[-count:], unreached, strict=True)]
            for records in result.goals
        ],
        phases=tuple(_defaults_apart(own, unreached) for own in result.phases),
    )


def _with_every_row(result: Scores, sheet: Resolution) -> Scores:
    return replace(
        result,
        goals=[sheet.records(records) for records in result.goals],
        phases=tuple(_with_every_row(own, sheet) for own in result.phases),
    )


def _correction_rows(case: Case, corrections: Mapping[str, Floats | None]) -> Floats | None:
    if not (refined := [name for name, each in corrections.items() if each is not None]):
        return None
    if case.phases:
        warn(
            f"The correction of the refined plan {refined[0]!r} holds for one CT phase alone, so "
            "plans are scored without it. Evaluate it on the case on which it was refined."
        )
        return None
    return np.array([np.zeros(case.grid.size) if c is None else c for c in corrections.values()])


@dataclass(frozen=True)
class _Job:
    """The choices of one evaluation. `leading` is the phase whose scenarios size the errors."""

    plans: tuple[str, ...]
    settings: Settings
    leading: Case
    normalize: bool
    samples: int
    brief: bool
    pictures: bool
    progress: bool

    def scores(
        self,
        doses: Doses,
        volumes: Sequence[Volume],
        metrics: Sequence[Metric],
        phase: int | None,
        like: Scores | None,
    ) -> Scores:
        """Score one phase. `like` is a phase already scored, whose scales and DVH axis it takes."""
        case, given = doses.case, (self.settings.setup_mm, self.settings.range_percent)
        sizes = self.leading.error_sizes(*given)
        goals = GoalScores(doses, metrics, sizes, self.settings.random_setup_mm or 0)
        let = [] if self.brief else let_quantities(case, volumes[0])
        nominal = doses.nominal([case.weighted_dose, *let, *goals.quantities])
        if like is not None:
            scales, axis_gy = like.scales, like.dvh_axis_gy
        else:
            scales = np.ones(len(doses))
            if self.normalize:
                scales = scales_for(nominal, case.weighted_dose, self.plans, volumes[0])
            top_gy = max(nominal.on_grid(*each).max() for each in enumerate(scales))
            axis_gy = np.linspace(0, 1.15 * max(top_gy, volumes[0].prescribed_gy), DVH_BINS)

        errors = errors_to_score(case, self.leading, *given)
        errors = [error for error in errors if not error.estimated or doses.can_estimate]
        values = np.empty((len(doses), len(errors) + 1, len(volumes), len(METRICS)))
        dvhs = np.empty((*values.shape[:3], DVH_BINS))
        kept = WorstDoses(case, volumes, scales, phase, let)
        error_set = self.settings.error_set or "combined"
        tested = errors_of(error_set, *sizes)
        if self.settings.errors is not None:
            error_set, tested = "listed", ErrorSet.from_rows(self.settings.errors)
            sizes = tested.largest_shift_mm, tested.largest_range_percent
        exam = None if self.brief else Examination(doses, volumes, goals, error_set, tested, sizes)
        every: list[ScoredError | None] = [None, *errors]
        each = chain([nominal], doses.under(errors, also=goals.robust_quantities))
        with bar("Evaluating", len(every), self.progress, unit=" scenario") as shown:
            for scenario, (error, dose) in enumerate(zip(every, each, strict=True)):
                for plan, scale in enumerate(scales):
                    for place, volume in enumerate(volumes):
                        doses_gy = dose.at(volume.voxels, plan, scale, zeros=False)
                        at = plan, scenario, place
                        values[at], dvhs[at] = measure(doses_gy, volume, axis_gy)
                if exam is not None:
                    exam.offer(error, dose)
                    kept.offer(error, dose, values[:, scenario, :, _D95])
                shown.update()

        paths = case.source.paths if case.source else ()
        result = Scores(
            title=paths[0].absolute().name if paths else "Case",
            unit=doses.quantity.unit,
            variable_rbe=not doses.quantity.is_linear,
            plans=self.plans,
            normalized=self.normalize,
            scales=scales,
            volumes=tuple(volumes),
            errors=tuple(errors),
            values=values,
            dvh_axis_gy=axis_gy,
            dvh_percent=dvhs,
            phase=phase,
            let=let_scores(nominal, let, volumes, scales) if let else None,
            inputs=case.inputs,
        )
        if exam is not None:
            stress, test = stress_test(doses, result), exam.finish()
            records = goals.records(test.errors if test else None)
            lowest_gy = test.lowest_gy if test else ()
            views = kept.views(lowest_gy, with_spots=like is None) if self.pictures else None
            result = replace(result, stress=stress, views=views, clinical=test, goals=records)
        if self.samples > 0 and doses.can_estimate:
            usual = errors_to_score(self.leading, self.leading, *given)
            bounds = ErrorSet.of(error.sizes for error in usual)
            samples = sampled(doses, result, bounds, self.samples, self.progress)
            result = replace(result, samples=samples)
        return result

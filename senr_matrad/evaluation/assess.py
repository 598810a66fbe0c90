"""Score plans on a case: nominal, under each error, in the stress test and under random errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ..errors import recording
from ..model.case import Case
from ..model.goal_metrics import metrics_of
from ..model.settings import Settings
from ..planning import start
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.progress import bar
from .clinical import Examination
from .coverage import sampled, stress_test
from .doses import Doses
from .errors import errors_to_score
from .goals import GoalScores
from .metrics import DVH_BINS, METRICS, measure, volumes_of
from .normalisation import scales_for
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
    samples: int = 0,
    brief: bool = False,
    progress: bool = False,
) -> Scores:
    """Evaluate named weights, by the goals and the errors of `settings`.

    `brief` leaves out the clinical test, the stress test and the pictures.
    """
    settings = settings or Settings()
    with threads.using(), recording() as notes:
        goals = settings.goals or ()
        metrics, volumes = metrics_of(case, goals) if goals else [], volumes_of(case, goals)
        weights = [checked_weights(case, each, name) for name, each in plans.items()]
        added = _stacked(case, [(corrections or {}).get(name) for name in plans])
        doses = Doses(case, np.array(weights), added)
        nominal = doses.nominal
        scales = scales_for(nominal, list(plans), volumes[0]) if normalize else np.ones(len(plans))
        top_gy = max(nominal.on_grid(plan, scale).max() for plan, scale in enumerate(scales))
        errors = errors_to_score(case, settings.setup_mm, settings.range_percent)
        errors = [error for error in errors if not error.estimated or doses.can_estimate]

        axis_gy = np.linspace(0, 1.15 * max(top_gy, volumes[0].prescribed_gy), DVH_BINS)
        values = np.empty((len(plans), len(errors) + 1, len(volumes), len(METRICS)))
        dvhs = np.empty((*values.shape[:3], DVH_BINS))
        targets = sum(volume.prescription_gy is not None for volume in volumes)
        kept, scored = WorstDoses(case, volumes, scales), GoalScores(doses, metrics, settings)
        examination = None if brief else Examination(doses, volumes, scored, settings)
        each = chain([(None, nominal)], zip(errors, doses.under(errors), strict=True))
        with bar("Evaluating", len(errors) + 1, progress, unit=" scenario") as shown:
            for scenario, (error, dose) in enumerate(each):
                for plan, scale in enumerate(scales):
                    for place, volume in enumerate(volumes):
                        doses_gy = dose.at(volume.voxels, plan, scale, zeros=False)
                        at = plan, scenario, place
                        values[at], dvhs[at] = measure(doses_gy, volume, axis_gy)
                if examination is not None:
                    examination.offer(error, dose)
                    kept.offer(error, dose, values[:, scenario, :targets, _D95])
                shown.update()

        paths = case.source.paths if case.source else ()
        result = Scores(
            title=paths[0].absolute().name if paths else "Case",
            unit="Gy" if case.rbe == 1 else "Gy(RBE)",
            plans=tuple(plans),
            normalized=normalize,
            scales=scales,
            volumes=tuple(volumes),
            errors=tuple(errors),
            values=values,
            dvh_axis_gy=axis_gy,
            dvh_percent=dvhs,
            inputs=tuple(paths),
        )
        if examination is not None:
            stress, test = stress_test(doses, result), examination.finish()
            records = scored.records(test.errors if test else None)
            views = kept.views(test.lowest_gy if test else ())
            result = replace(result, stress=stress, views=views, clinical=test, goals=records)
        if samples > 0 and doses.can_estimate:
            result = replace(result, samples=sampled(doses, result, samples, progress))
    return replace(result, notes=tuple(dict.fromkeys(notes)))


def checked_weights(case: Case, given: ArrayLike, name: str) -> Floats:
    return start.checked_weights(given, case.n_spots, f"Plan {name!r}")


def _stacked(case: Case, corrections: Sequence[Floats | None]) -> Floats | None:
    if all(each is None for each in corrections):
        return None
    return np.array([np.zeros(case.grid.size) if each is None else each for each in corrections])

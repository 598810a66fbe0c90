"""The targets' coverage under growing range errors, and under errors drawn at random."""

import numpy as np

from ..model.error_sets import ErrorSet, paper_errors
from ..runtime.arrays import Floats
from ..runtime.progress import bar
from ..warp.treatments import FRESH_SEED, systematic_errors
from .doses import Doses
from .errors import ScoredError, plain
from .metrics import METRICS, d95_of, measure
from .scores import Samples, Scores, Stress

STRESS_PERCENT = np.arange(0, 4.25, 0.5)


def stress_test(doses: Doses, result: Scores) -> Stress | None:
    """None if no range error has a scenario or an estimate. Those in `result` are reused."""
    targets = result.targets
    pairs = {}
    for size in STRESS_PERCENT[1:]:
        if all(map(doses.model.covers, both := paper_errors(0, size))):
            pairs[size] = [ScoredError.of(doses, error) for error in both]
    if not pairs:
        return None
    scored: dict[ScoredError, Floats] = {
        error: result.values[:, scenario, : len(targets)]
        for scenario, error in enumerate(result.errors, start=1)
    }
    missing = [error for pair in pairs.values() for error in pair if error not in scored]
    found = doses.under(plain(missing), [target.voxels for target in targets])
    for error, dose in zip(missing, found, strict=True):
        scored[error] = np.array(
            [
                [measure(dose.at(t.voxels, plan, scale), t, np.empty(0))[0] for t in targets]
                for plan, scale in enumerate(result.scales)
            ]
        )
    worse = [np.minimum(scored[low], scored[high]) for low, high in pairs.values()]
    values = np.stack([result.values[:, 0, : len(targets)], *worse], axis=1)
    prescribed = np.array([target.prescription_gy for target in targets])
    estimated = [False, *(any(error.estimated for error in pair) for pair in pairs.values())]
    return Stress(
        sizes_percent=np.array([0, *pairs]),
        estimated=np.tile(estimated, (len(doses), 1)),
        v100_percent=values[..., METRICS.index("v100_percent")],
        d95_percent=100 * values[..., METRICS.index("d95_gy")] / prescribed,
    )


def sampled(doses: Doses, result: Scores, errors: ErrorSet, count: int, progress: bool) -> Samples:
    """Normal errors, with the largest size of each kind in `errors` as two standard deviations."""
    setup_mm, percent = float(np.abs(errors.shifts_mm).max(initial=0)), errors.largest_range_percent
    drawn = systematic_errors(setup_mm, percent, count, FRESH_SEED)
    within = [target.voxels for target in result.targets]
    d95 = np.empty((len(result.plans), count, len(within)))
    with bar("Sampling errors", count, progress, unit=" error") as shown:
        for i, dose in enumerate(doses.under(drawn, within)):
            for plan, scale in enumerate(result.scales):
                d95[plan, i] = [d95_of(dose.at(voxels, plan, scale)) for voxels in within]
            shown.update()
    prescribed = np.array([target.prescription_gy for target in result.targets])
    return Samples(setup_mm / 2, percent / 2, 100 * d95 / prescribed)

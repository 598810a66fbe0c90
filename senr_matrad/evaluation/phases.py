"""The figures of several CT phases as one: each is that of its worst phase."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.error_sets import Error
from .errors import ScoredError
from .metrics import METRICS
from .scores import Scores, Stress
from .views import Views


def worst_over(phases: Sequence[Scores]) -> Scores:
    """The first of `phases` stays the nominal one, and the others count as errors."""
    first = phases[0]
    nominal = ScoredError(Error())
    errors = [replace(e, phase=own.phase) for own in phases for e in (nominal, *own.errors)]
    let = first.let and replace(first.let, values=np.fmax.reduce(_each(phases, "let", "values")))
    samples = None
    if first.samples and all(own.samples for own in phases):
        lowest = np.min(_each(phases, "samples", "d95_percent"), axis=0)
        samples = replace(first.samples, d95_percent=lowest)
    return replace(
        first,
        phases=tuple(sorted(phases, key=lambda own: own.phase or 0)),
        errors=tuple(errors[1:]),
        values=np.concatenate([own.values for own in phases], axis=1),
        dvh_percent=np.concatenate([own.dvh_percent for own in phases], axis=1),
        stress=_stress(phases),
        samples=samples,
        views=[_views(phases, plan) for plan in range(len(first.views))],
        let=let,
    )


def _each(phases: Sequence[Scores], section: str, name: str) -> list[Any]:
    return [getattr(getattr(own, section), name) for own in phases]


def _stress(phases: Sequence[Scores]) -> Stress | None:
    """The lowest coverage over the phases, at the range errors that every phase has."""
    tests = [test for test in Stress.at_shared_sizes([own.stress for own in phases]) if test]
    if len(tests) < len(phases):
        return None
    return Stress(
        tests[0].sizes_percent,
        np.any([test.estimated for test in tests], axis=0),
        np.min([test.v100_percent for test in tests], axis=0),
        np.min([test.d95_percent for test in tests], axis=0),
    )


def _views(phases: Sequence[Scores], plan: int) -> Views:
    """`shortfall` is from the plan's worst phase in the clinical test, `loss` from that in D95."""
    prescribed = [target.prescribed_gy for target in phases[0].targets]
    d95 = [own.values[plan, :, : len(prescribed), METRICS.index("d95_gy")] for own in phases]
    coldest = phases[int(np.argmin([(each / prescribed).mean(axis=1).min() for each in d95]))]
    shortfall = None
    tests = [test for phase in phases if (test := phase.verdicts[plan].clinical)]
    if len(tests) == len(phases):
        worst = np.argmin([test.in_percent(test.min_d98_gy).min() for test in tests])
        shortfall = phases[int(worst)].views[plan].shortfall
    return replace(phases[0].views[plan], loss=coldest.views[plan].loss, shortfall=shortfall)

"""All the goals that we add to a sheet, in each CT phase."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .case import Case
from .error_sets import ErrorSet
from .goals.beams import even_metrics, one_off_metrics
from .goals.defaults import ceiling_metrics, default_metrics, matching
from .goals.metrics import Metric
from .settings import Settings


class Added(NamedTuple):
    """The default goals, and the ceilings that come before every other goal."""

    defaults: list[Metric]
    ceilings: list[Metric]


def added_goals(
    phases: Sequence[Case],
    goals: Sequence[Sequence[Metric]],
    prescribed: Mapping[int, float],
    settings: Settings,
    beam_errors: ErrorSet,
) -> list[Added]:
    """`goals` are the user's in each phase. Every phase gets those that the first has."""
    found: list[Added] = []
    for case, metrics in zip(phases, goals, strict=True):
        on_total, defaults, ceilings = [m for m in metrics if m.goal.is_on_total], [], []
        if settings.default_goals and prescribed:
            defaults = default_metrics(case, on_total, prescribed)
            ceilings = ceiling_metrics(case, on_total, prescribed)
            if beam_errors and on_total:
                defaults += one_off_metrics(case, on_total, prescribed)
        if settings.sfo and prescribed and on_total:
            defaults += even_metrics(case, on_total, prescribed, settings.field_mm)
        if found:
            defaults = matching(defaults, found[0].defaults)
            ceilings = matching(ceilings, found[0].ceilings)
        found.append(Added(defaults, ceilings))
    return found

"""The limit or the setting that `tune` varies, and the settings for each of its values."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import SenrError
from ..model.goals.criterion import tidy
from ..model.goals.goal import Goal

SETTINGS = (
    *("setup_mm", "range_percent", "random_setup_mm", "beam_error_mm", "margin"),
    *("lambda_b", "lambda_u", "lambda_v", "min_weight", "min_mu", "max_mu", "max_layers"),
)
_MOST_VALUES = 30
_FORM = 'Give one name and its values, as in setup_mm=1,2,3 or "CTV D98%[%]=93,95,97".'


class Varied(NamedTuple):
    """`changes` has the keywords of `optimize` for each value."""

    name: str
    values: Sequence[float]
    changes: Sequence[Mapping[str, Any]]


def name_and_values(vary: Any) -> tuple[str, list[float]]:
    """From a text such as "setup_mm=1,2,3", or a mapping such as {"setup_mm": [1, 2, 3]}."""
    try:
        if isinstance(vary, str):
            name, _, listed = vary.rpartition("=")
            given: list[Any] = [float(word) for word in listed.split(",")]
        else:
            ((name, given),) = dict(vary).items()
        values = [float(each) if isinstance(each, numbers.Real) else math.nan for each in given]
    except (TypeError, ValueError):
        name, values = "", []
    if not (isinstance(name, str) and name.strip() and all(map(math.isfinite, values))):
        raise SenrError(f"vary is {vary!r}. {_FORM}", "badSetting")
    if not 2 <= len(values) <= _MOST_VALUES or len({f"{v:g}" for v in values}) < len(values):
        raise SenrError(
            f"vary is {vary!r}. Give 2 to {_MOST_VALUES} values that all differ.", "badSetting"
        )
    return name, values


def setting_named(name: str) -> str | None:
    setting = tidy(name).strip("- ").replace("-", "_")
    return setting if setting in SETTINGS else None


def varied(name: str, values: Sequence[float], goals: Sequence[Goal]) -> Varied:
    if setting := setting_named(name):
        return Varied(setting, values, [{setting: value} for value in values])
    row = _row_named(name, goals)
    goal = goals[row]
    changes = [{"goals": [*goals[:row], _with_limit(goal, v), *goals[row + 1 :]]} for v in values]
    return Varied(f"{goal.structure} {goal.criterion.metric}", values, changes)


def _row_named(name: str, goals: Sequence[Goal]) -> int:
    limits = {row: goal for row, goal in enumerate(goals) if goal.criterion.limit is not None}
    found = [row for row, goal in limits.items() if _bare(name) in _names_of(goal)]
    if len(found) == 1:
        return found[0]
    if found:
        raise SenrError(
            f"{name!r} fits {len(found)} limits, so it is unclear which to vary. Write one of them "
            f"in full before the last =: {'; '.join(str(goals[row]) for row in found)}. Of two "
            "rows that are the same, remove one.",
            "badSetting",
        )
    names = dict.fromkeys(f"{goal.structure} {goal.criterion.metric}" for goal in limits.values())
    raise SenrError(
        f"{name!r} cannot be varied. Name one of the goals' limits "
        f"({'; '.join(names) or 'they have none'}), or one of the settings {', '.join(SETTINGS)}.",
        "badSetting",
    )


def _names_of(goal: Goal) -> set[str]:
    """The unit is always part of the name, since the values are in it."""
    metric, sign = goal.criterion.metric, "<" if goal.criterion.sign > 0 else ">"
    return {
        _bare(f"{goal.structure} {text} {condition}")
        for text in (metric, f"{metric} {sign}", f"{metric} {sign}=", goal.goal)
        for condition in ("", f"({goal.condition})")
    }


def _bare(name: str) -> str:
    return tidy(name).replace(" ", "")


def _with_limit(goal: Goal, limit: float) -> Goal:
    changed = replace(goal, goal=str(goal.criterion._replace(limit=limit)))
    # These are no fields, so `replace` drops them.
    vars(changed).update(place=goal.place, title_doses=goal.title_doses)
    return changed

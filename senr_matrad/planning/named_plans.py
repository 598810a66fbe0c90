"""The named plans that `compare` and `study` make."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import SenrError
from ..model.settings import FOR_GOALS
from ..sheets.settings import goal_dicts, settings_from
from .methods import method_named

DEFAULT_MARGIN_MM = 3.0
PAPER_PLANS = ("Conv", "SenR-CTV", "SenR-PTV", "WC")
# Each plan's method, and whether its targets get the margin.
_RECIPES = {
    "Conv": ("conv", True),
    "SenR-CTV": ("senr", False),
    "SenR-PTV": ("senr", True),
    "SenMat": ("senr-matrix", True),
    "WC": ("wc", False),
    "wc-warp": ("wc-warp", False),
    "Control": ("senr", True),
    "Control-matched": ("senr", True),
}
PLANS = tuple(_RECIPES)
GOALS_PLAN = "Goals"  # joins the others when there are goals
_OF_GOALS = (
    *("goals", "random_setup_mm", "default_goals", "time_limit"),
    *("skip_missing", "structures", "ignore_column", "prior_dose"),
)


def recipes(names: Sequence[str], settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords of `optimize` for each plan. A setting goes to the plans that can use it."""
    from .task import require_used, users_of_settings  # they load NumPy, which --help does without

    users = users_of_settings()
    spelled = {name.lower(): name for name in (*PLANS, GOALS_PLAN)}
    if not names or any(str(name).lower() not in spelled for name in names):
        raise SenrError(f"The plans are {names!r}. List some of {', '.join(PLANS)}.", "badSetting")
    if "method" in settings:
        raise SenrError("Each plan has its own method. Choose them with plans.", "badSetting")
    given = {key: value for key, value in settings.items() if value is not None}
    found: dict[str, dict[str, Any]] = {}
    if "goals" in given:
        own = {
            k: v for k, v in given.items() if k != "margin" and (k in FOR_GOALS or k not in users)
        }
        # As rows, so that a study sees when the sheet has changed.
        found[GOALS_PLAN] = own | {"goals": goal_dicts(settings_from(**own))}
    elif GOALS_PLAN in (spelled[each.lower()] for each in names):
        raise SenrError(f"The plan {GOALS_PLAN} needs goals. Give a sheet.", "badSetting")
    for name in (spelled[each.lower()] for each in names if spelled[each.lower()] in _RECIPES):
        method, grown = _RECIPES[name]
        own = {key: value for key, value in given.items() if method in users.get(key, [method])}
        own = {key: value for key, value in own.items() if key not in _OF_GOALS}
        if method_named(method).worst_case and "error_set" in own:
            own |= {key: given[key] for key in ("setup_mm", "range_percent") if key in given}
        own |= {"method": method, "margin": own.get("margin", DEFAULT_MARGIN_MM) if grown else 0.0}
        if name.startswith("Control"):
            own["sensitivity"] = "uniform"
        require_used(settings_from(**own))
        found[name] = own
    if unused := [
        key for key in given if not any(key in own for own in [*found.values(), ["error_set"]])
    ]:
        raise SenrError(
            f"{', '.join(unused)} has no effect on {', '.join(found)}. Leave it out.", "badSetting"
        )
    if GOALS_PLAN in found:
        found[GOALS_PLAN] = found.pop(GOALS_PLAN)
    if "Control-matched" in found:
        if "SenR-PTV" not in found:
            raise SenrError("Control-matched is matched to SenR-PTV. List both.", "badSetting")
        found["Control-matched"] = found.pop("Control-matched")
    return found


def for_evaluation(
    recipes: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords of `evaluate` that go with these plans and settings."""
    found = {key: settings.get(key) for key in ("error_set", "setup_mm", "range_percent")}
    found |= {key: recipes.get(GOALS_PLAN, {}).get(key) for key in _OF_GOALS if key != "time_limit"}
    return {key: value for key, value in found.items() if value is not None}


def without_goals(options: Mapping[str, Any]) -> dict[str, Any]:
    """A case's saved options, for the plans that are made without its goals."""
    if "goals" not in options:
        return dict(options)
    return {k: v for k, v in options.items() if k not in (*_OF_GOALS, *FOR_GOALS)}

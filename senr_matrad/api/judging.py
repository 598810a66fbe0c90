"""The goals and errors by which plans are judged. `evaluate` and `verify` share them."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import warn
from ..matrad.plans.refined import read_settings
from ..model.case import Case
from ..model.settings import FOR_GOALS, Settings, errors_over
from ..model.solution import Solution
from ..sheets.settings import settings_from

_ERRORS = (*FOR_GOALS, "random_setup_mm")
_SHEET = ("goals", "default_goals", "skip_missing", "structures")


def settings_for(case: Case, plans: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """What is `given`; else, with goals, what the plans were made for; else what pln says."""
    given = {name: value for name, value in given.items() if value is not None}
    saved = {name: case.options[name] for name in _SHEET if name in case.options}
    sheet = settings_from(**(saved | {k: v for k, v in given.items() if k in _SHEET}))
    made = {name: own for name, plan in plans.items() if (own := _settings_of(plan)) and own.goals}
    if not sheet.goals:
        for name in made:
            warn(f"The goals that {name} was planned to are not checked. Give them with --goals.")
        return settings_from(**(saved | given))
    names = [own.structures for own in made.values() if own.structures]
    if names and all(each == names[0] for each in names):
        saved["structures"] = names[0]
    in_pln = {k: case.options[k] for k in _ERRORS if case.options.get(k) is not None}
    planned = {name: errors for name, own in made.items() if (errors := _errors_of(own))}
    first = next(iter(planned.values()), None)
    usual = first if first and all(own == first for own in planned.values()) else in_pln
    if not any(goal.share for goal in sheet.goals):
        usual = {name: value for name, value in usual.items() if name != "random_setup_mm"}
    settings = settings_from(**(errors_over(saved | usual, given) | {"goals": sheet.goals}))
    for name, errors in planned.items():
        if _differ(errors, settings):
            warn(f"{name} was made for other errors than it is judged by: {_listed(errors)}.")
    asked = {name: value for name, value in in_pln.items() if name in FOR_GOALS}
    if not given.keys() & FOR_GOALS and _differ(_errors_of(settings_from(**asked)), settings):
        warn(
            f"Plans are judged by the errors that they were made for, and not by those of "
            f"pln.propOpt.senr ({_listed(asked)}). Give the errors to judge by others."
        )
    return settings


def warn_of_other_sheet(case: Case, own: Case, name: str, given: Mapping[str, Any]) -> None:
    """All plans are judged by one sheet, though the case `own` of the plan `name` has another."""
    if own is case or given.get("goals") is not None or own.options.get("goals") is None:
        return
    theirs, ours = (settings_from(goals=each.options.get("goals")).goals for each in (own, case))
    if theirs != ours:
        warn(
            f"{name} is judged as the first case asks, and not by the goals in its own case's pln."
        )


def _settings_of(plan: Any) -> Settings | None:
    if isinstance(plan, str | PathLike):
        return read_settings(Path(plan))
    return plan.settings if isinstance(plan, Solution) else None


def _errors_of(settings: Settings) -> dict[str, Any]:
    return {name: value for name in _ERRORS if (value := getattr(settings, name)) is not None}


def _differ(errors: Mapping[str, Any], settings: Settings) -> bool:
    used = {"error_set": "combined"} | _errors_of(settings)
    return any(used.get(name) != value for name, value in errors.items() if name in FOR_GOALS)


def _listed(errors: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in errors.items())

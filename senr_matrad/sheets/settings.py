"""Settings as users give them, whose goals may still be a sheet."""

from dataclasses import asdict
from typing import Any

from ..model.settings import Settings


def settings_from(**keywords: Any) -> Settings:
    """As `Settings.of`. `goals` is the path of a sheet, or a list of `Goal`s, rows or dicts."""
    ignore = Settings(ignore_column=keywords.pop("ignore_column", None)).ignore_column
    if keywords.get("goals") is not None:
        from .sheet import goals_of  # most commands start without it

        keywords["goals"] = goals_of(keywords["goals"], ignore or ())
    return Settings.of(**keywords)


def goal_dicts(settings: Settings) -> list[dict[str, Any]]:
    """The goals as plain values, which `settings_from` reads again with their titles' doses."""
    return [
        asdict(goal)
        | ({"title_doses": list(map(list, goal.title_doses))} if goal.title_doses else {})
        for goal in settings.goals or ()
    ]

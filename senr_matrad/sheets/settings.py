"""Settings as users give them, whose goals may still be a sheet."""

from typing import Any

from ..model.settings import Settings


def settings_from(**keywords: Any) -> Settings:
    """As `Settings.of`. `goals` is the path of a sheet, or a list of `Goal`s, rows or dicts."""
    ignore = Settings(ignore_column=keywords.pop("ignore_column", None)).ignore_column
    if keywords.get("goals") is not None:
        from .sheet import goals_of  # most commands start without it

        keywords["goals"] = goals_of(keywords["goals"], ignore or ())
    return Settings.of(**keywords)

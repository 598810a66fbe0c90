"""A cell's text, split into its metric, its sign, its numbers and their unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from ..errors import SenrError
from ..model.goals.criterion import criterion_of, tidy
from ..model.goals.quantities import NUMBER, UNIT, plain

_SIGNS = dict.fromkeys(("<=", "<", "=<", "max", "maximum", "upper", "at most", "below"), "<=")
_SIGNS |= dict.fromkeys(("less than", "no more than", "not more than", "up to", "le", "lt"), "<=")
_SIGNS |= dict.fromkeys((">=", ">", "=>", "min", "minimum", "lower", "at least", "above"), ">=")
_SIGNS |= dict.fromkeys(("more than", "greater than", "no less than", "ge", "gt"), ">=")
_AIMS = dict.fromkeys(("min", "minimum", "minimise", "minimize", "alara"), "min")
_AIMS |= dict.fromkeys(("max", "maximum", "maximise", "maximize"), "max")
_AIMS |= {"as low as possible": "min", "as high as possible": "max"}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2013\u2014", "-"))
ERROR_WORDS = r"robust|worst|voxel.?wise|\bvw|nominal|scenario|uncertaint|\berrors?\b"
_SIGN = "|".join(sorted(_SIGNS, key=len, reverse=True))
_ONE = re.compile(rf"(?:({_SIGN})\.? ?)?({NUMBER}) ?([^-\d\s.,<>=±].*)?", re.I)
_RANGE = re.compile(rf"({NUMBER}) ?({UNIT})? ?(?:-|to) ?({NUMBER}) ?({UNIT})?", re.I)
_METRIC = r"\b(?:c?v|dc?)_?\d[\d.,]* ?(?:%|cc|c?gy)"
_METRIC += r"|\bd_?(?:mean|max|min)\b|\b(?:mean|max|min) ?[\[(]"


class StatedLimit(NamedTuple):
    """One number or the two of a range, as written. With none, `sign` is "min" or "max"."""

    sign: str
    numbers: tuple[str, ...] = ()
    unit: str = ""


def sign_of(cell: str) -> str | None:
    """What a column of signs says: "<=", ">=", or "min" or "max" for a goal with no limit."""
    word = tidy(cell).removesuffix(" limit")
    return _SIGNS.get(word) or _AIMS.get(word)


def looks_like_goal(text: str) -> bool:
    """Whether a text that would be skipped has a limit or a metric in it."""
    return bool(re.search(rf"[<>]=? ?[.,]?\d|{_METRIC}|\balara\b", tidy(text)))


def is_metric(cell: str) -> bool:
    """Whether a cell starts with a metric."""
    return _is_goal(f"{split(cell, True)[0]} min") or bool(re.match(_METRIC, tidy(cell)))


@lru_cache(maxsize=4096)
def split(cell: str, has_metric: bool = False) -> tuple[str, StatedLimit | None]:
    """The metric and the limit, of which either may be absent.

    `has_metric` says that the cell starts with a metric, so that "Max" is the highest dose.
    """
    cell = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)", "", cell)  # a spreadsheet's thousands space
    text = plain(cell).translate(_DASHES)
    if not has_metric and (limit := _limit(text)):
        return "", limit
    for gap in re.finditer(r" |(?<![<>=])(?=[<>=])|(?<=[])])", text):
        metric, limit = text[: gap.start()], _limit(text[gap.end() :])
        is_closed = len(re.findall(r"[\[(]", metric)) == len(re.findall(r"[])]", metric))
        if not metric or not limit or not is_closed:
            continue
        # "D 95%" and "D max" are metrics, though they end like limits.
        if limit.numbers and (limit.sign or len(limit.numbers) == 2):
            return metric.rstrip(":"), limit
        if not limit.numbers and _is_goal(f"{metric} {limit.sign}"):
            return metric, limit
    return text, None


def _limit(text: str) -> StatedLimit | None:
    if aim := _AIMS.get(text.casefold()):
        return StatedLimit(aim)
    if ends := _RANGE.fullmatch(text):
        units = {unit.casefold(): unit for unit in (ends[2], ends[4]) if unit}
        return StatedLimit("", (ends[1], ends[3]), " ".join(units.values()))
    if one := _ONE.fullmatch(text):
        return StatedLimit(_SIGNS[one[1].casefold()] if one[1] else "", (one[2],), one[3] or "")
    return None


def _is_goal(text: str) -> bool:
    try:
        criterion_of(text)
    except SenrError:
        return False
    return True

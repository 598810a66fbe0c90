"""Rows outside the tables. They are titles only if they say nothing that the goals do not."""

import re
from collections.abc import Sequence

from ..errors import SenrError
from ..model.goals.criterion import EQD2, tidy
from ..model.goals.goal import Goal
from ..model.goals.quantities import DOSE_UNIT, NUMBER, total_dose_gy
from .cells import Row
from .stated_limits import ERROR_WORDS, is_metric, looks_like_goal, split

_TIMES = r" ?(?:(?:fx|fractions?) )?(?:[x\xd7*]|(?<= )of) ?"
_DOSE = re.compile(
    rf"(?<![\d.,])(?:(?P<before>\d+){_TIMES})?(?P<levels>{NUMBER}(?: ?/ ?{NUMBER}){{0,5}}) ?"
    rf"(?P<unit>{DOSE_UNIT})(?:{_TIMES}(?P<after>\d+)"
    r"|(?P<daily> ?(?:/|per|a|each) ?(?:f|#|d)| fractions?\b| daily))?"
)
_BARE_DOSE = re.compile(rf"\b(?:prescri\w+|rx|dose)\b[^\w#]*(?:{DOSE_UNIT}\W*)?({NUMBER})")
_LIMIT_IN_WORDS = re.compile(
    r"\b(?:max|min|mean|median|maximum|minimum)\b(?: (?:point|dose|of|is))*\W*\d"
    r"|^\D*per fraction\D*$|\d ?(?:%|cc\b|cm3|ml\b|[cm]m\b)"
)
_AMOUNT = re.compile(rf"{NUMBER} ?(?:{DOSE_UNIT})?")
# What a number beside a word may be, if it is no structure's limit.
_LABEL = re.compile(
    r"prescri|fraction|target|[cgip]tv|\b(?:rx|dose|fx|version|rev|revision|date|year|page|id|mrn"
    r"|no|number|patient|age|protocol|plan|course|study|trial)\b"
)
_USUAL_FRACTION_GY = 4
_CURE = "or start the row with '# ' to make it a remark."


def doses_in_title(row: Row) -> list[float]:
    """The total doses in Gy that a title speaks of. One that holds a goal is refused."""
    cells, text = set(row.cells.values()), tidy(row.text)
    has_metric = any(is_metric(cell) and (len(cells) > 2 or split(cell, True)[1]) for cell in cells)
    is_bare_limit = len(cells) > 1 and any(_AMOUNT.fullmatch(tidy(cell)) for cell in cells)
    is_bare_limit = is_bare_limit and not _LABEL.search(text)
    if has_metric or is_bare_limit or looks_like_goal(text) or _LIMIT_IN_WORDS.search(text):
        raise SenrError(
            f"{row.text!r} has a goal or a size, but stands above the header, or has none. Move it "
            f"into the table of goals, {_CURE}",
            "badGoal",
        )
    doses_gy = []
    for dose in _DOSE.finditer(text):
        levels = (total_dose_gy(n.strip(), dose["unit"], text) for n in dose["levels"].split("/"))
        if not dose["daily"]:
            doses_gy.append(max(levels) * int(dose["before"] or dose["after"] or 1))
    # In "70 Gy (2 Gy)", the small dose is that of a fraction.
    doses_gy = [each for each in doses_gy if each > _USUAL_FRACTION_GY or each == max(doses_gy)]
    bare = _BARE_DOSE.findall(_DOSE.sub("#", text))
    return doses_gy + [
        total_dose_gy(digits.rstrip(".,"), "cgy" if "cgy" in text else None, text)
        for digits in bare
    ]


def require_kept(row: Row, goals: Sequence[Goal]) -> None:
    """Refuse a title that says more than the goals below it."""
    text, unders = tidy(row.text), {goal.under for goal in goals}
    named = {word for word in ("nominal", "voxelwise") if word in re.sub("[-_ ]", "", text)}
    if "worst" in text and "voxelwise" not in named:
        named |= {"worst", "voxelwise"}
    is_robust = re.search(ERROR_WORDS, text.replace("nominal", ""))
    if is_robust and not named - {"nominal"}:
        # "Robust goals" speaks of each goal, and "Robust proton protocol" only of some.
        of_each = re.search(
            r"robust\w* (goal|constraint|objective|limit|criteri)|^robust\W*$", text
        )
        differs = unders == {"nominal"} or (of_each and "nominal" in unders - named)
    else:
        differs = bool(named) and not unders <= named
    if differs:
        cause = "says under which errors goals hold, and the rows differ. Fill a column under"
    elif re.search(r"\b(mandatory|hard)\b", text) and not any(goal.mandatory for goal in goals):
        cause = "speaks of mandatory limits, and no row has one. Fill a column mandatory"
    elif re.search(r"(?i:eqd_?[2₂])|\bBED", row.text) and not any(EQD2 in g.goal for g in goals):
        cause = f"speaks of a converted dose, and no row does. Give the rows the unit {EQD2}"
    else:
        return
    raise SenrError(f"{row.text!r} {cause}, {_CURE}", "badGoal")

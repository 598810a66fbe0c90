"""What each column of a sheet holds, from its heading and, where that is not enough, its cells."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ..errors import SenrError
from ..model.goals.criterion import tidy
from ..model.goals.goal import COLUMNS, FLAGS, NEW, ROW_DEFAULTS, SUM, UNDER
from ..model.goals.quantities import UNIT
from .cells import Row
from .stated_limits import ERROR_WORDS, is_metric, looks_like_goal, sign_of, split
from .unused import what_it_holds

# Without case, spaces and punctuation. Of two columns with one role, the earlier word wins only
# for the structure, which sheets often give both by name and by number.
_WORDS = {
    "structure": "structure roi voi structurename structureid roiname voiname organ oar contour "
    "organatrisk organsatrisk structuretemplate volumeofinterest regionofinterest name",
    "metric": "metric dvhobjective dvhmetric dosemetric dvhparameter dosimetricparameter parameter "
    "query dvhpoint dvh dvhindex",
    "sign": "sign operator comparator comparison relation direction inequality op",
    "unit": "unit limitunit",
    "priority": "priority prio",
    "prescription": "prescription prescriptiondose prescribeddose rx rxdose",
    "remark": "comment note remark",
    # What templates keep beside their goals: other names, and a plan's results.
    "label": "alias aliases idaliases codealiases code structurecode version "
    "met achieved result score",
    "optimal": "optimal optimum ideal desirable desired preferred soft optional",
    "goal": "goal clinicalgoal objective target aim perprotocol planningaim planninggoal dosegoal",
    "limit": "limit constraint evaluator evaluationpoint threshold criterion criteria doselimit "
    "doseconstraint dvhconstraint requirement",
    "variation": "variation variationacceptable acceptablevariation acceptable tolerance "
    "minorvariation minordeviation acceptabledeviation",
    "mandatory": "mandatory hard required",
    "value": "value limitvalue goalvalue targetvalue",
    "amount": "dose volume",
    "lower": "lower min minimum atleast",
    "upper": "upper max maximum atmost",
    "by cells": "type metrictype constrainttype goaltype objectivetype kind level condition "
    "robustness robust scenario evaluation category",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_ROLES = {name: name for name in COLUMNS} | _ROLES  # "dose" is settled by its cells
_LEVELS = ("optimal", "goal", "limit", "variation", "mandatory")  # from the stricter limit on
_LIMITS = (*_LEVELS, "value", "amount", "lower", "upper")
_SINGLE = ("structure", "metric", "sign", "unit", "level", *ROW_DEFAULTS)
_SPELLED = {*COLUMNS, "optimal", "variation"}
_WITH_UNITS = re.compile(
    r"(.+?)(?: in | |(?=[\[(])|_|(?<=prescription))"
    rf"[\[(]?({UNIT})((?: ?(?:/|,|or) ?{UNIT})*)[])]?"
)
_NOTHING = re.compile(r"[-\u2013\u2014]*|n/?a|none")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    unit: str = ""

    def cell(self, row: Row) -> str:
        """Among limits, units and prescriptions, a dash or "n/a" marks an empty cell."""
        text = row.cells.get(self.index, "")
        may_be_dashed = self.role in (*_LIMITS, "unit", "prescription", "dose", "")
        return "" if may_be_dashed and _NOTHING.fullmatch(tidy(text)) else text


@dataclass(frozen=True)
class Layout:
    """The columns of a sheet.

    `limits` are those with a metric or a limit, the first being the metric's. `optimal` and
    `mandatory` are among them. `ignored` are passed over, though the user did not ask for it.
    """

    single: Mapping[str, Column]
    limits: Sequence[Column]
    optimal: Column | None = None
    mandatory: Column | None = None
    ignored: Sequence[Column] = field(default_factory=list)

    @property
    def used(self) -> list[Column]:
        return [*self.single.values(), *self.limits]

    def cell(self, role: str, row: Row) -> str:
        return self.single[role].cell(row) if role in self.single else ""


def word_of(heading: str) -> str:
    return re.sub(r"[^\w%]|_", "", tidy(heading))


@lru_cache(maxsize=4096)
def column_of(index: int, heading: str) -> Column:
    """The role is empty for a heading that is not known."""
    name, unit = heading, ""
    if ending := _WITH_UNITS.fullmatch(tidy(heading)):
        name, unit = ending[1], "" if ending[3] else ending[2]
    word = word_of(name)
    role = _ROLES.get(word) or _ROLES.get(word.removesuffix("s"), "")
    if not role:  # as in "Mandatory constraint" and "Upper limit"
        first = _ROLES.get(re.sub(r"(dose)?(limit|constraint|goal|objective|value)s?$", "", word))
        role = first if first in ("optimal", "variation", "mandatory", "lower", "upper") else ""
    return Column(index, heading, role or "", unit)


def columns_of(header: Mapping[int, str]) -> list[Column]:
    """A first heading "Target" is that of the structures, if no other one is."""
    columns = [column_of(*cell) for cell in header.items()]
    roles = {column.role for column in columns if word_of(column.heading) != "target"}
    if "structure" in roles or not roles & {"metric", "goal", "limit"}:
        return columns
    named = [c for c in columns if word_of(c.heading) in ("target", "targets", "targetvolume")]
    return [replace(c, role="structure") if c in named[:1] else c for c in columns]


def is_header(row: Row, below: Row | None = None) -> bool:
    """Whether it has no limit, and names the structure and a goal, or stands above a goal."""
    columns = columns_of(row.cells)
    roles = {column.role for column in columns}
    if "structure" not in roles or len(set(row.cells.values())) < 2:
        return False
    if any(limit and limit.numbers for _, limit in map(split, row.cells.values())):
        return False
    if any(is_metric(c.heading) for c in columns if not c.role):
        return False
    return bool(roles & {"metric", *_LIMITS} or (below and looks_like_goal(below.text)))


def is_named(heading: str, names: Collection[str]) -> bool:
    """Whether a user means this heading by one of `names`, with or without its unit."""
    spellings = {word_of(heading), word_of(re.sub(r"[\[(].*", "", heading))} - {""}
    return any(tidy(name) == tidy(heading) or word_of(name) in spellings for name in names)


def layout_of(header: Mapping[int, str], rows: Sequence[Row], ignore: Collection[str]) -> Layout:
    """Refuses a header that can be read in more than one way, with each cause on a line."""
    kept = columns_of({i: text for i, text in header.items() if not is_named(text, ignore)})
    columns = _settled(kept, rows)
    _require_one_table(columns, rows)
    problems = [cause for column in columns if (cause := _unknown(column, columns, rows))]
    roles = {column.role for column in columns}
    if not problems and not ("structure" in roles and roles & {"metric", *_LIMITS}):
        problems.append("It lacks the column structure or the column goal. Add it.")
    for role in (*_SINGLE, *_LEVELS):
        if len(same := [c.heading for c in columns if c.role == role]) > 1:
            problems.append(f"It has the column {role} twice, as {_listed(same)}. Remove one.")
    limits = [c for c in columns if c.role in ("metric", *_LIMITS)]
    limits.sort(key=lambda c: (c.role != "metric", -_count_metrics(c, rows), c.role != "goal"))
    filled = [c for c in limits if any(_has_limit(c, row, c is limits[0]) for row in rows)]
    try:
        optimal, mandatory = _levels(filled, limits, rows)
    except SenrError as error:
        problems.append(str(error))
    if problems:
        raise SenrError("\n".join(problems), "badGoal")
    single = {c.role: c for c in columns if c.role in _SINGLE and c.role != "metric"}
    ignored = [c for c in columns if c.role in ("", "label")]
    return Layout(single, limits, optimal, mandatory, ignored)


def _settled(columns: Sequence[Column], rows: Sequence[Row]) -> list[Column]:
    """Headings such as "Type" and "Mandatory" mean what their cells show."""
    roles = {column.role for column in columns}
    names = {word_of(c.heading).removesuffix("s") for c in columns if c.role == "structure"}
    best = next((word for word in _WORDS["structure"].split() if word in names), None)
    goals = [c for c in columns if c.role in ("metric", "goal", "limit")]
    is_whole = any(split(c.cell(row), True)[1] for c in goals[:1] for row in rows)
    has_metrics = any(_count_metrics(c, rows) for c in columns if c.role in ("metric", *_LEVELS))
    settled = []
    for column in columns:
        role, cells = column.role, {tidy(column.cell(row)) for row in rows} - {""}
        if role == "structure":
            role = role if best in (None, word_of(column.heading).removesuffix("s")) else "label"
        elif tidy(column.heading) == "dose" and _says_which_dose(cells, is_whole):
            role = "dose"
        elif role == "amount" and is_whole:  # the structure's volume, or the dose of a plan
            role = ""
        elif role == "mandatory" and cells and cells <= FLAGS.keys():
            role = role if "optimal" in roles and cells <= {"0", "1"} else "level"
        elif role == "by cells":
            role = _role_by(cells, has_metrics or "metric" in roles)
            role = "" if role == "under" and role in roles else role
        elif not role and not has_metrics and 2 * sum(map(is_metric, cells)) > len(cells):
            role = "metric"
        settled.append(Column(column.index, column.heading, role, column.unit))
    return settled


def _says_which_dose(cells: set[str], is_whole: bool) -> bool:
    """Beside whole goals any word does, so that a misspelled one is refused and not ignored."""
    has_numbers = any(re.search(r"\d", cell) for cell in cells)
    return bool(cells & {SUM, NEW}) or not cells or (is_whole and not has_numbers)


def _role_by(cells: set[str], has_metrics: bool) -> str:
    """One telling cell decides, so that a misspelled one is refused and not ignored."""
    if cells & {"mandatory", "optimal", "hard", "soft", "optional"}:
        return "level"
    if any(word_of(cell).startswith(UNDER) for cell in cells):
        return "under"
    if not has_metrics and cells:
        return "metric"
    return "sign" if any(map(sign_of, cells)) else ""


def _require_one_table(columns: Sequence[Column], rows: Sequence[Row]) -> None:
    """Names between two columns of limits may be the structures of a second table."""
    limits = [c for c in columns if c.role in ("metric", *_LIMITS)]
    places = [c.index for c in limits if any(_has_limit(c, row, c is limits[0]) for row in rows)]
    names = [c for c in columns if c.role in ("structure", "label", "") and any(map(c.cell, rows))]
    structures = [c for c in names if column_of(0, c.heading).role == "structure"]
    for column in names:
        # A limit that needs the metric on its left belongs to that table.
        has_metrics = any(
            c.role in ("lower", "upper") or _count_metrics(c, rows)
            for c in limits
            if c.index > column.index
        )
        may_be_second = len(structures) > 1 if column in structures else has_metrics
        if may_be_second and places and places[0] < column.index < places[-1]:
            raise SenrError(
                f"A second table seems to start at {column.heading!r}, beside the first. Put it "
                "below the first. If there is only one, move that column to its end.",
                "badGoal",
            )


def _unknown(column: Column, columns: Sequence[Column], rows: Sequence[Row]) -> str:
    """Why a column that is not used cannot be passed over."""
    cells = [cell for row in rows if (cell := column.cell(row))]
    says_more = any(looks_like_goal(cell) or re.search(ERROR_WORDS, tidy(cell)) for cell in cells)
    if column.role and not (column.role == "label" and says_more):
        return ""
    start = f"It has the unknown column {column.heading!r}"
    cure = f'or leave it out with --ignore-column "{column.heading}".'
    bare = column_of(0, re.sub(r"[\[(].*", "", column.heading)).role
    if cells and bare in (*_SINGLE, *_LEVELS) and re.search(r"[\[(]", column.heading):
        return f"{start}. Only a unit may stand in brackets. Call it {bare!r}, {cure}"
    absent = _SPELLED - {c.role for c in columns}
    word = word_of(column.heading)
    if word not in _ROLES and (near := difflib.get_close_matches(word, absent, 1, 0.75)):
        return f"{start}. The nearest right spelling is {near[0]!r}. Correct it, {cure}"
    if held := what_it_holds(column.heading, cells, column is columns[0]):
        return f"{start}, which holds {held}, {cure}"
    return ""


def _count_metrics(column: Column, rows: Sequence[Row]) -> int:
    return sum(bool(split(column.cell(row))[0]) for row in rows)


def _has_limit(column: Column, row: Row, is_first: bool) -> bool:
    return bool(split(column.cell(row), is_first)[1])


def _levels(
    filled: Sequence[Column], limits: Sequence[Column], rows: Sequence[Row]
) -> tuple[Column | None, Column | None]:
    """The optimal and the mandatory column, of those that hold limits."""
    named = {c.role: c for c in filled if c.role in ("optimal", "variation", "mandatory")}
    others = [c for c in filled if c.role not in ("lower", "upper")]
    counts = (sum(_has_limit(c, row, c is limits[0]) for c in others) for row in rows)
    if not named and max(counts, default=0) < 2:
        return None, None
    if len(filled) == 1:
        return named.get("optimal"), named.get("mandatory") or named.get("variation")
    ranks = {role: rank for rank, role in enumerate(_LEVELS)} | {"metric": _LEVELS.index("goal")}
    ranked = {ranks[c.role]: c for c in filled if c.role in ranks}
    if len(filled) != 2 or len(ranked) != 2:
        raise SenrError(
            f"It is unclear how the limits in {_listed([c.heading for c in filled])} belong "
            "together. Keep one column of limits, or two that are called mandatory and optimal, "
            "and write a volume or a dose into the metric, as in V20Gy."
        )
    return ranked[min(ranked)], ranked[max(ranked)]


def _listed(headings: Sequence[str]) -> str:
    return " and ".join(map(repr, headings))

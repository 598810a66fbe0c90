"""The goals that one row states, however its metric, sign, limits and unit are spread."""

import re
from collections.abc import Sequence

from ..errors import SenrError
from ..model.goals.criterion import Criterion, criterion_of, tidy
from ..model.goals.goal import ROW_DEFAULTS, Goal
from ..model.goals.quantities import NUMBER
from .cells import Row
from .headings import Column, Layout
from .stated_limits import StatedLimit, sign_of, split

_SIGN_OF_ROLE = {"lower": ">=", "upper": "<="}


def goals_in(row: Row, layout: Layout) -> list[Goal]:
    """The mandatory ones come first. A refusal has all the causes that can be told."""
    if doubts := [row.doubts[c.index] for c in layout.used if c.index in row.doubts]:
        raise SenrError(" ".join(dict.fromkeys(doubts)), "badGoal")
    shared = {name: layout.cell(name, row) for name in ROW_DEFAULTS}
    if re.fullmatch(NUMBER, tidy(shared["prescription"])):
        shared["prescription"] += layout.single["prescription"].unit
    level, problems = layout.cell("level", row), []
    try:
        stated = _stated(row, layout)
    except SenrError as error:
        problems.append(error)
        stated = [("Mean[Gy] min", False)]  # so that the row's other cells are still checked
    goals = []
    for text, is_mandatory in stated:
        cells = {"structure": layout.cell("structure", row), "goal": text, **shared}
        try:
            goals.append(Goal(**cells, mandatory=level or is_mandatory))  # type: ignore[arg-type]
        except SenrError as error:
            problems.append(error)
    if level and layout.mandatory:
        problems.append(_refusal(f"Both {level!r} and the columns give its level. Keep one."))
    if problems:
        raise SenrError(" ".join(dict.fromkeys(map(str, problems))), problems[0].code)
    return goals


def _stated(row: Row, layout: Layout) -> list[tuple[str, bool]]:
    """Each goal's text, and whether it is mandatory."""
    parts = {c: split(c.cell(row), c is layout.limits[0]) for c in layout.limits if c.cell(row)}
    if not parts:
        raise _refusal("The goal is missing. Give one, or remove the row.")
    metric = next((metric for metric, _ in parts.values() if metric), "")
    for column, (own, limit) in parts.items():
        if not limit and column is not layout.limits[0] and len(layout.limits) > 1:
            raise _refusal(
                f"{column.cell(row)!r} under {column.heading!r} is not a limit. Write it like "
                "'<= 45', '69.3-70.7' or 'min'."
            )
        if own and tidy(own) != tidy(metric) and not parts.get(layout.limits[0], ("", 1))[1]:
            raise _refusal(f"It has the two metrics {metric!r} and {own!r}. Give each a row.")
    if not metric:
        raise _refusal("The metric is missing. Give one, such as D98% or Mean.")
    limits = {column: limit for column, (_, limit) in parts.items() if limit}
    sign = layout.cell("sign", row)
    if sign and not sign_of(sign):
        raise _refusal(f"The sign is {sign!r}. Give <= or >=.")
    if not limits and sign_of(sign) in ("min", "max"):  # "minimise"; a bare "min" is a sign
        return [(str(criterion_of(f"{metric} {sign_of(sign)}")), False)]
    if not limits and len(layout.limits) > 1:
        raise _refusal(f"{metric!r} has no limit. Give one, or 'min', or remove the row.")
    if not limits:
        return [(str(criterion_of(metric)), False)]
    found = {}
    for column, limit in limits.items():
        own = parts[column][0] or metric
        # A variation is often a bare number, beside a goal with a sign and a unit.
        beside = [limits[c] for c in limits if c is not column and not parts[column][0]]
        beside = [other for other in beside if other.numbers]
        limit = limit._replace(unit=_unit(limit, column, layout.cell("unit", row), beside))
        found[column] = _criteria(own, limit, _sign(own, limit, column, sign, beside))
    return _by_level(found, layout)


def _unit(limit: StatedLimit, column: Column, cell: str, beside: Sequence[StatedLimit]) -> str:
    cell = cell.strip("[]")
    if limit.unit and cell and tidy(limit.unit) != tidy(cell):
        raise _refusal(f"Its limit has the two units {limit.unit} and {cell}. Keep one.")
    return limit.unit or cell or column.unit or next((other.unit for other in beside), "")


def _sign(
    metric: str, limit: StatedLimit, column: Column, cell: str, beside: Sequence[StatedLimit]
) -> str:
    if not limit.numbers:
        return limit.sign
    signs = {limit.sign, sign_of(cell) or "", _SIGN_OF_ROLE.get(column.role, "")} - {""}
    if len(limit.numbers) == 2:
        if signs:
            raise _refusal(f"The range {'-'.join(limit.numbers)} has a sign. Keep one of the two.")
        return ""
    signs = signs or {other.sign for other in beside} - {""}
    if not signs and (extreme := re.fullmatch(r"(?:d_?)?(max|min) ?(\[.*])?", tidy(metric))):
        return "<=" if extreme[1] == "max" else ">="
    if len(signs) != 1 or not signs <= {"<=", ">="}:
        raise _refusal(
            f"It is unclear whether {limit.numbers[0]} is an upper or a lower limit of {metric}. "
            "Give it one sign, <= or >=."
        )
    return signs.pop()


def _criteria(metric: str, limit: StatedLimit, sign: str) -> list[Criterion]:
    if not limit.numbers:
        unit = f"[{limit.unit}]" if limit.unit and not metric.endswith("]") else ""
        return [criterion_of(f"{metric}{unit} {sign}")]
    signs = [sign] if sign else [">=", "<="]
    ends = zip(signs, limit.numbers, strict=True)
    found = [criterion_of(f"{metric} {s} {number} {limit.unit}".strip()) for s, number in ends]
    if len(found) == 2 and _size(found[0]) >= _size(found[1]):
        raise _refusal(f"The range {'-'.join(limit.numbers)} does not rise. Correct it.")
    return found


def _by_level(found: dict[Column, list[Criterion]], layout: Layout) -> list[tuple[str, bool]]:
    mandatory = found.pop(layout.mandatory, []) if layout.mandatory else []
    others = [criterion for criteria in found.values() for criterion in criteria]
    if layout.mandatory and layout.optimal:
        allows_variation = layout.mandatory.role == "variation"
        if allows_variation and not mandatory and layout.optimal.role != "optimal":
            mandatory, others = others, []  # a goal that allows no variation must be met
        elif mandatory and others:
            mandatory = _looser(mandatory, others, layout.mandatory, layout.optimal)
    stated = [(str(c), c.limit is not None) for c in mandatory]
    return stated + [(str(c), False) for c in others if c not in mandatory]


def _looser(
    mandatory: list[Criterion], optimal: list[Criterion], loose: Column, strict: Column
) -> list[Criterion]:
    """The mandatory limits, which must allow all that the optimal ones do."""
    every = [*mandatory, *optimal]
    metrics = {c.metric.replace("[cGy]", "[Gy]") for c in every}
    if len(metrics) > 1 or any(c.limit is None for c in every):
        return mandatory
    if len(mandatory) == 2 and len(optimal) == 1:
        # Beside "<= 45", a variation of "45-50" allows up to 50, and asks for no dose.
        goal = optimal[0]
        near, far = mandatory[:: goal.sign]
        mandatory = [far] if goal.sign * (_size(near) - _size(goal)) >= 0 else mandatory
    pairs = [(m, o) for m in mandatory for o in optimal if m.sign == o.sign]
    both = f"'{mandatory[0]}' under {loose.heading!r} and '{optimal[0]}' under {strict.heading!r}"
    if not pairs:
        raise _refusal(f"{both} point opposite ways. Correct one, or give each a row.")
    if any(m.sign * (_size(m) - _size(o)) < 0 for m, o in pairs):
        raise _refusal(
            f"Of {both}, the first is the stricter, so it is unclear which must be met. Put the "
            f"looser limit under {loose.heading!r}."
        )
    if loose.role == "variation" and any(m.sign < 0 and _size(m) < _size(o) / 2 for m, o in pairs):
        raise _refusal(f"Of {both}, the first could be a difference. Write it as a whole limit.")
    return mandatory


def _size(criterion: Criterion) -> float:
    return (criterion.limit or 0) / (100 if criterion.unit == "cGy" else 1)


def _refusal(message: str) -> SenrError:
    return SenrError(message, "badGoal")

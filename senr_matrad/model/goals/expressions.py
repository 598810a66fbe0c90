"""Structures that are written as expressions, such as ``CTV56 - (CTV70 + 10mm)``."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...errors import SenrError
from ...runtime.arrays import Bools, Ints
from ..grid import Grid
from ..structures import within

_SIGNS = {"+": "+", "&": "&"} | dict.fromkeys("-\u2212\u2013\u2014", "-")
_END = f"(?=[{re.escape(''.join(_SIGNS))})]|$)"
_MARGIN = re.compile(rf"\s*(\d*[.,]?\d+)\s*([cm]m)?\s*{_END}", re.IGNORECASE)
_LARGEST_MARGIN_MM = 200
_MOST_SIGNS = 100
_MOST_MARGINS = 20


class Drawn(NamedTuple):
    """A structure of the case, by its place."""

    place: int
    name: str


class Missing(NamedTuple):
    """A name that stands for no structure of the case."""

    name: str


class Margin(NamedTuple):
    """`inner` grown by `mm`, or shrunk if that is below zero."""

    inner: "Expression"
    mm: float


class Combined(NamedTuple):
    """The union (+), difference (-) or overlap (&) of two structures."""

    left: "Expression"
    sign: str
    right: "Expression"


Expression: TypeAlias = Drawn | Missing | Margin | Combined


def parsed(text: str, look_up: Callable[[str], Expression | None]) -> Expression:
    """Read from left to right. The longest text that `look_up` knows is taken as one name."""
    ends = [found.start() for found in re.finditer(_END, text)]

    def refusal(cause: str) -> SenrError:
        shown = text if len(text) <= 200 else f"{text[:200]}..."
        return SenrError(f"{shown!r} {cause}", "badGoal")

    def operand(start: int) -> tuple[Expression, int]:
        later = [end for end in ends if end >= start]
        for end in reversed(later):
            if (name := text[start:end].strip()) and (found := look_up(name)) is not None:
                return found, end
        if text[start:].lstrip().startswith("("):
            inner, end = chain(text.index("(", start) + 1)
            if end == len(text):
                raise refusal("lacks a closing bracket. Add it.")
            return inner, len(text) - len(text[end + 1 :].lstrip())
        # A name may have brackets of its own, as "Lens (left)" does.
        whole = (end for end in later if text.count("(", start, end) == text.count(")", start, end))
        end = next(whole, len(text))
        if not (name := text[start:end].strip()) or re.search(r"(?i)^[\d.,]+ ?[cm]m$", name):
            raise refusal("lacks a structure beside a sign. Write it like 'A - B' or 'A + 3mm'.")
        return Missing(name), end

    def chain(start: int) -> tuple[Expression, int]:
        (found, at), signs = operand(start), set[str]()
        while at < len(text) and text[at] != ")":
            if (sign := _SIGNS.get(text[at])) is None:
                raise refusal("lacks a sign after a bracket. Put +, - or & there.")
            if (margin := _MARGIN.match(text, at + 1)) and not look_up(margin[0].strip()):
                if margin[2] is None and isinstance(found, Missing):
                    found, at = Missing(text[start : margin.end()].strip()), margin.end()
                    continue
                if margin[2] is None or sign == "&":
                    raise refusal("has a number that is no margin. Write one like 'A + 3mm'.")
                if signs:
                    raise refusal(
                        "does not say what its margin applies to. Add brackets, as in "
                        "'A - (B + 3mm)' or '(A - B) + 3mm'."
                    )
                mm = float(margin[1].replace(",", ".")) * (10 if margin[2].lower() == "cm" else 1)
                if mm > _LARGEST_MARGIN_MM:
                    raise refusal(f"has a margin of over {_LARGEST_MARGIN_MM} mm. Check its unit.")
                found, at = Margin(found, mm if sign == "+" else -mm), margin.end()
                continue
            signs.add(sign)
            if "&" in signs and len(signs) > 1:
                raise refusal("mixes & with + or -. Add brackets, as in '(A + B) & C'.")
            right, at = operand(at + 1)
            found = Combined(found, sign, right)
        return found, at

    if len(ends) + text.count("(") > _MOST_SIGNS:
        raise refusal(f"has over {_MOST_SIGNS} signs and brackets. Draw a part of it.")
    if len(re.findall(r"(?i)prv|\d\s*[cm]m", text)) > _MOST_MARGINS:
        raise refusal(f"has over {_MOST_MARGINS} margins and PRVs. Draw a part of it.")
    found, end = chain(0)
    if end < len(text):
        raise refusal("closes a bracket that was not opened. Remove it.")
    return found


def spelled(expression: Expression, bracketed: bool = False) -> str:
    """With the case's own names."""
    if isinstance(expression, Drawn | Missing):
        return expression.name
    if isinstance(expression, Margin):
        inner, mm = expression
        text = f"{spelled(inner, True)} {'-' if mm < 0 else '+'} {abs(mm):g}mm"
    else:
        left, sign, right = expression
        runs_on = isinstance(left, Combined) and left.sign == sign
        text = f"{spelled(left, not runs_on)} {sign} {spelled(right, True)}"
    return f"({text})" if bracketed else text


def leaves(expression: Expression, subtracted: bool = True) -> Iterator[Drawn | Missing]:
    """The structures that it names; with `subtracted`, also those that it only takes away."""
    if isinstance(expression, Drawn | Missing):
        yield expression
    elif isinstance(expression, Margin):
        yield from leaves(expression.inner, subtracted)
    else:
        yield from leaves(expression.left, subtracted)
        if subtracted or expression.sign != "-":
            yield from leaves(expression.right, subtracted)


def mask_of(expression: Expression, voxels: Sequence[Ints], grid: Grid) -> Bools:
    """Flat on `grid`, given each drawn structure's `voxels` in one CT phase."""
    if isinstance(expression, Combined):
        left, right = (mask_of(each, voxels, grid) for each in (expression.left, expression.right))
        if expression.sign == "+":
            return left | right
        return left & (right if expression.sign == "&" else ~right)
    if isinstance(expression, Margin):
        inner, mm = mask_of(expression.inner, voxels, grid), expression.mm
        return within(inner, grid, mm) if mm >= 0 else ~within(~inner, grid, -mm)
    assert isinstance(expression, Drawn)
    mask = np.zeros(grid.size, bool)
    mask[voxels[expression.place]] = True
    return mask

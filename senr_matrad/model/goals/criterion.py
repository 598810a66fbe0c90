"""What the text of a goal says, spelled as in AAPM TG-263."""

import difflib
import re
import unicodedata
from typing import NamedTuple

from ...errors import SenrError

_NUMBER = r"(?:\d+(?:[.,]\d*)*|[.,]\d+)(?:e[-+]?\d+)?"
_UNIT = r"(?:c?gy(?: ?\(?rbe\)?|e)?|%|cc|cm3|ml)"
_GOAL = re.compile(
    rf"(?:d[_ ]?)?(?P<whole>mean|min|max)"
    rf"|(?P<kind>[dv])[_ ]?(?P<at>{_NUMBER}) ?(?P<at_unit>{_UNIT})?"
)
_REST = re.compile(
    rf" ?(?:[\[(] ?(?P<unit>{_UNIT}) ?[\])])? ?"
    rf"(?:(?P<sign>[<>]=?|=[<>]) ?(?P<limit>{_NUMBER}) ?(?P<limit_unit>{_UNIT})?"
    r"|(?P<lowest>min|minimum|minimi[sz]e|alara))"
)
_LET = re.compile(
    rf"(?:(?P<product>letd? ?[x*\xd7·] ?d(?:ose)?)|let_?d)"
    rf"(?: ?\( ?(?:d(?:ose)? ?)?>=? ?(?P<above>{_NUMBER}) ?gy ?\))?[ :]*"
)
_LET_UNIT = r"(?:[\[(] ?)?(?P<gy>gy[ *·]?)?kev ?/ ?[uμ]m(?: ?[\])])?"
_LET_UNITS = {"LETxDose": "Gy keV/um", "LETd": "keV/um"}
_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "⩾": ">=", "⩽": "<=", "≧": ">=", "≦": "<="})
_DOSE_UNITS, _VOLUME_UNITS = ("Gy", "cGy", "%"), ("%", "cc")


class Criterion(NamedTuple):
    """What a goal's text says.

    Attributes
    ----------
    kind
        "D", "V", "Mean", "Min" or "Max".
    at, at_unit
        The volume of a D, or the dose of a V.
    unit
        That of the value and of the limit.
    sign
        1 for an upper limit, -1 for a lower one.
    limit
        None asks for the lowest value that can be had.
    quantity, above_gy
        None for dose; or "LETxDose"; or "LETd", which counts as 0 below that physical dose.
    """

    kind: str
    at: float
    at_unit: str
    unit: str
    sign: int
    limit: float | None
    quantity: str | None = None
    above_gy: float = 0.0

    @property
    def metric(self) -> str:
        at = f"{self.at:g}{self.at_unit}" if self.at_unit else ""
        above = f"(>{self.above_gy:g}Gy)" if self.above_gy else ""
        return f"{self.quantity or ''}{above} {self.kind}{at}[{self.unit}]".lstrip()

    @property
    def is_relative(self) -> bool:
        """Whether a dose in it is in % of the prescription."""
        return (self.at_unit if self.kind == "V" else self.unit) == "%"

    def __str__(self) -> str:
        if self.limit is None:
            return f"{self.metric} min"
        return f"{self.metric} {'<=' if self.sign > 0 else '>='} {self.limit:.12g}"


def tidy(text: str) -> str:
    """Text without case, unusual spaces and invisible characters."""
    plain = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return " ".join("".join(c for c in plain if unicodedata.category(c) != "Cf").split()).casefold()


def criterion_of(text: str) -> Criterion:
    """Read a goal's text, or refuse it with the nearest right spelling."""
    spelled = tidy(text)
    if not spelled:
        raise SenrError("The goal is missing. Give one, or remove the row.", "badGoal")
    if spelled.startswith("let"):
        return _on_let(text, spelled)
    head = _GOAL.match(spelled)
    rest = head and _REST.fullmatch(spelled[head.end() :])
    if not head or not rest:
        raise _misspelled(text, "is not a metric with a limit or with min")
    kind = (head["whole"] or head["kind"]).capitalize()
    at_unit, unit, limit_unit = map(_unit, (head["at_unit"], rest["unit"], rest["limit_unit"]))
    if unit and limit_unit and unit != limit_unit:
        raise _misspelled(text, "has two units for its limit")
    unit = unit or limit_unit or (("%" if kind == "V" else "Gy") if rest["lowest"] else "")
    at_unit = at_unit or "%" * (kind == "D")  # D95 is everywhere read so; V20 may be Gy or %
    doses, volumes = (at_unit, unit) if kind == "V" else (unit, at_unit or "%")
    if doses not in _DOSE_UNITS or volumes not in _VOLUME_UNITS:
        raise _misspelled(text, "lacks a unit, or has a wrong one")
    at = _decimal(head["at"] or "0", text, at_unit)
    limit = None if rest["lowest"] else _decimal(rest["limit"], text, unit)
    if volumes == "%" and ((limit or 0) if kind == "V" else at) > 100:
        raise SenrError(f"{text!r} speaks of over 100% of the volume. Correct it.", "badGoal")
    return Criterion(kind, at, at_unit, unit, -1 if ">" in (rest["sign"] or "") else 1, limit)


def _on_let(text: str, spelled: str) -> Criterion:
    """The name of an LET quantity, followed by a goal that is spelled as one on dose."""
    refusal = SenrError(
        f"{text!r} is not a goal on LET. Write it like 'LETxDose D2% <= 150', in Gy keV/um, or "
        "like 'LETd(>10Gy) Max <= 5', in keV/um and with the dose above which it counts. The "
        "metrics are Dx%, Dxcc, Mean, Min and Max.",
        "badGoal",
    )
    if not (head := _LET.match(spelled)):
        raise refusal
    quantity, rest = "LETxDose" if head["product"] else "LETd", spelled[head.end() :]
    above_gy = _decimal(head["above"] or "0", text, "Gy")
    unit = re.search(_LET_UNIT, rest)
    rest = re.sub(_LET_UNIT, "", rest).strip()
    wrong_unit = "gy" in rest or (unit and bool(unit["gy"]) != bool(head["product"]))
    if wrong_unit or bool(above_gy) != (quantity == "LETd"):
        raise refusal
    try:
        plain = criterion_of(rest + " gy" * rest[-1:].isdigit())
    except SenrError:
        raise refusal from None
    if plain.unit != "Gy" or plain.quantity:
        raise refusal
    return plain._replace(unit=_LET_UNITS[quantity], quantity=quantity, above_gy=above_gy)


def _unit(spelled: str | None) -> str:
    if spelled in (None, "%"):
        return spelled or ""
    assert spelled is not None
    return "cGy" if spelled.startswith("cgy") else "Gy" if spelled.startswith("gy") else "cc"


def _decimal(digits: str, text: str, unit: str) -> float:
    """A number with a decimal point or comma. In cGy, 6,650 could also be thousands."""
    thousands = unit in ("cGy", "cc") and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits)
    if (thousands and (unit == "cGy" or "," in digits)) or len(re.findall("[.,]", digits)) > 1:
        raise SenrError(
            f"{digits} in {text!r} could be a decimal or have a thousands separator. Write it with "
            "no separator, or with one or two decimals.",
            "badGoal",
        )
    if (value := float(digits.replace(",", "."))) > 1e9:
        raise SenrError(f"{digits} in {text!r} is too large. Correct it.", "badGoal")
    return value


def _misspelled(text: str, cause: str) -> SenrError:
    metric, *limit = re.split(r" ?([<>=]+) ?| (?=m[a-z]+$)", tidy(text), maxsplit=1)
    at = next(iter(re.findall(r"\d+(?:[.,]\d+)?", metric)), None)
    forms = ["Mean", "Min", "Max"] if at is None else [f"D{at}%", f"D{at}cc"]
    known = [f"{form}[{unit}]" for form in forms for unit in _DOSE_UNITS]
    known += [f"V{at}{d}[{v}]" for d in _DOSE_UNITS for v in _VOLUME_UNITS if at is not None]

    def likeness(form: str) -> float:
        ratio = difflib.SequenceMatcher(None, metric, form.lower()).ratio()
        return (
            ratio
            + 0.3 * (form[0].lower() == metric[:1])
            + 0.15 * ("%" not in metric and "Gy" in form)
        )

    size = re.search(r"\d+(?:[.,]\d+)?", limit[1]) if limit and limit[0] else None
    end = f"{'>=' if '>' in limit[0] else '<='} {size[0]}" if size else "min"
    return SenrError(
        f"{text!r} {cause}. The nearest right spelling is '{max(known, key=likeness)} {end}'. The "
        "metrics are Dx%, Dxcc, VxGy, Vx%, Mean, Min and Max, followed by >=, <= or min.",
        "badGoal",
    )

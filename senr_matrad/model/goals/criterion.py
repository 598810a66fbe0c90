"""What the text of a goal says, spelled as in AAPM TG-263."""

import contextlib
import re
from functools import lru_cache
from typing import Any, NamedTuple

from ...errors import SenrError
from .quantities import NUMBER, UNIT, decimal, plain, unit_of

EQD2 = "EQD2Gy"

_WHOLE = {
    "Median": ("median",),
    "Mean": ("mean", "average", "avg"),
    "Min": ("minimum", "min"),
    "Max": ("maximum", "max"),
}
_KINDS = {word: kind for kind, words in _WHOLE.items() for word in words}
_HEAD = re.compile(
    rf"(?:d(?:ose)?[_ ]?)?(?P<whole>{'|'.join(_KINDS)})\.?(?:[_ ]?(?:point[_ ]?)?dose)?"
    rf"|(?P<kind>dc|cv|ci|d|v)(?P<gap>[_ ]?)(?P<at>{NUMBER}) ?(?P<at_unit>{UNIT})?"
    rf"|g?eud[_ ]?(?P<open>\( ?)?(?:a ?= ?)?(?P<minus>-?)(?P<exponent>{NUMBER})(?(open) ?\))"
    r"|hi|homogeneity[_ ]?index"
)
_REST = re.compile(
    rf" ?(?:[\[(] ?(?P<unit>{UNIT})? ?[\])])? ?"
    rf"(?:(?P<sign>[<>]=?|=[<>]) ?(?P<limit>{NUMBER}) ?(?P<limit_unit>{UNIT})?"
    r"|(?P<lowest>min|minimum|minimi[sz]e|alara|alap|as low as (?:possible|reasonably achievable))"
    r"|max|maximum|maximi[sz]e|ahara|as high as (?:possible|reasonably achievable))"
)
_EQD2 = re.compile(r"(?:gy[ _]?)?(?:\(eqd2\)|eqd_?2)(?: ?gy)?")
_ALPHA_BETA = re.compile(
    rf",? ?(?P<open>\( ?)?(?:a/b|\u03b1/β|alpha/beta) ?[=:]? ?"
    rf"(?P<named>{NUMBER})(?: ?gy)?(?(open) ?\))"
    # A bare number in brackets is one only where it clings to the metric, before the limit.
    rf"|(?<!eud)(?<! )\((?P<bare>{NUMBER})\)(?=.*(?:[<>]| m[ai]| al))"
    rf"|(?<=eqd2)_(?P<suffix>{NUMBER})"
)
_LET = re.compile(
    rf"(?:(?P<product>letd? ?[x*\xd7·] ?d(?:ose)?)|let_?d)"
    rf"(?: ?\( ?(?:d(?:ose)? ?)?>=? ?(?P<above>{NUMBER}) ?gy ?\))?[ :]*"
)
_LET_UNIT = r"(?:[\[(] ?)?(?P<gy>gy[ *·]?)?kev ?/ ?[uμ]m(?: ?[\])])?"
_LET_UNITS = {"LETxDose": "Gy keV/um", "LETd": "keV/um"}
_DOSE_UNITS, _VOLUME_UNITS = ("Gy", "cGy", "%"), ("%", "cc")
# For each kind, the units that its own number may have, and those of its value.
_UNITS = {
    **dict.fromkeys(("Mean", "Min", "Max", "gEUD"), (("",), _DOSE_UNITS)),
    **dict.fromkeys(("D", "DC"), (_VOLUME_UNITS, _DOSE_UNITS)),
    **dict.fromkeys(("V", "CV"), (_DOSE_UNITS, _VOLUME_UNITS)),
    "CI": (_DOSE_UNITS, ("",)),
    "HI": (("",), ("",)),
}
# No course of treatment gives more, so a higher number was meant in another unit.
_HIGHEST_DOSE = {"Gy": 500, "cGy": 50_000, "%": 1000, EQD2: 1000}
_SUPPORTED = (
    "The metrics are Dx%, Dxcc, DCxcc, VxGy, Vx%, CVxGy, Mean, Median, Min, Max, gEUDx, CIx% and "
    "HI, followed by >= or <= and a limit, or by min or max."
)


class Criterion(NamedTuple):
    """What a goal's text says.

    Attributes
    ----------
    kind
        "D", "DC", "V", "CV", "Mean", "Min", "Max", "gEUD", "CI" or "HI". The median is D50%.
    at, at_unit
        The volume of a D or DC, the dose of a V, CV or CI, or the exponent of a gEUD.
    unit
        That of the value and of the limit. An index has none.
    sign
        1 for an upper limit on the value or for min, -1 for a lower limit or for max.
    limit
        None asks for the lowest or highest value that can be had.
    quantity, above_gy
        None for dose; or "LETxDose"; or "LETd", which counts as 0 below that physical dose.
    alpha_beta_gy
        That of an EQD2, if the goal states it.
    """

    kind: str
    at: float
    at_unit: str
    unit: str
    sign: int
    limit: float | None
    quantity: str | None = None
    above_gy: float = 0.0
    alpha_beta_gy: float | None = None

    @property
    def metric(self) -> str:
        at = f"{self.at:.12g}{self.at_unit}" if self.at_unit or self.kind == "gEUD" else ""
        above = f"(>{self.above_gy:g}Gy)" if self.above_gy else ""
        ratio = f"(a/b={self.alpha_beta_gy:g})" if self.alpha_beta_gy else ""
        unit = f"[{self.unit}]" if self.unit else ""
        return f"{self.quantity or ''}{above} {self.kind}{at}{ratio}{unit}".lstrip()

    @property
    def counts(self) -> bool:
        """Whether its value is a count of the voxels on one side of a dose."""
        return self.kind in ("V", "CV", "CI")

    @property
    def dose_unit(self) -> str:
        return self.at_unit if self.counts else self.unit

    @property
    def is_relative(self) -> bool:
        """Whether a dose in it is in % of the prescription."""
        return self.dose_unit == "%"

    @property
    def dose_sign(self) -> int:
        """1 if high doses work against the goal, and -1 if low ones do. A CV grows as they fall."""
        return -self.sign if self.kind == "CV" else self.sign

    @property
    def is_coverage(self) -> bool:
        """Whether it asks for dose in its structure, as a target's lower limit does."""
        return self.dose_sign < 0 and self.kind != "CI" and not self.quantity

    @property
    def is_near_maximum(self) -> bool:
        """Whether it is a Max, or the dose of at most 2% or 2 cc."""
        return self.kind == "Max" or (self.kind == "D" and self.at <= 2)

    def margin(self, value: Any) -> Any:
        """How far values lie inside the limit, rounded to ten decimals."""
        inside = self.sign * ((self.limit or 0) - value)
        return (inside * 1e10 + 0.5) // 1 / 1e10

    def __str__(self) -> str:
        if self.limit is None:
            return f"{self.metric} {'min' if self.sign > 0 else 'max'}"
        return f"{self.metric} {'<=' if self.sign > 0 else '>='} {self.limit:.12g}"


def tidy(text: str) -> str:
    """Text without case, unusual spaces and invisible characters."""
    return plain(text).casefold()


@lru_cache(maxsize=4096)
def criterion_of(text: str) -> Criterion:
    """Read a goal's text, or refuse it. No refusal suggests a goal with another meaning."""
    spelled = tidy(text)
    if not spelled:
        raise SenrError("The goal is missing. Give one, or remove the row.", "badGoal")
    if spelled.startswith("let"):
        return _on_let(text, spelled)
    found = _in_eqd2(text, spelled) if _EQD2.search(spelled) else _on_dose(text, spelled)
    if cause := _senseless(found):
        raise SenrError(f"{text!r} {cause}", "badGoal")
    return found


def _on_dose(text: str, spelled: str) -> Criterion:
    head = _HEAD.match(spelled)
    rest = head and _REST.fullmatch(spelled[head.end() :])
    if not head or not rest:
        raise _unsupported(text, spelled)
    kind = _KINDS.get(head["whole"]) or (head["kind"] or "").upper()
    kind = kind or ("gEUD" if head["exponent"] else "HI")
    at_unit, unit, limit_unit = map(unit_of, (head["at_unit"], rest["unit"], rest["limit_unit"]))
    if unit and limit_unit and unit != limit_unit:
        raise SenrError(f"{text!r} has two units for its limit. Remove the wrong one.", "badGoal")
    at = decimal(head["at"] or head["exponent"] or "0", text, at_unit)
    at = -at if head["minus"] else at
    if kind == "Median":
        kind, at, at_unit = "D", 50.0, "%"
    unit = unit or limit_unit or ("" if rest["sign"] else _UNITS[kind][1][0])
    sign = 1 if rest["lowest"] or "<" in (rest["sign"] or "") else -1
    limit = decimal(rest["limit"], text, unit) if rest["sign"] else None
    at_unit = at_unit or _usual_unit(kind, at, sign, head["gap"] == "_")
    found = Criterion(kind, at, at_unit, unit, sign, limit)
    if at_unit not in _UNITS[kind][0] or unit not in _UNITS[kind][1]:
        raise _without_unit(text, found)
    if kind in ("D", "DC") and at_unit == "%" and at > 100:
        raise SenrError(f"{text!r} speaks of over 100% of the volume. Correct it.", "badGoal")
    return found


def _usual_unit(kind: str, at: float, sign: int, has_underscore: bool) -> str:
    """The unit of a bare D95 or V20, where protocols agree on it.

    D0.03, and D_5 in tables for stereotactic treatments, are mostly in cc. V50 and V95 are in Gy
    in some protocols, and in % in others.
    """
    if kind == "D" and (50 <= at <= 100 or at == 2):
        return "%"
    if kind == "D" and at < 50 and at == int(at) and not has_underscore:
        return "%"
    return "Gy" if kind == "V" and sign > 0 and at < 50 else ""


def _in_eqd2(text: str, spelled: str) -> Criterion:
    """A goal on dose in Gy, with EQD2 in its unit or before it, and perhaps an alpha/beta."""
    stated = [m["named"] or m["bare"] or m["suffix"] for m in _ALPHA_BETA.finditer(spelled)]
    ratios = {decimal(digits, text, "Gy") for digits in stated}
    if len(ratios) > 1 or not all(0 < ratio <= 100 for ratio in ratios):
        raise SenrError(f"{text!r} needs one alpha/beta, above 0 and up to 100 Gy.", "badGoal")
    rest = re.sub(r"^eqd_?2[ :_]*", "", plain(_ALPHA_BETA.sub(" ", spelled)))
    on_dose = _on_dose(text, _EQD2.sub("gy", rest).strip()) if rest else None
    if not on_dose or on_dose.dose_unit != "Gy":
        raise SenrError(
            f"{text!r} is not supported: an EQD2 must be in Gy, with the unit {EQD2}.", "badGoal"
        )
    on_dose = on_dose._replace(alpha_beta_gy=min(ratios, default=None))
    return on_dose._replace(at_unit=EQD2) if on_dose.counts else on_dose._replace(unit=EQD2)


def _senseless(found: Criterion) -> str | None:
    """Why a well-spelled goal cannot be meant, and the cure."""
    kind, limit = found.kind, found.limit or 0
    if found.counts and found.unit == "%" and limit > 100:
        return "speaks of over 100% of the volume. Correct it."
    if kind == "HI" and (found.sign < 0 or limit >= 1):
        return (
            "is not supported: HI is (D2% - D98%) / D50% here, which is 0 for an even dose. Give "
            "an upper limit below 1, or min."
        )
    if kind == "CI" and found.sign < 0 and found.limit is None:
        return "is not supported: the highest CI irradiates the whole body. Give a limit, or min."
    if kind == "CI" and found.sign < 0 and limit < 1:
        return (
            "is not supported: a lower limit below 1 belongs to another index, such as Paddick's. "
            "CI is the body's volume with that dose over the structure's. Give an upper limit."
        )
    if kind == "gEUD" and not 0.01 <= abs(found.at) <= 100:
        return "needs an exponent from -100 to 100 that is not 0. Correct it."
    dose = found.at if found.counts else limit
    if dose > _HIGHEST_DOSE.get(found.dose_unit, dose):
        return f"speaks of a dose of {dose:g} {found.dose_unit}. Correct the number or its unit."
    return None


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
    above_gy = decimal(head["above"] or "0", text, "Gy")
    unit = re.search(_LET_UNIT, rest)
    rest = plain(re.sub(_LET_UNIT, " ", rest))
    wrong_unit = "gy" in rest or (unit and bool(unit["gy"]) != bool(head["product"]))
    if wrong_unit or bool(above_gy) != (quantity == "LETd"):
        raise refusal
    try:
        on_dose = _on_dose(text, rest + " gy" * rest[-1:].isdigit())
    except SenrError:
        raise refusal from None
    if on_dose.unit != "Gy" or on_dose.kind not in ("D", "Mean", "Min", "Max"):
        raise refusal
    return on_dose._replace(unit=_LET_UNITS[quantity], quantity=quantity, above_gy=above_gy)


def _without_unit(text: str, found: Criterion) -> SenrError:
    """Only the user knows the unit, so the usual ones are all offered."""
    choices = [
        [given] if given in allowed else [unit for unit in allowed if unit != "cGy"]
        for given, allowed in zip((found.at_unit, found.unit), _UNITS[found.kind], strict=True)
    ]
    forms = [f"'{found._replace(at_unit=a, unit=b)}'" for a in choices[0] for b in choices[1]]
    is_wrong = (found.at_unit and found.at_unit not in choices[0]) or (
        found.unit and found.unit not in choices[1]
    )
    # Which of the parts is wrong cannot be told, and neither from the plain form of an EQD2.
    offer = not is_wrong and not _EQD2.search(tidy(text))
    cure = f"Write the one that you mean: {' or '.join(forms)}." if offer else _SUPPORTED
    return SenrError(f"{text!r} lacks a unit, or has a wrong one. {cure}", "badGoal")


def _unsupported(text: str, spelled: str) -> SenrError:
    """Only a word with its letters out of order is corrected: any other may be another metric."""
    cure, word = _SUPPORTED, re.split("[^a-z]", spelled)[0]
    for right in ("mean", "median", "max", "dmean", "dmedian", "dmax", "dmin"):
        if word != right and sorted(word) == sorted(right):
            with contextlib.suppress(SenrError):
                near = criterion_of(tidy(text).replace(word, right, 1))
                cure = f"The nearest right spelling is '{near}'."
    if re.match(r"ci\b|conformity", spelled):
        cure = "A conformity index needs its dose level, as in CI95%, and then a limit or min."
    return SenrError(
        f"{text!r} is not supported: it is not a metric with a limit, min or max. {cure}", "badGoal"
    )

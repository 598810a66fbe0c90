"""The one grammar of numbers and units, for limits, prescriptions, headings, titles and names.

The patterns are for text in lower case.
"""

import re
import unicodedata
from functools import lru_cache

from ...errors import SenrError

NUMBER = r"(?:\d+(?:[.,]\d*)*|[.,]\d+)(?:e[-+]?\d+)?"
DOSE_UNIT = r"(?:c?gy(?:[ _]?(?:rbe|\(rbe\)|\[rbe\])|e)?|c?cge)"
UNIT = rf"(?:{DOSE_UNIT}|%(?: ?rx)?|cc|cm\^?3|ml)"

_SIGNS = str.maketrans(
    dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=") | {"\u2212": "-"}  # type: ignore[operator]
)
# The only small digits that are no marks: those of D₉₈, V₂₀, EQD₂ and cm³.
_SMALL_DIGITS = re.compile(r"(?i)(?:(?<=[dv])|(?<=dc))[₀-₉][₀-₉.,]*(?![\d₀-₉.,])|(?<=cm)³")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")


def is_mark(character: str) -> bool:
    """Whether it is raised, or looks like a digit and is none, as ², ① and ½ do."""
    if character.isascii():
        return False
    is_raised = unicodedata.decomposition(character).startswith("<super>")
    return is_raised or unicodedata.category(character) == "No"


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Text without unusual spaces, signs and invisible characters. A mark stays a mark."""
    text = _SMALL_DIGITS.sub(lambda small: unicodedata.normalize("NFKC", small[0]), text)
    visible = (c for c in unicodedata.normalize("NFC", text) if unicodedata.category(c) != "Cf")
    text = "".join(c if is_mark(c) else unicodedata.normalize("NFKC", c) for c in visible)
    return " ".join(text.translate(_SIGNS).split())


def unit_of(spelled: str | None) -> str:
    """The usual name of what matched `UNIT`: "Gy", "cGy", "%" or "cc"; or an empty text."""
    if not spelled or spelled.startswith("%"):
        return (spelled or "")[:1]
    if spelled.startswith(("cgy", "ccge")):
        return "cGy"
    return "Gy" if spelled.startswith(("gy", "cge")) else "cc"


def decimal(digits: str, text: str, unit: str) -> float:
    """The value of what matched `NUMBER` in `text`. In cGy, 6,650 could have two values."""
    if _GROUPED.fullmatch(digits):
        digits = re.sub(r"[.,](?=.*[.,])", "", digits)
    elif len(re.findall("[.,]", digits)) > 1 or (
        re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits)
        and (unit == "cGy" or (unit == "cc" and "," in digits))
    ):
        raise SenrError(
            f"{digits} in {text!r} could be a decimal or have a thousands separator. Write it with "
            "no separator, or with one or two decimals.",
            "badGoal",
        )
    if (value := float(digits.replace(",", "."))) > 1e9:
        raise SenrError(f"{digits} in {text!r} is too large. Correct it.", "badGoal")
    return value


def total_dose_gy(digits: str, spelled_unit: str | None, text: str) -> float:
    """A course's dose, in Gy unless its unit says cGy. No course gives 6 cGy, so 6,000 is whole."""
    unit = unit_of(spelled_unit)
    if re.fullmatch(r"(1\d|[1-9])[.,]\d{3}", digits) and unit != "Gy":
        if not unit:
            raise SenrError(
                f"{digits} could be a decimal in Gy, or thousands of cGy. Give its unit.", "badGoal"
            )
        digits = re.sub("[.,]", "", digits)
    return decimal(digits, text, unit) / (100 if unit == "cGy" else 1)

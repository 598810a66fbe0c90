"""Tell when two names of structures are spellings of one, and when one is a slip of the other."""

import difflib
import re
from collections.abc import Iterable

from .quantities import DOSE_UNIT, plain, unit_of

_SIDES = {"l": "left", "lt": "left", "left": "left", "r": "right", "rt": "right", "right": "right"}
_HYPHEN_AT_SIDE = re.compile(r"(?i)^(lt?|left|rt?|right)-(?=\w)|(?<=\w)-(lt?|left|rt?|right)$")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_SHORT_FORMS = ({"cord", "spinalcord"}, {"body", "external"}, {"esophagus", "oesophagus"})

# TG-263 ends a target's name in its dose, with "p" for a point, then perhaps "x" and the number of
# fractions, and the mm by which it is cropped. The only other number may be an index, as in PTV1.
_NAMED_DOSE = re.compile(
    r"(?:\D|(?<=[a-z])\d(?=[_ ]))*?(?<![_ ][ctl])(?!(?<=-)(?:[01]\d|20)$)"
    rf"(?P<dose>\d+(?:[.,p]\d+)?)[_ ]?(?P<unit>{DOSE_UNIT})?"
    r"(?:x(?P<fractions>\d\d?))?(?:-(?:[01]\d|20))?"
)


def named_dose_gy(name: str) -> float | None:
    """The total dose that a target's name ends in, if all of the name's numbers can be read."""
    if not (found := _NAMED_DOSE.fullmatch(plain(name).casefold().partition("^")[0])):
        return None
    dose = float(re.sub("[,p]", ".", found["dose"])) * int(found["fractions"] or 1)
    unit = unit_of(found["unit"]) or ("cGy" if dose >= 1000 else "Gy")
    dose_gy = dose / (100 if unit == "cGy" else 1)
    # With no unit, a small number is an index, and one of three digits could be in either unit.
    is_dose = 0 < dose_gy <= 200 if found["unit"] else 10 <= dose_gy < 100
    return dose_gy if is_dose else None


def side_of(name: str) -> str:
    """The side that a name gives: "left", "right", or an empty text."""
    return _parts(name)[0]


def twins(name: str, among: Iterable[str]) -> list[str]:
    """Those that differ only in case, separators, the order of words and the spelling of a side."""
    side, words = _parts(name)

    def is_twin(other: str) -> bool:
        its_side, its_words = _parts(other)
        # The order of numbers has a meaning, as in "CTV_1_2".
        reordered = all(map(str.isalpha, words)) and sorted(words) == sorted(its_words)
        return side == its_side and (reordered or _joined(words) == _joined(its_words))

    is_name = bool(words) and all(word[0].isalnum() for word in words)  # and no expression
    return [other for other in among if (is_name and is_twin(other)) or _is_imported(name, other)]


def _is_imported(name: str, other: str) -> bool:
    """matRad's importer puts a space for all but letters and digits.

    A union, an overlap or a margin is calculated, since the contour may have had another sign.
    """
    if re.search(r"(?i)[+&]|\d ?[cm]m\b", name):
        return False
    return re.sub("[^a-zA-Z0-9]", " ", name).strip().casefold() == other.strip().casefold()


def not_contoured(name: str, among: Iterable[str]) -> str:
    """The words for a structure that a case lacks."""
    cause = f"there is no structure {name!r}: it is not contoured."
    if near := suggestion(name, among):
        cause += f" The nearest right spelling is {near!r}."
    if not name.isascii():
        cause += " If its letters look garbled, save the sheet as UTF-8 or xlsx."
    return cause


def suggestion(name: str, among: Iterable[str]) -> str | None:
    """The only name of the same organ and side: a short form, or one with a slip in one word."""
    side, words = _parts(name)
    found = []
    for other in dict.fromkeys(among):
        its_side, its_words = _parts(other)
        pairs = [pair for pair in zip(words, its_words, strict=False) if pair[0] != pair[1]]
        has_slip = len(words) == len(its_words) and len(pairs) == 1 and _is_slip(*pairs[0])
        if side == its_side and (has_slip or {_joined(words), _joined(its_words)} in _SHORT_FORMS):
            found.append(other)
    return found[0] if len(found) == 1 else None


def _is_slip(first: str, second: str) -> bool:
    """Letters out of order, or in a longer word one letter more or less.

    First letters, Roman numerals and single changed letters tell organs apart: ileum, ilium.
    """
    if not (first + second).isalpha() or first[0] != second[0] or set(first) <= set("ivx"):
        return False
    if len(first) == len(second):
        return sorted(first) == sorted(second)
    blocks = difflib.SequenceMatcher(None, first, second).get_matching_blocks()
    shared = sum(block.size for block in blocks)
    return shared == max(len(first), len(second)) - 1 >= 3


def _parts(name: str) -> tuple[str, list[str]]:
    spelled = _HYPHEN_AT_SIDE.sub(r" \1\2 ", plain(name))
    words = re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|[^\w\s.,()]", _WORD_BREAK.sub(" ", spelled))
    words = [re.sub(r"^0+(?=\d)", "", word.casefold()) for word in words]
    side = " ".join(_SIDES[word] for word in words if word in _SIDES)
    return side, [word for word in words if word not in _SIDES]


def _joined(words: list[str]) -> str:
    return "".join(word if word.isalpha() else f" {word} " for word in words)

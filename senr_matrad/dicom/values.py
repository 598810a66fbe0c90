"""Users' texts and numbers, in the forms that DICOM allows."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from pydicom import Dataset, config
from pydicom.datadict import dictionary_VR
from pydicom.valuerep import format_number_as_ds, validate_value

from ..errors import warn

_MOST_CHARACTERS = {"SH": 16, "LO": 64, "PN": 64, "ST": 1024}


def item(**values: Any) -> Dataset:
    """A data set from DICOM's keywords. None is an empty value."""
    made = Dataset()
    for keyword, value in values.items():
        setattr(made, keyword, value)
    return made


def decimal(value: float) -> str:
    """At most 16 characters."""
    return format_number_as_ds(float(f"{value:.11g}") + 0.0)


def decimals(values: Iterable[float]) -> list[str]:
    return [decimal(value) for value in values]


def copied(keyword: str, given: str) -> str:
    """A value of the patient's record, whole if DICOM allows it; empty if it cannot be valid."""
    form = dictionary_VR(keyword)
    if form not in _MOST_CHARACTERS:
        try:
            validate_value(form, given, config.RAISE)
        except ValueError:
            return ""
        return given
    # A backslash would part one value from the next.
    words = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in given)
    words, most = words.replace("\\", "/").strip(), _MOST_CHARACTERS[form]
    if form == "PN":
        groups = ("^".join(group.split("^")[:5]) for group in words.split("=")[:3])
        return "=".join(group[:most].rstrip() for group in groups)
    return words[:most].rstrip()


def fitted(keyword: str, given: str, end: str = "") -> str:
    """A label that also suits readers that count bytes. `end` is added, and survives any cut."""
    room = _MOST_CHARACTERS[dictionary_VR(keyword)] - len(end)
    return copied(keyword, given).encode()[:room].decode(errors="ignore").rstrip() + end


def distinct_names(keyword: str, names: Iterable[str]) -> list[str]:
    """Valid names that differ from each other, with a warning for each that had to change."""
    made: list[str] = []
    for name in names:
        valid, count = fitted(keyword, name), 1
        while not valid or valid in made:
            count += 1
            valid = fitted(keyword, name, f" ({count})").strip()
        if valid != name.strip():
            warn(f"DICOM cannot hold the name {name!r} as it is, so it is written as {valid!r}.")
        made.append(valid)
    return made

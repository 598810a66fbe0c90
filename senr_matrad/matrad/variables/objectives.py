"""The entries of a cst's sixth column, in every form in which matRad has saved them."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields as fields_of
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import SenrError, warn
from ...matfile.values import cell, cells, fields, is_cell, is_empty, number, numbers, records, text
from ...model import objectives as ours
from ...model.quantity import LET_QUANTITIES

_FROM_OBJECTIVE = "DoseConstraintFromObjective"
# Our classes have the names of matRad's, and their fields are in the order of its parameters.
_CLASSES: dict[str, Any] = {
    _FROM_OBJECTIVE if kind is ours.ObjectiveLimit else name: kind
    for name, kind in vars(ours).items()
    if isinstance(kind, type) and {ours.Objective, ours.Constraint} & set(kind.__mro__[1:])
}
# Octave saves only a class's display name. That is its name in separate words, except for these.
_DISPLAY_NAMES = {
    "MinMaxDose": "Min/Max dose constraint",
    "MinMaxMeanDose": "mean dose constraint",
    "MinMaxEUD": "EUD constraint",
    "MinMaxDVH": "DVH constraint",
    _FROM_OBJECTIVE: "Objective Constraint",
}
# matRad 2.1's types: the class, then each parameter as an old field or a constant.
_LEGACY: dict[str, tuple[Any, ...]] = {
    "square deviation": ("SquaredDeviation", "dose"),
    "square overdosing": ("SquaredOverdosing", "dose"),
    "square underdosing": ("SquaredUnderdosing", "dose"),
    "min DVH objective": ("MinDVH", "dose", "volume"),
    "max DVH objective": ("MaxDVH", "dose", "volume"),
    "mean": ("MeanDose", "dose"),
    "EUD": ("EUD", "dose", "EUD"),
    "max dose constraint": ("MinMaxDose", 0, "dose"),
    "min dose constraint": ("MinMaxDose", "dose", math.inf),
    "max mean dose constraint": ("MinMaxMeanDose", 0, "dose"),
    "min mean dose constraint": ("MinMaxMeanDose", "dose", math.inf),
    "max EUD constraint": ("MinMaxEUD", "EUD", 0, "dose"),
    "min EUD constraint": ("MinMaxEUD", "EUD", "dose", math.inf),
    "max DVH constraint": ("MinMaxDVH", "dose", 0, "volume"),
    "min DVH constraint": ("MinMaxDVH", "dose", "volume", 100),
}


class Entry(NamedTuple):
    """One objective or constraint as it was saved, whether or not it can be planned."""

    class_name: str
    parameters: list[float]
    penalty: float | None
    robustness: str
    inner: "Entry | None" = None
    is_legacy: bool = False
    quantity: str | None = None
    above_gy: float | None = None

    @property
    def kind(self) -> str:
        """The dose class that it is or that it applies to LET, without package and prefix."""
        return _KNOWN.get(self.class_name, ("", None))[0]

    @property
    def display_name(self) -> str:
        return _display_name(self.kind, self.quantity) if self.kind else self.class_name


def _class_name(kind: str, quantity: str | None = None) -> str:
    """Those on LET are named as in matRad's pull request 706, as are the classes in matlab/."""
    is_objective = issubclass(_CLASSES[kind], ours.Objective)
    name = kind.removesuffix("Dose") + quantity if quantity else kind
    return f"{quantity or 'Dose'}{'Objectives' if is_objective else 'Constraints'}.matRad_{name}"


def _display_name(kind: str, quantity: str | None) -> str:
    name = _DISPLAY_NAMES.get(kind) or re.sub("(?<=[a-z])(?=[A-Z])", " ", kind)
    return f"{name.removesuffix(' Dose')} {quantity}" if quantity else name


def _parameters(kind: str) -> list[str]:
    if kind == _FROM_OBJECTIVE:
        return ["limit", "allowance"]  # matRad calls the second one slack; we add the two
    return [f.name for f in fields_of(_CLASSES[kind]) if not f.kw_only and f.name != "penalty"]


_KNOWN = {
    _class_name(kind, quantity): (kind, quantity)
    for kind in _CLASSES
    for quantity in (None, *LET_QUANTITIES)
    if not (quantity and kind == _FROM_OBJECTIVE)
}


def entries_of(column: Any, owner: str) -> list[Entry]:
    """The entries in one structure's sixth column."""
    found = []
    for content in cells(column):
        if not is_empty(content) and not records(content):
            raise SenrError(
                f"{owner} has an objective that is neither a struct nor an object. Remove it."
            )
        found += [_entry(record, owner) for record in records(content)]
    return found


def _entry(record: Mapping[str, Any], owner: str) -> Entry:
    def scalar(value: Any) -> float:
        return float(numbers(value, f"A parameter or penalty of {owner}", 1)[0])

    penalty = None if is_empty(record.get("penalty")) else scalar(record["penalty"])
    robustness = "none"
    if not is_empty(record.get("robustness")):
        robustness = text(record["robustness"]) or "not a text"
    if (old := text(record.get("type"))) is not None:
        kind, *places = _LEGACY.get(old, ("",))
        values = [scalar(record.get(p, math.nan)) if isinstance(p, str) else p for p in places]
        if kind in ("MeanDose", "EUD") and math.isnan(values[0]):
            values[0] = 0.0  # these had no reference dose yet
        return Entry(_class_name(kind) if kind else old, values, penalty, robustness, None, True)

    shown = text(record.get("name"))
    by_name = next((name for name, key in _KNOWN.items() if _display_name(*key) == shown), shown)
    entry = Entry(text(record.get("className")) or by_name or "(unnamed)", [], penalty, robustness)
    if not entry.kind:
        return entry
    quantity = _KNOWN[entry.class_name][1]
    if not quantity and not is_empty(record.get("quantity")):
        quantity = text(record["quantity"]) or "not a text"
    above_gy = None if is_empty(record.get("aboveGy")) else scalar(record["aboveGy"])
    entry = entry._replace(quantity=quantity, above_gy=above_gy)
    given = record.get("parameters")
    if is_cell(given) and given.shape[0] == 2 and given.size and text(given.flat[0]):
        given = given[1]  # early classes kept names above values
    if not is_cell(given) and not is_empty(given):
        given = cell(*numbers(given, f"The parameters of {owner}"))
    choices = {"linear": 1.0, "quadratic": 2.0, "approx": 1.0, "voxelwise": 2.0}
    values = [choices.get((text(p) or "").lower()) or scalar(p) for p in cells(given)]
    inner = fields(record.get("objective"))
    return entry._replace(parameters=values, inner=_entry(inner, owner) if inner else None)


def function_of(entry: Entry, owner: str, fractions: float = 1) -> ours.DoseFunction:
    """What an entry asks for, or a refusal that names it."""
    if not entry.kind:
        raise SenrError(
            f"{owner} has an objective of the unknown class {entry.class_name}. Replace it by one "
            f"of matRad's: {', '.join(_CLASSES)}.",
            "unsupported",
        )
    names, values = _parameters(entry.kind), entry.parameters
    if entry.kind == "MeanDose":
        values = [*values, *(0.0, 1.0)[len(values) :]]
    if entry.kind == "MinMaxDose" and len(values) == 3:
        values = values[:2]  # matRad's two ways to impose one limit
    if len(values) != len(names):
        raise SenrError(
            f"The {entry.kind} of {owner} has {len(values)} parameters. Give {len(names)}."
        )
    given: dict[str, Any] = dict(zip(names, values, strict=True))
    if _KNOWN[entry.class_name][1] == "LETxDose":  # these classes' levels are per fraction
        given |= {name: given[name] * fractions for name in names if name.endswith("_gy")}
    if "quadratic" in given:
        if given["quadratic"] not in (1, 2):
            raise SenrError(f"The MeanDose of {owner} has an unknown form. Give 1 or 2.")
        given["quadratic"] = given["quadratic"] == 2
    kind = _CLASSES[entry.kind]
    if kind is ours.ObjectiveLimit:
        if entry.inner is None or "Objectives." not in entry.inner.class_name:
            raise SenrError(f"The {entry.kind} of {owner} holds no known objective. Give it one.")
        given = {"objective": function_of(entry.inner, owner, fractions), "limit": sum(values)}
    elif issubclass(kind, ours.Objective):
        given["penalty"] = number(entry.penalty, f"The penalty of {owner}", 1.0)
    if entry.is_legacy and given.get("penalty", 1) != 1 and not entry.kind.startswith("Squared"):
        warn(
            f"The {entry.kind} of {owner} keeps its penalty of {entry.penalty:g}. matRad would "
            "set it to 1 in converting this 2.1 form."
        )
    if entry.is_legacy and entry.robustness != "none":
        warn(
            f"The {entry.kind} of {owner} keeps its robustness {entry.robustness}. matRad would "
            "drop it in converting this 2.1 form."
        )
    try:
        on = {"quantity": entry.quantity, "above_gy": entry.above_gy}
        return kind(**given, **on, robustness=entry.robustness)
    except SenrError as error:
        raise SenrError(f"{owner}: {error}", error.code) from None


def struct_of(
    function: ours.DoseFunction, saved: Entry | None = None, fractions: float = 1
) -> dict[str, Any]:
    """An objective or constraint as the struct from which matRad makes its object.

    From the `saved` entry comes the way in which matRad is to impose a MinMaxDose.
    """
    extra: dict[str, Any] = {}
    quantity = function.quantity
    if isinstance(function, ours.ObjectiveLimit):
        inner = replace(function.objective, quantity=quantity, above_gy=function.above_gy)
        kind, values, quantity = _FROM_OBJECTIVE, [function.limit, 0], None
        extra = {"objective": struct_of(inner, None, fractions)}
    else:
        kind = next(name for name in reversed(_CLASSES) if isinstance(function, _CLASSES[name]))
        share = fractions if quantity == "LETxDose" else 1
        values = [
            getattr(function, name) / (share if name.endswith("_gy") else 1) + (name == "quadratic")
            for name in _parameters(kind)
        ]
        if kind == "MinMaxDose":
            values += (saved.parameters[2:] if saved and saved.kind == kind else []) or [1]
        if function.above_gy is not None:
            extra = {"aboveGy": float(function.above_gy)}
    if isinstance(function, ours.Objective):
        extra |= {"penalty": float(function.penalty)}
    common = {"className": _class_name(kind, quantity), "parameters": cell(*map(float, values))}
    return {**common, "robustness": function.robustness, **extra}

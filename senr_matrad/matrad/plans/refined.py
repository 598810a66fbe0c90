"""How a saved plan was made, and what senr_refine asks for."""

from collections.abc import Mapping
from dataclasses import fields as fields_of
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import SenrError
from ...matfile.read import MatFile
from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.goals.goal import Goal
from ...model.prior import PriorDose
from ...model.settings import Effort, Settings
from ..variables.pln import name_pairs
from .prior import courses_in


def settings_in(result: Mapping[str, Any]) -> Settings:
    """The settings in a resultGUI. matRad's own plans are what the method "conv" makes."""
    record = fields(result.get("senr"))
    if not record:
        return Settings(method="conv")
    saved = {k: v for k, v in fields(record.get("settings")).items() if not is_empty(v)}
    if "method" not in saved:
        raise SenrError("resultGUI.senr has lost its settings. Optimise the plan again.", "badFile")
    settings: dict[str, Any] = {}
    for name, value in saved.items():
        if name == "goals":
            known = [spec.name for spec in fields_of(Goal)]
            rows = [{k: _scalar(row.get(k), k) for k in known} for row in records(value)]
            settings[name] = tuple(Goal(**row).as_saved() for row in rows)
        elif name == "prior_dose":
            if not (courses := courses_in(record)):
                raise SenrError("resultGUI.senr has lost its prior dose. Plan again.", "badFile")
            settings[name] = PriorDose(text(value) or "", courses)
        elif name == "structures":
            settings[name] = name_pairs(value)
        elif name == "field_mm":
            settings[name] = tuple(numbers(value, "resultGUI.senr.settings.field_mm", 2))
        elif name == "errors":
            settings[name] = numbers(value, "resultGUI.senr.settings.errors").reshape(4, -1).T
        else:
            settings[name] = _scalar(value, name)
    return Settings.of(**settings)


class Asked(NamedTuple):
    """What senr_refine sends beside the case. `machine` is the beam model and the HU table."""

    result: Mapping[str, Any]
    engine: str
    effort: Effort
    runs: Any
    matrad_root: str
    machine: tuple[str, Any]


def read_asked(path: Path) -> Asked:
    sent = fields(MatFile(path).read("senrRefine"))
    noise, primaries, runs = (_scalar(sent[n], n) for n in ("noisePercent", "primaries", "runs"))
    engine, root, beams = (text(sent.get(n)) or "" for n in ("engine", "matRadRoot", "beams"))
    effort = Effort(noise, primaries)
    return Asked(fields(sent["plan"]), engine, effort, runs, root, (beams, sent.get("hlut")))


def _scalar(value: Any, name: str) -> Any:
    if is_empty(value):
        return None
    return text(value) or number(value, f"The setting {name}")

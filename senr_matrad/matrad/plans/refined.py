"""What a saved plan holds beyond its weights: how it was made, and its refinement."""

from collections.abc import Mapping
from dataclasses import fields as fields_of
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.case import Case
from ...model.goals.goal import Goal
from ...model.settings import Effort, Settings
from ...model.solution import Refinement
from ...runtime.arrays import Floats
from ..made_on import checksum
from ..variables.cst import structures_of
from ..variables.pln import name_pairs


def if_same_dose(
    refinement: Refinement, then: Floats, case: Case, weights: Floats, name: str = "The plan"
) -> Refinement | None:
    """The refinement, scaled as the weights have been; None and a warning if more has changed."""
    now = checksum(case, weights)
    scale = now[0] / then[0]
    same = np.abs(now - scale * then).max() < 1e-5 * now[0]
    if same and refinement.correction.size == case.grid.size:
        return replace(refinement, correction=scale * refinement.correction)
    warn(
        f"{name} was refined with {refinement.engine} for another dij or other weights, so its "
        "correction is left out. Its dose here is that of this dij alone."
    )
    return None


def read_refinement(path: Path, case: Case) -> Refinement | None:
    file = MatFile(path)
    result = _result_in(file) if "resultGUI" in file.names else {}
    return refinement_in(result, case, f"The plan {path}")


def refinement_in(result: Mapping[str, Any], case: Case, name: str) -> Refinement | None:
    """The refinement that is saved in a resultGUI, without the record of its runs."""
    record = fields(result.get("senr"))
    if (
        not (saved := fields(record.get("refinement")))
        or np.size(result.get("w", [])) != case.n_spots
    ):
        return None
    correction = numbers(saved.get("correction"), "resultGUI.senr.refinement.correction")
    then = numbers(saved.get("checksum"), "resultGUI.senr.refinement.checksum", 5)
    refinement = Refinement(text(record.get("doseEngine")) or "", correction)
    return if_same_dose(refinement, then, case, numbers(result["w"], "resultGUI.w"), name)


def read_planning(path: Path, case: Case) -> tuple[Case, Settings]:
    """The case with the cst that is saved with a plan, and the plan's settings."""
    file = MatFile(path)
    if "cst" in file.names:
        structures = structures_of(file.read("cst"), case.ct_grid, case.fractions)
        case = replace(case, structures=structures)
    return case, settings_in(_result_in(file))


def read_settings(path: Path) -> Settings | None:
    """Those with which a saved plan was made; None if its file does not tell."""
    file = MatFile(path)
    try:
        return settings_in(_result_in(file)) if "resultGUI" in file.names else None
    except SenrError as error:
        warn(f"The settings in {path} cannot be read, so its errors are not known. {error}")
        return None


def _result_in(file: MatFile) -> Mapping[str, Any]:
    """A file's resultGUI without its cubes, which on a scanner's CT take gigabytes."""
    return fields(file.read("resultGUI", objects=False, only=("w", "senr")))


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
            settings[name] = tuple(Goal(**row) for row in rows)
        elif name == "structures":
            settings[name] = name_pairs(value)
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

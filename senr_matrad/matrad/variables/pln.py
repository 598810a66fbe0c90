"""What a pln says about the optimisation, and what in it cannot be planned."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import cells, fields, is_cell, is_empty, numbers, records, text
from .goals import goal_rows
from .rbe import CONSTANT_MODELS, model_of

_SCENARIO_MODELS = {
    "matRad_NominalScenario": "nomScen",
    "matRad_WorstCaseScenarios": "wcScen",
    "matRad_ImportanceScenarios": "impScen",
    "matRad_RandomScenarios": "rndScen",
}
# matRad draws random scenarios anew when nSamples is set, so that comes last.
_SCENARIO_SETTINGS = (
    *("rangeRelSD", "rangeAbsSD", "shiftSD", "wcSigma", "combinations", "combineRange"),
    *("numOfSetupGridPoints", "numOfRangeGridPoints", "includeNominalScenario", "nSamples"),
)
_NOT_IONS = ("photons", "brachy", "vhee", "electrons")
# What a saved biological model holds beside its settings.
_MODEL_CONSTANTS = re.compile(
    r"className|model|name|required\w+|kernelQuantities|possibleRadiationModes|quantity(Opt|Vis)"
    r"|default(ReportQuantity|AlphaX|BetaX|RBETable)|RBEtable|p\d_[A-Z]{3}|p_\w+|tissue\w+"
    r"|available\w+InTable"
)
# Fields of pln.propOpt that are honoured, or that cannot change an ion plan's optimum.
_KNOWN = {
    *("senr", "quantityOpt", "quantityVis", "bioOptimization", "boundMU", "scen4D", "optimizer"),
    *("runDAO", "runSequencing", "enableGPU", "clearUnusedVoxels"),
}


def radiation_mode(variables: Mapping[str, Any]) -> str:
    """The ion of pln and stf; protons, if neither names one. Other radiation is refused."""
    holders = [fields(variables.get("pln")), *records(variables.get("stf"))]
    modes = sorted({text(holder.get("radiationMode")) or "" for holder in holders} - {""})
    if other := [mode for mode in modes if mode.lower() in _NOT_IONS]:
        raise SenrError(
            f"The radiation mode is {other[0]!r}, and only ions are supported. Plan with protons "
            "or another ion, or use matRad_fluenceOptimization.",
            "unsupported",
        )
    if len(modes) > 1:
        raise SenrError(
            f"pln and stf name the radiation modes {' and '.join(map(repr, modes))}. Use the pln "
            "and the stf from which dij was calculated.",
            "mismatch",
        )
    return modes[0] if modes else "protons"


def _engine_of(pln: Mapping[str, Any]) -> str:
    settings = fields(pln.get("propDoseCalc"))
    return (text(settings.get("engine")) or text(settings.get("className")) or "Hong").lower()


def samples_finely(pln: Mapping[str, Any]) -> bool:
    """Whether pln asks for fine sampling, which extrapolates depth doses to below zero."""
    return "sampling" in _engine_of(pln)


def scatters(pln: Mapping[str, Any]) -> bool:
    """Whether pln asks for fine sampling or Monte Carlo in place of a plain pencil beam."""
    return bool(re.search("sampling|mcsquare|topas|fred|montecarlo", _engine_of(pln)))


def options_of(pln: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in pln.propOpt.senr, once the rest of pln.propOpt has been checked."""
    options = fields(pln.get("propOpt"))
    # matRadGUI always sets conf3D.
    known = _KNOWN if np.any(options.get("conf3D")) else {*_KNOWN, "conf3D"}
    unused = [f"pln.propOpt.{name}" for name in options if name not in known]
    unused += [
        f"pln.propOpt.optimizer.{n}" for n in fields(options.get("optimizer")) if n != "name"
    ]
    if unused:
        warn(f"senr-matrad does not use {', '.join(unused)}. Its settings are in pln.propOpt.senr.")
    return settings_in(pln)


def settings_in(pln: Mapping[str, Any]) -> dict[str, Any]:
    """pln.propOpt.senr as keywords of `optimize`; lambdaB stands for lambda_b."""
    given = fields(pln.get("propOpt")).get("senr")
    if not is_empty(given) and len(records(given)) != 1 and cells(given) != [None]:
        raise SenrError(
            "pln.propOpt.senr is not one struct, such as struct('method', 'senr', 'margin', 3). "
            "In a call of struct, a cell array such as goals needs a second pair of braces.",
            "badSetting",
        )
    keywords: dict[str, Any] = {}
    for field, value in fields(given).items():
        name = re.sub("(?<=[a-z])([A-Z])", r"_\1", field).lower()
        if name in keywords:
            raise SenrError(f"pln.propOpt.senr gives {name} twice. Remove one.", "badSetting")
        if is_empty(value):
            continue
        if (word := text(value)) is not None:
            keywords[name] = word
        elif name == "goals":
            keywords[name] = goal_rows(value)
        elif name == "ignore_column":
            keywords[name] = [text(each) for each in cells(value)]
        elif name == "structures":
            keywords[name] = name_pairs(value)
        else:
            flat = numbers(value, f"pln.propOpt.senr.{field}")
            keywords[name] = flat.item() if flat.size == 1 else np.atleast_2d(value).tolist()
    return keywords


def name_pairs(value: Any) -> list[Any]:
    """The setting structures, from a struct, a cell array of two columns, or cells of 'A=B'."""
    if given := fields(value):
        return [(ours, text(theirs)) for ours, theirs in given.items()]
    words = [text(each) for each in cells(value)]
    if is_cell(value) and value.shape[1:] == (2,) and not all("=" in (w or "") for w in words):
        return [(text(ours), text(theirs)) for ours, theirs in value]
    return words


def scenario_model_of(pln: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
    """The short name and the fields of pln.multScen."""
    given = pln.get("multScen")
    model = fields(given)
    names = (text(given), text(model.get("shortName")), text(model.get("model")))
    by_class = _SCENARIO_MODELS.get(text(model.get("className")) or "", "")
    return next(filter(None, names), by_class), model


def plain_pln(pln: Mapping[str, Any]) -> dict[str, Any]:
    """A pln whose objects have become the structs from which matRad makes them again."""
    out = dict(pln)
    for key in ("bioModel", "bioParam"):
        name, model = model_of(pln.get(key))
        if model:
            own = ["RBE"] if name in CONSTANT_MODELS else model
            kept = [n for n in own if n in model and not _MODEL_CONSTANTS.fullmatch(n)]
            out[key] = {"model": name} | {n: model[n] for n in kept}
    name, model = scenario_model_of(pln)
    if name and "scenForProb" in model:
        settings = {key: model[key] for key in _SCENARIO_SETTINGS if key in model}
        if np.size(model.get("ctScenProb", [])) > 2:
            settings = {"ctScenProb": model["ctScenProb"], **settings}
        out["multScen"] = {"model": name, **settings}
    return out

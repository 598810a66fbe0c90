"""The quantity that is optimised, and its RBE. Where matRad's releases differ, we warn."""

import difflib
from collections.abc import Mapping
from typing import Any

from ...errors import SenrError, doubt, warn
from ...matfile.values import cells, fields, is_empty, number, text
from .isocentres import is_from_matrad_3

_CLASSES = {
    "matRad_ConstantRBE": "constRBE",
    "matRad_EmptyBiologicalModel": "none",
    "matRad_MCNamara": "MCN",
    "matRad_Wedenberg": "WED",
    "matRad_Carabe": "CAR",
    "matRad_LinearScalingModel": "LSM",
    "matRad_HeliumMairani": "HEL",
    "matRad_KernelBasedLEM": "LEM",
    "matRad_MKM": "MKM",
    "matRad_TabulatedSpectralKernelBasedModel": "TAB",
}
MODELS = tuple(_CLASSES.values())
CONSTANT_MODELS = ("none", "constRBE")
_QUANTITIES = ("physicalDose", "RBExDose", "effect", "BED")
# matRad 2's bioOptimization, as a model and a quantity.
_OLD = {
    "const_RBExD": ("constRBE", "RBExDose"),
    "LEMIV_RBExD": ("LEM", "RBExDose"),
    "LEMIV_effect": ("LEM", "effect"),
}
_SET = "pln.bioModel = 'constRBE'"
_AGREE = "Set the model that dij was calculated with, or calculate dij again."


def model_of(given: Any) -> tuple[str | None, Mapping[str, Any]]:
    """The name and the fields of a biological model, however it was given."""
    if is_empty(given):
        return None, {}
    model = fields(given)
    class_name = text(model.get("className")) or "unknown"
    name = text(given) or text(model.get("model")) or _CLASSES.get(class_name, class_name)
    return "none" if name.lower() == "none" else name, model


def has_variable_rbe(dij: Mapping[str, Any]) -> bool:
    return all(cells(dij.get(name)) for name in ("mAlphaDose", "mSqrtBetaDose"))


def choice_of(pln: Mapping[str, Any], dij: Mapping[str, Any]) -> tuple[str, str]:
    """The model and the quantity that pln asks for. `dij` is empty if yet to be calculated."""
    name, model = model_of(pln.get("bioModel"))
    name, usual = _beside_older_fields(name, pln, dij)
    given = fields(pln.get("propOpt")).get("quantityOpt")
    asked = None if is_empty(given) else text(given)
    quantity = asked or usual
    if quantity not in _QUANTITIES or (asked is None and not is_empty(given)):
        raise SenrError(
            f"pln.propOpt.quantityOpt = {asked!r} is none of matRad's quantities. Set it to one "
            f"of {', '.join(map(repr, _QUANTITIES))}.",
            "unsupported",
        )
    if name not in MODELS and not has_variable_rbe(dij):  # a user's own model is known by dij
        near = difflib.get_close_matches(name.lower(), [m.lower() for m in MODELS], 1, 0.85)
        if near or name == "unknown" or (dij and quantity != "physicalDose"):
            meant = next((m for m in MODELS if [m.lower()] == near), "constRBE")
            raise SenrError(
                f"matRad has no biological model {name!r}. Set pln.bioModel = {meant!r}, or "
                f"another of {', '.join(MODELS)}.",
                "unsupported",
            )
    if (inside := text(model.get("quantityOpt"))) and inside != quantity:
        doubt(
            f"As in matRad 3.2.2, pln.bioModel.quantityOpt ({inside}) is not used, and {quantity} "
            "is optimised. Set pln.propOpt.quantityOpt."
        )
    if quantity == "physicalDose" and not asked and ("RBE" in dij or has_variable_rbe(dij)):
        cure = _SET if "RBE" in dij else "pln.bioModel to the model that dij was calculated with"
        doubt(
            "dij has an RBE, but pln has no bioModel with one. As in matRad 3.2.2, physical "
            f"dose is optimised. To plan with the RBE, set {cure}. If physical dose is meant, "
            "set pln.propOpt.quantityOpt = 'physicalDose'."
        )
    return name, quantity


def quantity_of(pln: Mapping[str, Any], dij: Mapping[str, Any]) -> tuple[str, float | None]:
    """The case's `quantity`, and its constant RBE; None where it has none."""
    name, quantity = choice_of(pln, dij)
    if quantity == "physicalDose":
        return "dose", None
    if (name, quantity) == ("constRBE", "RBExDose"):
        rbe = number(dij.get("RBE"), "dij.RBE", 1.1)
        own = number(fields(pln.get("bioModel")).get("RBE"), "pln.bioModel.RBE", rbe)
        if dij and own != rbe:
            doubt(
                f"pln.bioModel has an RBE of {own:g}. As in matRad, the {rbe:g} of dij is used. "
                f"{_AGREE}"
            )
        return "dose", rbe
    if has_variable_rbe(dij) or (not dij and name not in CONSTANT_MODELS):
        if name in CONSTANT_MODELS:
            doubt(
                f"pln.bioModel is {name!r}, but as in matRad the variable RBE of dij is used. "
                f"{_AGREE}"
            )
        return quantity, None
    if name not in CONSTANT_MODELS:
        raise SenrError(
            f"The model {name!r} has a variable RBE, but dij has no mAlphaDose and mSqrtBetaDose. "
            f"Calculate dij again with this model, or set {_SET}.",
            "noPart",
        )
    found = None if is_empty(dij.get("RBE")) else number(dij["RBE"], "dij.RBE")
    if dij and (found is None) != (name == "none"):
        used = f"the {found:g} of dij" if found else "no RBE, since dij has none"
        doubt(
            f"pln.bioModel is {name!r}, but as in matRad {quantity} is planned with {used}. "
            f"{_AGREE}"
        )
    elif name == "none" and quantity == "RBExDose":
        warn(f"pln has no bioModel with an RBE, so RBExDose is physical dose. For one, set {_SET}.")
    # matRad turns a dose into its effect and back again.
    return "dose" if quantity == "RBExDose" else quantity, found


def _beside_older_fields(
    name: str | None, pln: Mapping[str, Any], dij: Mapping[str, Any]
) -> tuple[str, str]:
    """The model that counts, given bioParam and matRad 2's bioOptimization; and its quantity."""
    old = text(fields(pln.get("propOpt")).get("bioOptimization", pln.get("bioOptimization")))
    model, quantity = _OLD.get(old or "", (model_of(old or None)[0], "RBExDose"))
    was_used = model != "constRBE" or "RBE" in dij or not is_from_matrad_3(dij)
    if name is None and old in _OLD and was_used:
        also = "" if quantity == "RBExDose" else f" and pln.propOpt.quantityOpt = {quantity!r}"
        warn(
            f"pln has no bioModel, so bioOptimization = {old!r} counts, as in matRad 2. matRad 3 "
            f"would optimise physical dose. To have both agree, set pln.bioModel = {model!r}{also}."
        )
        return _OLD[old]
    asked = text(fields(pln.get("propOpt")).get("quantityOpt"))
    if name is None and old not in _OLD:
        name = model
    elif old and (model != name or quantity not in ("RBExDose", asked)):
        doubt(
            "As in matRad 3, pln's bioOptimization is not used; pln.bioModel decides. "
            "Remove the one that is not meant."
        )
    if (given := model_of(pln.get("bioParam"))[0]) not in (None, name or "none"):
        doubt(
            f"As in matRad 3.2.2, pln.bioParam ({given}) is not used in optimising. To use it, "
            "set pln.bioModel = pln.bioParam."
        )
    return name or "none", "physicalDose" if name in (None, "none") else "RBExDose"

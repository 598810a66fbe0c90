"""The RBE-weighted dose in which plans are scored, which need not be the one they were made in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SenrError, warn
from ..model.case import Case
from ..model.quantity import ALPHA, DOSE, LET, Quantity
from ..runtime.arrays import Floats

OF_THE_CASE = "dij"
NAMES = {"MCN": "McNamara's", "WED": "Wedenberg's", "CAR": "Carabe's", OF_THE_CASE: "the dij's"}


@dataclass(frozen=True, eq=False, kw_only=True)
class _FromLet(Quantity):
    """RBExDose from dose and LET x dose, with the constants of matRad's proton models.

    Their alpha and sqrt(beta) are linear in LET, so the sum over spots loses nothing.
    """

    model: str

    def of(self, doses: Sequence[Floats]) -> Floats:
        (dose, let_dose), alpha, beta = doses, self.alpha_x, self.beta_x
        if self.model == "MCN":
            alpha_dose = 0.999064 * alpha * dose + 0.35605 * beta * let_dose
            root_dose = 1.1012 * np.sqrt(beta) * dose - 0.0038703 * np.sqrt(alpha) * let_dose
        elif self.model == "WED":
            alpha_dose, root_dose = alpha * dose + 0.434 * beta * let_dose, np.sqrt(beta) * dose
        else:
            alpha_dose = 0.843 * alpha * dose + 0.154 * 2.686 * beta * let_dose
            per_ratio = np.divide(beta, alpha, np.zeros(alpha.shape), where=alpha > 0)
            root_dose = np.sqrt(beta) * (1.09 * dose + 0.006 * 2.686 * per_ratio * let_dose)
        return super().of([alpha_dose, root_dose])


def checked_model(given: str | None) -> str | None:
    """As `NAMES` spells it."""
    spelled = {name.lower(): name for name in NAMES}
    if given is not None and str(given).lower() not in spelled:
        raise SenrError(
            f"rbe_model is {given!r}. Give MCN, WED or CAR for a proton model from the case's LET, "
            f"or {OF_THE_CASE} for the case's own alpha and beta matrices.",
            "badSetting",
        )
    return None if given is None else spelled[given.lower()]


def scored_dose(case: Case, model: str | None) -> Quantity:
    """With no model, the dose that the case plans with."""
    if model is None:
        if ALPHA in case.parts and case.weighted_dose.is_linear:
            warn(
                f"The case is planned and scored with an RBE of {case.rbe:g}, though it holds the "
                f"matrices of a variable one. To score with those, give rbe_model {OF_THE_CASE}."
            )
        return case.weighted_dose
    if model == OF_THE_CASE:
        if ALPHA not in case.parts:
            raise SenrError(
                "The case has no alpha and beta matrices. Calculate dij with a variable "
                "pln.bioModel, or give rbe_model MCN, WED or CAR.",
                "noPart",
            )
        return case.quantity_of("RBExDose")
    if (ion := getattr(case.source, "radiation_mode", "protons")) != "protons":
        raise SenrError(
            f"{model} is a model for protons, and the case is for {ion}. Calculate dij with a "
            f"pln.bioModel for {ion}, and give rbe_model {OF_THE_CASE}.",
            "badSetting",
        )
    case.quantity_of("LETxDose")  # refuses a case without LET
    if case.alpha_x is None:
        raise SenrError(
            f"{model} needs each tissue's photon alpha and beta. Set alphaX and betaX in the cst's "
            "fifth column, or give the case alpha_x and beta_x.",
            "noPart",
        )
    parts = DOSE, LET
    return _FromLet("RBExDose", parts, case.fractions, 1, case.alpha_x, case.beta_x, model=model)

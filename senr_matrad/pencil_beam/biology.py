"""An ion's alpha and beta at each depth, by matRad's models.

Those on LET scale the photon values: alpha = RBEmax alpha_x, and beta = RBEmin^2 beta_x.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import SenrError
from ..model.machine import BaseData
from ..runtime.arrays import Floats

# From LET and the photon alpha and beta to RBEmax and RBEmin.
_Model = Callable[[Floats, float, float], tuple[Any, Any]]


def _mcnamara(let: Floats, alpha: float, beta: float) -> tuple[Any, Any]:
    """McNamara et al., Phys. Med. Biol. 60, 8399 (2015)."""
    ratio = alpha / beta
    return 0.999064 + 0.35605 * let / ratio, 1.1012 - 0.0038703 * np.sqrt(ratio) * let


def _wedenberg(let: Floats, alpha: float, beta: float) -> tuple[Any, Any]:
    """Wedenberg et al., Acta Oncol. 52, 580 (2013)."""
    return 1 + 0.434 * let * beta / alpha, 1


def _carabe(let: Floats, alpha: float, beta: float) -> tuple[Any, Any]:
    """Carabe et al., Phys. Med. Biol. 57, 1159 (2012)."""
    scaled = 2.686 * let * beta / alpha
    return 0.843 + 0.154 * scaled, 1.09 + 0.006 * scaled


def _linear_scaling(let: Floats, alpha: float, beta: float) -> tuple[Any, Any]:
    """Wilkens and Oelfke, Phys. Med. Biol. 49, 2811 (2004). matRad applies it at any LET."""
    return 1 + 0.008 * (let - 0.5) / alpha, 1


def _mairani(let: Floats, alpha: float, beta: float) -> tuple[Any, Any]:
    """Mairani et al., Phys. Med. Biol. 61, 888 (2016), for helium."""
    return 1 + (0.136938 + beta / alpha) * 9.73154e-3 * let**2 * np.exp(-0.0151998 * let), 1


_ON_LET: dict[str, _Model] = {
    "MCN": _mcnamara,
    "WED": _wedenberg,
    "CAR": _carabe,
    "LSM": _linear_scaling,
    "HEL": _mairani,
}
MODELS = (*_ON_LET, "LEM", "MKM")


def alpha_beta(model: str, data: BaseData, alpha_x: float, beta_x: float) -> tuple[Floats, Floats]:
    """At the depths of one energy. Where there is no tissue they are 0."""
    zeros = np.zeros(data.depths_mm.size)
    if not (alpha_x > 0 and beta_x > 0):
        return zeros, zeros
    if model == "LEM":
        return _tabulated(data, alpha_x, beta_x)
    if model == "MKM":
        if data.z_star is None:
            raise SenrError(
                "The model 'MKM' needs a machine file with the field data.zs. Use such a file, or "
                "another pln.bioModel.",
                "unsupported",
            )
        return alpha_x + beta_x * data.z_star, zeros + beta_x
    if model not in _ON_LET or data.let is None:
        lack = "needs a machine with LET data" if model in _ON_LET else "is known only to matRad"
        raise SenrError(f"The biological model {model!r} {lack}.", "unsupported")
    most, least = _ON_LET[model](data.let, alpha_x, beta_x)
    return most * alpha_x, zeros + least**2 * beta_x


def _tabulated(data: BaseData, alpha_x: float, beta_x: float) -> tuple[Floats, Floats]:
    if data.tissues is None or data.alpha is None or data.beta is None:
        raise SenrError("The model 'LEM' needs a machine with alpha and beta.", "unsupported")
    for k, tissue in enumerate(data.tissues):
        if np.allclose(tissue, (alpha_x, beta_x)):
            return data.alpha[:, k], data.beta[:, k]
    known = " and ".join(f"{alpha:g}, {beta:g}" for alpha, beta in data.tissues)
    raise SenrError(
        f"The machine has no tissue with alphaX {alpha_x:g} and betaX {beta_x:g}. In the fifth "
        f"column of cst, give one that it has: {known}.",
        "unsupported",
    )

"""From the settings and the machine to the rules that a plan's weights must obey."""

import math

import numpy as np

from ..errors import InfeasibleError, SenrError
from ..matrad.read import Saved
from ..model.case import Case
from ..model.delivery import PARTICLES_A_WEIGHT, layers_of, machine_min_mu, weights_per_mu
from ..model.settings import Settings
from ..runtime.arrays import Floats
from ..solvers.deliverable import Rules

_ROUNDING = 1 + 1e-12  # so that a weight at the minimum is not below it once it is turned into MU


def rules_of(case: Case, settings: Settings) -> Rules:
    layers = layers_of(case.beams, case.n_spots)
    if layers is None and settings.max_layers:
        raise SenrError(
            "max_layers needs each spot's energy, which the case lacks. Give it its stf, or leave "
            "max_layers out.",
            "badSetting",
        )
    least = _min_mu(case, settings)
    if settings.max_mu and settings.max_mu < 2 * least.max(initial=0):
        raise SenrError(
            f"max_mu is {settings.max_mu:g}, so the paintings of a heavier spot could fall below "
            f"the minimum of {least.max():g} MU. Give at least twice that minimum.",
            "badSetting",
        )
    if least.any():
        per_mu = mu_data_of(case)[0]
        if not ((per_mu > 0) & (least >= 0) & np.isfinite(least := least * per_mu)).all():
            raise SenrError(
                "dij.numParticlesPerMU or dij.minMU is not valid. Correct the machine's "
                "data.MUdata and calculate dij again, or set min_mu to 0."
            )
    upper = np.ravel(np.inf if case.max_weights is None else case.max_weights)
    if upper.size in (1, least.size):  # any other is refused when the problem is posed
        least = np.maximum(least, np.minimum(least * _ROUNDING, upper))
    return Rules(
        np.maximum(least, settings.min_weight),
        np.zeros(case.n_spots, np.int64) if layers is None else layers,
        settings.max_layers or math.inf,
    )


def mu_data_of(case: Case) -> tuple[Floats, Floats]:
    """Each spot's weight of one MU, and its least MU. Without beams, they are those of dij."""
    per_mu = weights_per_mu(case.beams, case.n_spots)
    least = machine_min_mu(case.beams, case.n_spots)
    if not case.beams and isinstance(saved := case.source, Saved):
        if saved.particles_per_mu is not None and saved.particles_per_mu.size == case.n_spots:
            per_mu = saved.particles_per_mu / PARTICLES_A_WEIGHT
        if saved.min_mu is not None and saved.min_mu.size == case.n_spots:
            least = saved.min_mu
    return per_mu, least


def named(case: Case, settings: Settings) -> list[str]:
    """The rules that are in force, as messages name them."""
    given = ("min_weight", "min_mu", "max_layers")
    names = [f"{name} = {value:g}" for name in given if (value := getattr(settings, name))]
    of_machine = settings.min_mu is None and _min_mu(case, settings).any()
    return ["the machine's minimum MU"] * bool(of_machine) + names


def require_compatible(rules: Rules, lower: Floats, upper: Floats, names: str) -> None:
    """Under pln.propOpt.boundMU, a spot with a lower bound cannot be left empty."""
    cure = "or turn pln.propOpt.boundMU off."
    if ((lower > 0) & (upper < rules.least)).any():
        raise InfeasibleError(
            f"With {names}, the least weight is above the upper bound of a spot that must be on. "
            f"Lower it, {cure}"
        )
    if upper.any() and not ((upper > 0) & (upper >= rules.least)).any():
        raise InfeasibleError(
            f"With {names}, the least weight is above every spot's upper bound. Lower it, {cure}"
        )
    if rules.has_too_many_layers(lower):
        raise InfeasibleError(
            f"The spots' lower bounds give {np.unique(rules.layers[lower > 0]).size} layers "
            f"weight, but max_layers is {rules.most_layers:g}. Raise it, {cure}"
        )


def require_dose(weights: Floats, names: str) -> None:
    if not weights.any():
        raise InfeasibleError(
            f"With {names}, no spot keeps any weight. Lower the minimum: it is for one spot in "
            "one fraction."
        )


def _min_mu(case: Case, settings: Settings) -> Floats:
    if settings.min_mu is None and settings.goals:
        return mu_data_of(case)[1]
    return np.full(case.n_spots, settings.min_mu or 0.0)

"""How much a range shifter widens a spot.

The formula is the improved one of Szymanowski and Oelfke, Phys. Med. Biol. 47, 3313 (2002), for a
shifter of PMMA, as matRad has it. Lengths in it are in cm. An ion is scaled to the proton of the
same speed.
"""

import numpy as np

from ..errors import SenrError
from ..model.machine import Energy
from ..runtime.arrays import Floats

_CHARGE_AND_MASS = {"protons": (1, 1), "helium": (2, 4), "carbon": (6, 12), "oxygen": (8, 16)}
_ALPHA, _POWER = 0.0022, 1.77  # a proton's range is alpha times its energy to this power
_HIGHLAND_MEV, _HIGHLAND_LOG = 13.6, 0.038
_STOPPING_POWER, _RADIATION_CM, _WATER_RADIATION_CM = 1.165, 40.55, 36.08
_THICKEST = 0.95  # of the range


def range_cm(ion: str, mev: Floats) -> Floats:
    """By the rule of Bragg and Kleeman, for a machine that does not state it."""
    charge, mass = _charge_and_mass(ion)
    return mass / charge**2 * _ALPHA * mev**_POWER


def passes(ion: str, energy: Energy, thick_mm: float) -> bool:
    """Whether enough range is left behind a shifter for the formula to hold."""
    range_mm = energy.base_data.range_mm if energy.base_data else energy.peak_mm
    if np.isnan(range_mm):
        range_mm = 10 * float(range_cm(ion, np.array(energy.mev)))
    return thick_mm < _THICKEST * range_mm


def added_variance(ion: str, ranges_cm: Floats, thick_mm: Floats, gaps_mm: Floats) -> Floats:
    """In mm^2 at the skin, for shifters of a water-equivalent thickness at a gap from it."""
    charge, mass = _charge_and_mass(ion)
    share, gap = thick_mm / 10 / ranges_cm, gaps_mm / 10 * _STOPPING_POWER
    if (share >= _THICKEST).any():
        raise SenrError(
            "A spot nearly stops in its range shifter, so its scatter is not known. Use a thinner "
            "shifter, or higher energies.",
            "unsupported",
        )
    proton_cm, power = charge**2 / mass * ranges_cm, 2 / _POWER
    inside = (0.21 * share + 0.77 * share**2) * (0.0191027 + 0.0204539 * proton_cm)
    strength = _HIGHLAND_MEV**2 * _ALPHA**power / (4 * _RADIATION_CM * (power - 1))
    mixed = 2 * strength * (((1 - share) ** (2 - power) - 1) / (power - 2) - share)
    angular = strength * ((1 - share) ** (1 - power) - 1)
    variance = (
        mass / charge**4 * inside**2
        + mixed * proton_cm ** (2 - power) * gap / charge**2
        + angular * proton_cm ** (1 - power) * gap**2 / mass
    )
    lengths = _STOPPING_POWER * _WATER_RADIATION_CM / _RADIATION_CM
    to_pmma = _STOPPING_POWER**2 * lengths * (1 + 2 * _HIGHLAND_LOG * np.log(lengths))
    return 100 * to_pmma * variance


def _charge_and_mass(ion: str) -> tuple[int, int]:
    if ion not in _CHARGE_AND_MASS:
        raise SenrError(f"A range shifter's scatter is not known for {ion}.", "unsupported")
    return _CHARGE_AND_MASS[ion]

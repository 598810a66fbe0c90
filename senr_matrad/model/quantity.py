"""From a case's linear parts to the quantity that is planned or shown, voxel by voxel.

All formulas are matRad's, and all values are per fraction until `total` adds the fractions up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Ints

DOSE, ALPHA, SQRT_BETA, LET = "dose", "alpha_dose", "sqrt_beta_dose", "let_dose"
FURTHER_PARTS = (ALPHA, SQRT_BETA, LET)
BIOLOGICAL = ("RBExDose", "effect", "BED")
OPTIMIZED = ("dose", *BIOLOGICAL)
LET_QUANTITIES = ("LETxDose", "LETd")
_UNITS = {"effect": "", "BED": "Gy", "LETxDose": "Gy keV/um", "LETd": "keV/um"}
_FADE = 0.3  # of the threshold: the span of doses below it over which a faded LETd falls to 0


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of one or two linear parts. Get it from `Case.quantity_of`.

    Attributes
    ----------
    name
        "dose" is physical dose times `rbe`. "RBExDose", "effect" and "BED" follow the
        linear-quadratic model, from alpha x dose and sqrt(beta) x dose, or else from "dose".
        "LETxDose" is its own part, and "LETd" that over the physical dose.
    parts
        The names of the parts. Methods take one array for each, with the voxels on the last axis.
    alpha_x, beta_x
        Each voxel's photon alpha and beta. As in matRad, a voxel whose beta is 0 has no RBExDose
        and no BED.
    above_gy
        LETd is 0 where the physical dose of all fractions is below this.
    faded
        LETd falls smoothly to 0 below that dose, and not at once, so that it can be optimised.
    """

    name: str
    parts: tuple[str, ...]
    fractions: float
    rbe: float = 1.0
    alpha_x: Any = field(default=None, repr=False)
    beta_x: Any = field(default=None, repr=False)
    above_gy: float = 0.0
    faded: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether it is its one part times `rbe`."""
        return self.name in ("dose", "LETxDose")

    @property
    def unit(self) -> str:
        plain = self.name == "dose" and self.rbe == 1
        return _UNITS.get(self.name, "Gy" if plain else "Gy(RBE)")

    @property
    def repeats(self) -> float:
        """The factor from one fraction to all of them."""
        return 1.0 if self.name == "LETd" else self.fractions

    def smoothed(self, sign: int = 1) -> "Quantity":
        """One that can be optimised, and is nowhere below (`sign` 1) or above (-1) this one."""
        if self.name != "LETd":
            return self
        return replace(self, faded=True, above_gy=self.above_gy / (1 if sign > 0 else 1 - _FADE))

    def at(self, voxels: Ints) -> "Quantity":
        """The same quantity, for arrays that hold only these voxels."""
        if self.alpha_x is None:
            return self
        return replace(self, alpha_x=self.alpha_x[voxels], beta_x=self.beta_x[voxels])

    def total(self, doses: Sequence[Floats]) -> Floats:
        """The value for the whole treatment, from one fraction's parts."""
        if self.is_linear:
            return doses[0] * (self.rbe * self.fractions)
        return self.of(doses) * self.repeats

    def of(self, doses: Sequence[Floats]) -> Floats:
        """The value for one fraction."""
        if self.is_linear:
            return doses[0] * self.rbe
        if self.name == "LETd":
            return doses[1] * self._per_dose(doses[0])[0]
        effect = self._effect(doses)
        if self.name == "RBExDose":
            return 2 * effect * _inverse(self.alpha_x + self._rate(effect), self.beta_x)
        return effect * self._per_effect(effect)[0]

    def slopes(self, doses: Sequence[Floats]) -> list[Floats]:
        """The derivative of `of` by each part."""
        if self.is_linear:
            return [np.full(np.shape(doses[0]), self.rbe)]
        if self.name == "LETd":
            factor, slope, _ = self._per_dose(doses[0])
            return [doses[1] * slope, factor]
        outer = self._per_effect(self._effect(doses))[0]
        return [outer * inner for inner in self._effect_slopes(doses)]

    def curvatures(self, doses: Sequence[Floats]) -> list[list[Floats]]:
        """The second derivatives of `of` by each pair of parts."""
        zero = np.zeros(np.shape(doses[0]))
        if self.is_linear:
            return [[zero]]
        if self.name == "LETd":
            _, slope, bend = self._per_dose(doses[0])
            return [[doses[1] * bend, slope], [slope, zero]]
        outer, bend = self._per_effect(self._effect(doses))
        inner = self._effect_slopes(doses)
        found = [[bend * first * second for second in inner] for first in inner]
        found[-1][-1] += 2 * outer * (1 if len(doses) == 2 else self.beta_x * self.rbe**2)
        return found

    def level(self, dose_gy: float, alpha_x: float, beta_x: float) -> float:
        """The total that an objective's dose stands for, in a structure of this tissue."""
        if self.name not in ("effect", "BED") or not 0 < dose_gy < np.inf:
            return dose_gy
        effect = dose_gy * (alpha_x + beta_x * dose_gy / self.fractions)
        return effect if self.name == "effect" else effect / alpha_x

    def _effect(self, doses: Sequence[Floats]) -> Floats:
        if len(doses) == 2:
            return doses[0] + doses[1] ** 2
        dose = self.rbe * doses[0]
        return dose * (self.alpha_x + self.beta_x * dose)

    def _effect_slopes(self, doses: Sequence[Floats]) -> list[Floats]:
        if len(doses) == 2:
            return [np.ones(np.shape(doses[0])), 2 * doses[1]]
        return [self.rbe * (self.alpha_x + 2 * self.beta_x * self.rbe * doses[0])]

    def _rate(self, effect: Floats) -> Floats:
        """The effect that one more Gy of photons would add. An estimated effect can be negative."""
        return np.sqrt(self.alpha_x**2 + 4 * self.beta_x * np.maximum(effect, 0))

    def _per_effect(self, effect: Floats) -> tuple[Any, Any]:
        """The first and second derivative by the effect."""
        if self.name == "effect":
            return 1.0, 0.0
        if self.name == "BED":
            return _inverse(self.alpha_x, self.beta_x), 0.0
        slope = _inverse(self._rate(effect), self.beta_x)
        return slope, -2 * self.beta_x * slope**3 * (effect > 0)

    def _per_dose(self, dose: Floats) -> tuple[Floats, Floats, Floats]:
        """What LET x dose is multiplied by to give LETd, and two derivatives of that."""
        threshold = self.above_gy / self.fractions
        inverse = _inverse(dose, 1.0)
        share: Any = dose >= threshold
        rise: Any = 0.0
        bend: Any = 0.0
        if self.faded and threshold:
            span = _FADE * threshold
            x = np.clip(1 + (dose - threshold) / span, 0, 1)
            share, rise = x * x * (3 - 2 * x), 6 * x * (1 - x) / span
            bend = (6 - 12 * x) * (rise > 0) / span**2
        slope = (rise - share * inverse) * inverse
        return share * inverse, slope, (bend - 2 * slope) * inverse


def _inverse(values: Floats, counted: Any) -> Floats:
    """One over `values` where they and `counted` are positive, and 0 elsewhere."""
    return np.divide(1, values, np.zeros(np.shape(values)), where=(values > 1e-30) & (counted > 0))

"""The dose in fractions of 2 Gy that has the same effect, by the linear-quadratic model."""

from typing import Any, NamedTuple

import numpy as np


class Eqd2(NamedTuple):
    """EQD2 = D (D / fractions + alpha/beta) / (2 Gy + alpha/beta), for a total dose D in Gy."""

    alpha_beta_gy: float
    fractions: float

    def of(self, dose_gy: Any) -> Any:
        return dose_gy * (dose_gy / self.fractions + self.alpha_beta_gy) / (2 + self.alpha_beta_gy)

    def slope(self, dose_gy: Any) -> Any:
        return (2 * dose_gy / self.fractions + self.alpha_beta_gy) / (2 + self.alpha_beta_gy)

    @property
    def curvature(self) -> float:
        return 2 / self.fractions / (2 + self.alpha_beta_gy)

    def dose_gy(self, eqd2_gy: float) -> float:
        """The total dose with this EQD2."""
        half = self.fractions * self.alpha_beta_gy / 2
        scaled = max(eqd2_gy, 0) * self.fractions * (2 + self.alpha_beta_gy)
        return float(np.sqrt(half**2 + scaled) - half)

    def raised(self, doses_gy: Any, eqd2_gy: Any) -> Any:
        """The total doses whose EQD2 is that of `doses_gy` and `eqd2_gy` together."""
        half = self.fractions * self.alpha_beta_gy / 2
        scaled = eqd2_gy * self.fractions * (2 + self.alpha_beta_gy)
        return np.sqrt((doses_gy + half) ** 2 + scaled) - half

"""Penalties on one structure's dose: voxel by voxel, or on a summary such as the mean.

Each opposes high doses (`sign` 1) or low ones (-1). For `reach` and `tighten`, see `Term`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints
from .losses import Loss


class Response(NamedTuple):
    """A penalty's value, and its derivatives `at` some of the structure's voxels.

    The curvature is ``diag(curvature) + outer outer'``.
    """

    value: float
    exact: float
    violation: float
    at: Ints
    slope: Floats
    curvature: Floats | None
    outer: Floats | None = None


@dataclass
class Voxelwise:
    """A loss on each voxel's dose beyond `level`, sparing the `exempt` worst, as a DVH does."""

    sign: int
    level: Floats | float
    loss: Loss
    exempt: int = 0

    def _excess(self, dose: Floats) -> Floats:
        excess = dose - self.level if self.sign > 0 else self.level - dose
        if self.exempt:
            onset = self.loss.onset()
            over = excess - onset
            last = over.size - 1 - self.exempt
            # Voxels tied with the last one charged are charged too, as in matRad.
            spared = over > np.partition(over, last)[last]
            return np.where(spared, onset - 1e3 * self.level - 1, excess)
        return excess

    def respond(self, dose: Floats, reach: Floats | None) -> Response:
        value, exact, violation, at, slope, curvature = self.loss.cost(self._excess(dose), reach)
        return Response(value, exact, violation, at, self.sign * slope, curvature)

    def floor(self) -> Floats | float:
        """The value of ``sign * dose`` below which a voxel's dose does not matter."""
        return self.sign * self.level + self.loss.onset()

    def tighten(self, dose: Floats) -> None:
        self.loss.tighten(self._excess(dose))


# A summary in Gy, its gradient, and b and c of its Hessian, diag(b) - c gradient gradient'.
Measure = Callable[[Floats], tuple[float, Floats, Floats, float]]


def power_mean(exponent: float) -> Measure:
    """The equivalent uniform dose; with exponent 1, the mean."""

    def mean(dose: Floats) -> tuple[float, Floats, Floats, float]:
        return float(dose.mean()), np.full(dose.size, 1 / dose.size), np.zeros(dose.size), 0.0

    def eud(dose: Floats) -> tuple[float, Floats, Floats, float]:
        # Relative to the dominant voxel, no power overflows.
        dose = np.maximum(dose, 1e-12)
        top = dose.max() if exponent > 0 else dose.min()
        powers = (dose / top) ** exponent
        value = float(top * powers.mean() ** (1 / exponent))
        gradient = value * powers / (powers.sum() * dose)
        curvature = (exponent - 1) * gradient / np.maximum(dose, 1e-3 * value)
        return value, gradient, curvature, (exponent - 1) / value

    return mean if exponent == 1 else eud


def root_of(penalties: Sequence["Penalty"]) -> Measure:
    """The root of a sum of squared voxelwise penalties, which is a dose again."""

    def measure(dose: Floats) -> tuple[float, Floats, Floats, float]:
        total, gradient, curvature = 1e-30, np.zeros(dose.size), np.zeros(dose.size)
        for penalty in penalties:
            response = penalty.respond(dose, np.zeros(dose.size))
            total += response.value
            gradient[response.at] += response.slope
            curvature[response.at] += 0 if response.curvature is None else response.curvature
        root = total**0.5
        return root, gradient / (2 * root), curvature / (2 * root), 1 / root

    return measure


@dataclass
class Summary:
    """A loss on one number that sums up the structure's dose, beyond `level`."""

    sign: int
    level: float
    loss: Loss
    measure: Measure

    def respond(self, dose: Floats, reach: Floats | None) -> Response:
        summary, gradient, diagonal, coupling = self.measure(dose)
        near = None if reach is None else np.array([0.1 * np.abs(gradient) @ reach])
        cost = self.loss.cost(np.array([self.sign * (summary - self.level)]), near)
        at = np.arange(dose.size if cost.at.size else 0)
        outer_slope = self.sign * float(cost.slope.sum())
        curvature = outer = None
        if cost.curvature is not None and at.size:
            curvature = np.maximum(outer_slope * diagonal, 0)
            outer = (
                gradient * max(float(cost.curvature[0]) - max(outer_slope * coupling, 0), 0) ** 0.5
            )
        return Response(*cost[:3], at, outer_slope * gradient[at], curvature, outer)

    def floor(self) -> float:
        return -np.inf

    def tighten(self, dose: Floats) -> None:
        self.loss.tighten(np.array([self.sign * (self.measure(dose)[0] - self.level)]))


@dataclass(frozen=True)
class Measured:
    """`sign` times a measure of the dose, such as its mean, with no loss on it."""

    sign: int
    measure: Measure

    def respond(self, dose: Floats, reach: Floats | None) -> Response:
        value, gradient, diagonal, _ = self.measure(dose)
        curvature = None if reach is None else np.maximum(self.sign * diagonal, 0)
        signed = self.sign * value
        return Response(signed, signed, 0.0, np.arange(dose.size), self.sign * gradient, curvature)

    def floor(self) -> float:
        return -np.inf

    def tighten(self, dose: Floats) -> None:
        pass


Penalty = Voxelwise | Summary

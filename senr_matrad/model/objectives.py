"""What a planner asks of a structure's dose: matRad's objectives and constraints, as values.

Doses are totals over all fractions, in Gy, or Gy(RBE) for a case with an RBE. `terms/` turns
these values into functions of dose.
"""

import math
import numbers
from dataclasses import dataclass, field, fields

from ..errors import SenrError
from .quantity import LET_QUANTITIES

ROBUSTNESS = ("none", "VWWC", "VWWC_INV", "STOCH", "COWC", "OWC")


@dataclass(frozen=True)
class DoseFunction:
    """An objective or a constraint.

    Parameters
    ----------
    robustness
        As in matRad.
    quantity
        By default it is on the case's quantity. With "LETxDose" its doses are totals in Gy keV/um,
        and with "LETd" they are dose-averaged LET in keV/um.
    above_gy
        LETd counts only where the physical dose is above this; by default, a tenth of the highest
        prescription.
    """

    robustness: str = field(default="none", kw_only=True)
    quantity: str | None = field(default=None, kw_only=True, repr=False)
    above_gy: float | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        kinds = ROBUSTNESS if isinstance(self, Objective) else ROBUSTNESS[:3]
        if self.robustness == "PROB":
            raise SenrError(
                f"{type(self).__name__} has robustness 'PROB', which fails in matRad 3.2.2 too. "
                "Use STOCH, which weighs an objective in each scenario by its probability.",
                "unsupported",
            )
        if self.robustness not in kinds:
            raise SenrError(
                f"{type(self).__name__} has robustness {self.robustness!r}, which is not "
                f"supported. Use one of {', '.join(kinds)}.",
                "unsupported",
            )
        self._check_quantity()
        for spec in fields(self):
            if spec.type is float:
                self._check_number(spec.name, getattr(self, spec.name))
                object.__setattr__(self, spec.name, float(getattr(self, spec.name)))
        for low, high in (("min_gy", "max_gy"), ("min_percent", "max_percent")):
            if getattr(self, low, 0) > getattr(self, high, 0):
                raise SenrError(f"{self} has {low} above {high}. Swap or change them.")

    def _check_quantity(self) -> None:
        name = type(self).__name__
        if self.quantity not in (None, *LET_QUANTITIES):
            raise SenrError(
                f"{name} has quantity {self.quantity!r}. Give {' or '.join(LET_QUANTITIES)}, or "
                "leave it out for the case's own."
            )
        valid = isinstance(self.above_gy, numbers.Real) and 0 < float(self.above_gy) < math.inf
        if self.above_gy is not None and not (valid and self.quantity == "LETd"):
            raise SenrError(
                f"{name} has above_gy = {self.above_gy!r}. Give a dose above 0, and only with "
                "quantity 'LETd'."
            )

    def _check_number(self, name: str, value: float) -> None:
        if not isinstance(value, numbers.Real):
            valid, wanted = False, "a number"
        elif name == "exponent":
            valid, wanted = math.isfinite(value) and value != 0, "a finite number other than 0"
        elif name.endswith("percent"):
            valid, wanted = 0 <= value <= 100, "a number from 0 to 100"
        elif name == "min_gy":
            valid, wanted = value < math.inf, "a dose, or 0 for no limit"
        elif name == "max_gy":
            valid, wanted = value >= 0, "a dose of 0 or more, or Inf for no limit"
        else:
            valid, wanted = 0 <= value < math.inf, "a finite number, 0 or more"
        if not valid:
            raise SenrError(f"{type(self).__name__} has {name} = {value!r}. Give {wanted}.")


@dataclass(frozen=True)
class Objective(DoseFunction):
    """A wish, traded against the others by `penalty`."""

    penalty: float
    dose_gy: float


@dataclass(frozen=True)
class SquaredDeviation(Objective):
    """The mean squared distance from `dose_gy`."""


@dataclass(frozen=True)
class SquaredOverdosing(Objective):
    """The mean squared excess over `dose_gy`."""


@dataclass(frozen=True)
class SquaredUnderdosing(Objective):
    """The mean squared shortfall from `dose_gy`."""


@dataclass(frozen=True)
class MeanDose(Objective):
    """The distance of the mean dose from `dose_gy`, squared if `quadratic`."""

    dose_gy: float = 0.0
    quadratic: bool = False


@dataclass(frozen=True)
class EUD(Objective):
    """The squared distance of the equivalent uniform dose from `dose_gy`."""

    dose_gy: float = 0.0
    exponent: float = 3.5


@dataclass(frozen=True)
class MinDVH(Objective):
    """At least `volume_percent` of the structure should get `dose_gy`."""

    volume_percent: float


@dataclass(frozen=True)
class MaxDVH(Objective):
    """At most `volume_percent` of the structure should get `dose_gy`."""

    volume_percent: float


@dataclass(frozen=True)
class Constraint(DoseFunction):
    """A limit that every plan must meet."""


@dataclass(frozen=True)
class MinMaxDose(Constraint):
    """Every voxel's dose lies between the limits."""

    min_gy: float = 0.0
    max_gy: float = math.inf


@dataclass(frozen=True)
class MinMaxMeanDose(Constraint):
    """The mean dose lies between the limits."""

    min_gy: float = 0.0
    max_gy: float = math.inf


@dataclass(frozen=True)
class MinMaxEUD(Constraint):
    """The equivalent uniform dose lies between the limits."""

    exponent: float
    min_gy: float = 0.0
    max_gy: float = math.inf


@dataclass(frozen=True)
class MinMaxDVH(Constraint):
    """The share of the structure that gets `dose_gy` or more lies between the limits."""

    dose_gy: float
    min_percent: float = 0.0
    max_percent: float = 100.0


@dataclass(frozen=True)
class ObjectiveLimit(Constraint):
    """An objective's value, per fraction and without its penalty, is at most `limit`.

    This is matRad's ``DoseConstraintFromObjective``, with its slack added to the limit.
    """

    objective: Objective
    limit: float

    def __post_init__(self) -> None:
        if self.quantity is None and getattr(self.objective, "quantity", None):
            for name in ("quantity", "above_gy"):
                object.__setattr__(self, name, getattr(self.objective, name))
        super().__post_init__()

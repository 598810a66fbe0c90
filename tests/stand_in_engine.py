"""A stand-in for the dose engine of `verify`."""

from contextlib import nullcontext

import numpy as np

from senr_matrad.engines.abilities import ABILITIES
from senr_matrad.model.forward_dose import ForwardDose


class StandIn:
    """`dose(case, weights, error, part)` is for one CT phase.

    `orders` has the errors of each order in the last check, and `asked` those of the first.
    """

    abilities = ABILITIES["octave"]

    def __init__(self, monkeypatch, dose):
        self.dose, self.orders = dose, []
        monkeypatch.setattr("senr_matrad.api.verify.opened", self._opened)
        monkeypatch.setattr("senr_matrad.doses.engine.forward_doses", self._forward)

    @property
    def asked(self):
        return self.orders[0] if self.orders else None

    def _opened(self, *_):
        self.orders = []
        return nullcontext(self)

    def doses(self, case, weights, errors):
        return np.array([self.dose(case, weights, error, "dose") for error in errors])

    def _forward(self, engine, case, weights, errors, parts):
        self.orders.append(errors)
        for error in errors:
            found = []
            for phase in map(case.in_phase, range(case.n_phases)):
                values = {part: self.dose(phase, weights, error, part) for part in {"dose", *parts}}
                dose = values.pop("dose")[None]
                found.append(ForwardDose(case.grid, slice(None), dose, parts=values))
            yield found

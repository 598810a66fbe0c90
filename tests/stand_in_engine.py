"""A stand-in for the dose engine of `verify`."""

from contextlib import nullcontext

import numpy as np

from senr_matrad.model.forward_dose import ForwardDose


class StandIn:
    """`dose(case, weights, error, part)` is for one CT phase. `asked` are the last errors."""

    def __init__(self, monkeypatch, dose):
        self.dose, self.asked = dose, None
        monkeypatch.setattr("senr_matrad.api.verify.opened", lambda *_: nullcontext())
        monkeypatch.setattr("senr_matrad.doses.engine.forward_doses", self._forward)

    def doses(self, case, weights, errors):
        return np.array([self.dose(case, weights, error, "dose") for error in errors])

    def _forward(self, engine, case, weights, errors, parts):
        self.asked = errors
        for error in errors:
            found = []
            for phase in map(case.in_phase, range(case.n_phases)):
                values = {part: self.dose(phase, weights, error, part) for part in {"dose", *parts}}
                dose = values.pop("dose")[None]
                found.append(ForwardDose(case.grid, slice(None), dose, parts=values))
            yield found

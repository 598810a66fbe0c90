"""Spot sensitivity regularisation (SenR), equation 4 of Gu et al. (2019):

    minimise  f(A x) + lambda_b s_b' x + lambda_u s_u' x  over  x >= 0.

f(A x) is the conventional objective. A spot's sensitivity s_b says how much its dose changes under
a range error, along the beam, and s_u under a shift across it. We also offer s_v, for the second
axis across the beam.
"""

import numpy as np

from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.settings import Settings
from ..method import Method
from ..problem.doses import as_in_matrad
from ..problem.formulate import Problem, formulate, with_program
from ..problem.regions import Scope
from ..problem.sensitivity import LAMBDAS, lambdas_of, sensitivities, unit_cost


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    problem = formulate(case, scope, as_in_matrad(case, scope))
    lambdas = np.array(lambdas_of(settings))
    if not lambdas.any():
        return problem
    s = sensitivities(case, settings.sensitivity)  # the rows s_b, s_u and s_v
    if not settings.raw_lambda:  # then a lambda of 1 means the same for every patient
        totals = s @ problem.plain_weights
        lambdas *= unit_cost(problem.scales) / np.where(totals > 0, totals, np.inf)
    elif settings.sensitivity != "uniform":  # from RBE-weighted dose to the optimised quantity
        lambdas *= problem.scales.units.rbe / problem.scales.dose_units.rbe
    return with_program(problem, linear=lambdas @ s)


METHOD = Method("senr", "SenR", pose, {**LAMBDAS, "sensitivity": "gradient"}, needs=("stf",))

"""SenR with sensitivity matrices, equation 1 of Gu et al. (2019):

    minimise  f(A x) + lambda_b |S_b x|^2 + lambda_u |S_u x|^2  over  x >= 0.

S x is the dose's absolute gradient in each voxel. It is treated as one more dose, to be kept low.
"""

from dataclasses import replace

import numpy as np

from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.quantity import Quantity
from ...model.settings import Settings
from ...terms.local import Sum, Term
from ...terms.losses import SquaredLoss
from ...terms.penalties import Voxelwise
from ...terms.robustness import InScenario
from ..method import Method
from ..problem.doses import as_in_matrad
from ..problem.formulate import Problem, Scope, formulate, with_program
from ..problem.phases import by_phase
from ..problem.sensitivity import LAMBDAS, lambdas_of, sensitivity_matrix, unit_cost


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    lambdas = {axis: value for axis, value in enumerate(lambdas_of(settings)) if value}
    doses = as_in_matrad(case, scope, lambda own: [sensitivity_matrix(own, k) for k in lambdas])
    problem = formulate(case, scope, doses, everywhere=True)
    if not lambdas:
        return problem
    quantities, sites = problem.builder.quantities, problem.voxels
    linear = Quantity("dose", (quantities.parts[0],), case.fractions)
    columns = quantities.add(linear, 1.0, np.arange(sites.size))
    plain = quantities.seen(problem.program.influence.forward(problem.plain_weights))
    terms: list[tuple[float, Term]] = []
    for count, value in enumerate(lambdas.values()):
        places = [
            (columns[at], len(doses[k].weights) + count) for k, _, at in by_phase(case, sites)
        ]
        if settings.raw_lambda:
            weight = value * problem.scales.units.rbe**2 / len(places)
        else:  # the half gives the square the slope of SenR's linear term
            total = sum(plain[line, own] @ plain[line, own] for own, line in places)
            weight = value * unit_cost(problem.scales) / 2 / (total or 1)
        penalty = Voxelwise(1, 0.0, SquaredLoss(weight))
        terms += [(1.0, InScenario(penalty, *place)) for place in places]
    whole = Sum([(1.0, problem.terms), *terms])
    return with_program(replace(problem, terms=whole), objective=quantities.around(whole))


METHOD = Method("senr-matrix", "SenMat", pose, LAMBDAS, needs=("stf",))

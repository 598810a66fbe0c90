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
from ..problem.formulate import Problem, formulate, with_program
from ..problem.regions import Scope
from ..problem.sensitivity import LAMBDAS, lambdas_of, sensitivity_matrix, unit_cost


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    lambdas = {axis: value for axis, value in enumerate(lambdas_of(settings)) if value}
    doses = as_in_matrad(case, scope, lambda own: [sensitivity_matrix(own, k) for k in lambdas])
    problem = formulate(case, scope, doses, everywhere=True)
    if not lambdas:
        return problem
    quantities = problem.builder.quantities
    linear = Quantity("dose", (quantities.parts[0],), case.fractions)
    wholes = {k: problem.layout.whole(block) for k, block in problem.blocks.items()}
    by_axis = [
        [
            quantities.add(linear, 1.0, slots.in_scenario(len(doses[k].weights) + count))
            for k, slots in wholes.items()
        ]
        for count in range(len(lambdas))
    ]
    plain = quantities.seen(problem.program.influence.forward(problem.plain_weights))
    terms: list[tuple[float, Term]] = []
    for places, value in zip(by_axis, lambdas.values(), strict=True):
        if settings.raw_lambda:
            weight = value * problem.scales.units.rbe**2 / len(places)
        else:  # the half gives the square the slope of SenR's linear term
            total = sum(float(np.sum(slots.doses(plain) ** 2)) for slots in places)
            weight = value * unit_cost(problem.scales) / 2 / (total or 1)
        penalty = Voxelwise(1, 0.0, SquaredLoss(weight))
        terms += [(1.0, InScenario(penalty, slots)) for slots in places]
    whole = Sum([(1.0, problem.terms), *terms])
    return with_program(replace(problem, terms=whole), objective=quantities.around(whole))


METHOD = Method("senr-matrix", "SenMat", pose, LAMBDAS, needs=("stf",))

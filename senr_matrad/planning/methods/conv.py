"""Conventional planning, equation 2 of Gu et al. (2019): minimise f(A x) over x >= 0.

A is the nominal dose matrix, x the spot weights, and f the sum of the structures' objectives.
"""

from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.settings import Settings
from ..method import Method
from ..problem.doses import as_in_matrad
from ..problem.formulate import Problem, formulate
from ..problem.regions import Scope


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    return formulate(case, scope, as_in_matrad(case, scope))


METHOD = Method("conv", "Conv", pose)

"""Voxel-wise worst-case optimisation (WC), equation B1 of Gu et al. (2019):

    minimise  f_under(min_k A_k x) + f_over(max_k A_k x)  over  x >= 0.

A_k is the dose matrix under error k. The extremes are taken voxel by voxel.
"""

from ...doses.scenario_matrices import scenarios_for
from ...errors import SenrError
from ...model.case import Case
from ...model.error_sets import ErrorSet
from ...model.settings import Settings
from ..method import Method
from ..problem.doses import calculated
from ..problem.formulate import Problem, formulate
from ..problem.layout import ScenarioDoses
from ..problem.regions import Scope


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    def doses(own: Case) -> ScenarioDoses:
        if not own.scenarios:
            raise SenrError(
                "Method 'wc' needs error scenarios, and the case has none. Calculate them with "
                "`senr-matrad dose --scenarios` or pln.multScen, or use method 'wc-warp'.",
                "noScenarios",
            )
        named = settings.error_set or settings.errors
        return calculated(own, scenarios_for(own, errors) if named else own.scenarios)

    by_phase = {k: doses(own) for k, own in case.optimized.items()}
    return formulate(case, scope, by_phase, worst_case=True)


METHOD = Method("wc", "WC", pose, {"error_set": None}, needs=("scenarios",), worst_case=True)

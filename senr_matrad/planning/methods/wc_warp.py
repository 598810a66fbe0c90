"""Worst-case optimisation as in wc.py, with the dose under each error estimated by the warp:

    A_k x = sum over beams b of W_kb A_b x_b.

W_kb interpolates beam b's nominal dose at the place and depth to which error k takes each voxel.
"""

from ...errors import SenrError
from ...model.case import Case
from ...model.error_sets import USUAL_SIZE, ErrorSet
from ...model.settings import Settings
from ..method import Method
from ..problem.doses import warped
from ..problem.formulate import Problem, formulate
from ..problem.regions import Scope


def pose(case: Case, settings: Settings, errors: ErrorSet, scope: Scope) -> Problem:
    if errors.is_nominal.all():
        raise SenrError("Method 'wc-warp' has no error to plan for. Give a size.", "badSetting")
    doses = {k: warped(own, errors) for k, own in case.optimized.items()}
    return formulate(case, scope, doses, worst_case=True)


_SETTINGS = {"error_set": None, "errors": None, "setup_mm": USUAL_SIZE, "range_percent": USUAL_SIZE}
_NEEDS = ("ct", "stf", "pencil beam")
METHOD = Method("wc-warp", "wc-warp", pose, _SETTINGS, _NEEDS, worst_case=True, warps=True)

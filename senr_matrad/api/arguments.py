"""Cases and plans, in the forms in which users pass them."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import SenrError
from ..matfile.read import MatFile
from ..matrad.made_on import check_plan, check_saved, checksum, if_same_dose
from ..matrad.plans.saved import open_plan
from ..model.case import Case
from ..model.saved_plan import SavedPlan
from ..model.settings import Settings
from ..model.solution import Refinement, Solution
from ..planning.problem.start import checked_weights
from ..runtime.arrays import Floats


def require_case(case: Any, function: str) -> None:
    if not isinstance(case, Case):
        raise SenrError(
            f"{function} takes a Case, not {type(case).__name__}. Use load(path) first."
        )


class CheckedPlan(NamedTuple):
    """A plan in any form, opened once and checked against the case that it is used with.

    Attributes
    ----------
    settings
        Those that it was made with, its goals and errors among them; None if it does not tell.
    refinement
        None too, if its weights or the matrix have changed since it was refined.
    """

    weights: Floats
    settings: Settings | None
    refinement: Refinement | None


def checked_plan(case: Case, plan: Any, name: str = "The plan") -> CheckedPlan:
    """From a `Plan`, a file or weights. One with other beams or fractions is refused."""
    if isinstance(plan, str | PathLike):
        file = MatFile(Path(plan))
        return checked_saved(case, open_plan(file), file)
    if not isinstance(plan, Solution):
        return CheckedPlan(checked_weights(plan, case.n_spots, name), None, None)
    check_plan(plan.case, plan.weights, case, name)
    weights, refinement = checked_weights(plan.weights, case.n_spots, name), plan.refinement
    if refinement:
        refinement = if_same_dose(refinement, checksum(plan.case, weights), case, weights, name)
    return CheckedPlan(weights, plan.settings, refinement)


def checked_saved(case: Case, plan: SavedPlan, file: MatFile | None = None) -> CheckedPlan:
    """The same for a saved plan that has been opened, from `file` or from MATLAB's memory."""
    check_saved(plan, case, file)
    refinement = None
    if plan.refinement and plan.checksum is not None:
        refinement = if_same_dose(plan.refinement, plan.checksum, case, plan.weights, plan.name)
    return CheckedPlan(plan.weights, plan.settings, refinement)

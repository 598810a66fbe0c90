"""Cases and plans, in the forms in which users pass them."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..errors import SenrError
from ..matrad.made_on import check_plan, checksum
from ..matrad.plans.refined import if_same_dose, read_refinement, read_settings
from ..matrad.read import read_weights
from ..model.case import Case
from ..model.settings import Settings
from ..model.solution import Refinement, Solution
from ..planning.problem.start import checked_weights
from ..runtime.arrays import Floats


def require_case(case: Any, function: str) -> None:
    if not isinstance(case, Case):
        raise SenrError(
            f"{function} takes a Case, not {type(case).__name__}. Use load(path) first."
        )


def weights_of(case: Case, plan: Any, name: str = "The plan") -> ArrayLike:
    """Unless the plan is known to have other beams than the case."""
    if isinstance(plan, str | PathLike):
        return read_weights(Path(plan), case)
    if not isinstance(plan, Solution):
        return plan
    check_plan(plan.case, plan.weights, case, name)
    return plan.weights


def correction_of(case: Case, plan: Any) -> Floats | None:
    """What an accurate engine found to be missing from the dose that `case` gives for `plan`."""
    refinement = refinement_of(case, plan)
    return None if refinement is None else refinement.correction


def refinement_of(case: Case, plan: Any) -> Refinement | None:
    """A plan's refinement, unless its weights or the matrix have changed since it was refined."""
    if isinstance(plan, str | PathLike):
        return read_refinement(Path(plan), case)
    if not isinstance(plan, Solution) or plan.refinement is None:
        return None
    if plan.weights.size != case.n_spots:
        return None  # refused with the weights
    return if_same_dose(plan.refinement, checksum(plan.case, plan.weights), case, plan.weights)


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
    """From a `Plan`, a file or weights. A plan with other beams than the case is refused."""
    weights = checked_weights(weights_of(case, plan, name), case.n_spots, name)
    settings = plan.settings if isinstance(plan, Solution) else None
    if isinstance(plan, str | PathLike):
        settings = read_settings(Path(plan))
    return CheckedPlan(weights, settings, refinement_of(case, plan))

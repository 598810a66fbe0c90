"""A dose in a sheet's title must be one of the prescriptions that the plan is made for."""

import math
from collections.abc import Collection, Sequence

from ...errors import SenrError
from .goal import Goal


def require_titles_agree(goals: Sequence[Goal], prescriptions_gy: Collection[float]) -> None:
    """With no prescription at all, nothing contradicts a title."""
    if not prescriptions_gy:
        return
    prescribed = " and ".join(f"{dose_gy:.4g}" for dose_gy in sorted(set(prescriptions_gy)))
    wrong = [
        f"{place} speaks of {dose_gy:g} Gy, but the goals are for a prescription of {prescribed} "
        "Gy. Put the dose that you mean into a column prescription, or start that row with '# '."
        for place, dose_gy in dict.fromkeys(pair for goal in goals for pair in goal.title_doses)
        if not any(math.isclose(dose_gy, each, rel_tol=0.002) for each in prescriptions_gy)
    ]
    if wrong:
        raise SenrError("\n".join(wrong), "badGoal")

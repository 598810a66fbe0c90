"""Plan again and again, with what an accurate engine finds missing from the matrix's dose.

A correction holds only near the weights that it was found for. But many weights give almost the
same dose on the matrix, so a free optimiser moves them far for almost no gain, and the engine's
dose then differs anew. Hence each plan is damped: held near the last, and more firmly each time.

The runs end when the rms miss in the targets is below 0.3%, or falls by less than a tenth. Noise
above 0.3% hides fine detail, so there are then at least three runs.
"""

import warnings
from collections.abc import Callable, Sequence
from contextvars import Context
from dataclasses import replace
from typing import Any

import numpy as np

from ...doses.denoise import denoised
from ...errors import SenrError, SenrWarning, recording, warn
from ...influence.columns import dose_of
from ...model.case import Case
from ...model.forward_dose import ForwardDose
from ...model.goals.goal import Goal
from ...model.settings import Settings
from ...model.solution import Refinement, Solution
from ...model.structures import planning_voxels
from ...runtime.arrays import Floats, Ints, united
from ..solve import solve

# Misses are root mean squares over the targets, in % of their mean dose.
_SETTLED_PERCENT = 0.3
_PAYS = 0.9  # a miss must fall below this share of the last
_LEAST_NOISY_RUNS = 3  # noise hides fine detail from the miss, and each of these finds some of it
_UNSETTLED_PERCENT = 2.0
_OTHER_MACHINE_PERCENT = 10.0  # of the targets' mean dose
_DAMPINGS = (0.01, 0.03, 0.1, 0.3)  # as `solve` takes them; the last serves all further runs


def require_refinable(case: Case, goals: Sequence[Goal] = ()) -> None:
    """A correction is one cube of physical dose."""
    if case.phases:
        cause, cure = f"the case has {case.n_phases} CT phases", "on a ct of one phase"
    elif case.quantity != "dose":
        cause = f"the case is planned on {case.quantity}, which is not linear in it"
        cure = "on dose, with the bioModel constRBE or none"
    elif not case.is_plain or any(goal.criterion.quantity for goal in goals):
        cause, cure = "the plan has objectives or goals on LET", "without them"
    else:
        return
    raise SenrError(
        f"refine corrects the physical dose in one CT, but {cause}. Refine a plan that is made "
        f"{cure}. `senr-matrad verify` can check this one with matRad's pencil beam.",
        "unsupported",
    )


def refined(
    case: Case,
    settings: Settings,
    weights: Floats,
    earlier: Refinement,
    calculate: Callable[[Floats], ForwardDose],
    most_runs: int,
    progress: bool,
) -> Solution:
    """Each run corrects what the runs before it left, so their noise averages out."""
    runs: list[dict[str, Any]] = []
    correction, last, targets = earlier.correction, np.inf, _target_voxels(case)
    if not (level := (dose_of(case.matrix, weights) + correction)[targets].mean()) > 0:
        raise SenrError("The plan gives the targets no dose. Optimise it first.", "badWeights")

    def replan() -> Solution:
        damping = _DAMPINGS[min(len(runs), len(_DAMPINGS)) - 1]
        corrected = replace(case, correction=correction)
        return solve(corrected, settings, weights, progress, damping=damping)

    while True:
        dose = calculate(weights)
        news = denoised(dose, dose_of(case.matrix, weights) + correction)
        miss = float(100 * np.sqrt(np.mean(news[targets] ** 2)) / level)
        runs.append({"miss_percent": miss, **(dose.record() if dose.noisy else {})})
        correction = correction + news
        settled = miss < _SETTLED_PERCENT or miss > _PAYS * last
        hidden = dose.noise_percent > _SETTLED_PERCENT and len(runs) < _LEAST_NOISY_RUNS
        if len(runs) == most_runs or (settled and not hidden):
            break
        # What is said of a plan on the way may not hold for the last, so none of it is shown, and
        # in a new context none is recorded.
        with warnings.catch_warnings(action="ignore", category=SenrWarning):
            weights = Context().run(replan).weights
        last = miss
    with recording() as notes:
        plan = replan()
        _warn(miss, 100 * correction[targets].mean() / level, earlier.engine)
    refinement = Refinement(earlier.engine, correction, tuple(runs))
    return replace(plan, case=case, refinement=refinement, notes=tuple(dict.fromkeys(notes)))


def _target_voxels(case: Case) -> Ints:
    pairs = zip(case.structures, planning_voxels(case), strict=True)
    found = [(bool(s.objectives), own) for s, own in pairs if s.kind == "target" and own.size]
    if not found:
        raise SenrError("The case has no target. Give a structure the type TARGET.", "noTarget")
    planned = [own for has_objectives, own in found if has_objectives]
    return united(planned or [own for _, own in found])


def _warn(miss_percent: float, mean_percent: float, engine: str) -> None:
    if abs(mean_percent) > _OTHER_MACHINE_PERCENT:
        warn(
            f"The targets' mean dose from {engine} is {mean_percent:+.0f}% from that of dij, which "
            "is more than physics explains. Check that dij was calculated with the machine file "
            "and HU table that matRad has now; the refined plan is for those."
        )
    if miss_percent > _UNSETTLED_PERCENT:
        warn(
            f"The last dose from {engine} was still {miss_percent:.1f}% from the expected one in "
            "the targets, so the refined plan's dose is uncertain. Check it with `senr-matrad "
            "verify`, or refine it again."
        )

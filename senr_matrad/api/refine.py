"""Make a plan hold on the dose of an accurate engine."""

import numbers
from contextlib import AbstractContextManager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engines.choice import opened
from ..engines.forward import forward_doses, require_able
from ..engines.protocol import Engine
from ..errors import Interrupted, SenrError
from ..matrad.plans.saved import with_planned_cst
from ..model.case import Case
from ..model.error_sets import NOMINAL
from ..model.forward_dose import ForwardDose
from ..model.goals.matching import resolution_of
from ..model.settings import Effort, Settings
from ..model.solution import Refinement, Solution
from ..planning.refine.replan import refined, require_refinable
from ..planning.task import Task
from ..runtime.arrays import Floats
from ..warp.view import density_of
from .arguments import CheckedPlan, checked_plan, require_case
from .judging import judged
from .plan import Plan


def refine(
    case: Case,
    plan: Plan | str | PathLike[str],
    *,
    engine: str = "mcsquare",
    noise_percent: float | None = None,
    primaries: int | None = None,
    runs: int = 4,
    session: str | None = None,
    progress: bool = True,
) -> Plan:
    """Plan again, with the difference between an engine's dose and the matrix's as a correction.

    Plans on a variable RBE, on LET or on CT phases are refused.

    Parameters
    ----------
    plan
        A plan, or a file with a ``resultGUI``. Its method, goals, objectives and constraints are
        kept.
    engine
        "mcsquare", "fine-sampling", or any other that `verify` takes.
    noise_percent, primaries
        For "mcsquare", one of them: the noise of each run in a voxel, by default 1, or its protons.
    runs
        The most forward doses. Fewer are calculated once another would not pay.
    """
    require_case(case, "refine")
    opening = opened(engine, session, progress, Effort(noise_percent, primaries))
    return refine_from(start_of(case, plan), engine, opening, runs, progress)


class Start(NamedTuple):
    """A plan to refine. `case` has the objectives and constraints with which it was made."""

    case: Case
    weights: Floats
    settings: Settings
    earlier: Refinement | None


def start_of(case: Case, plan: Any) -> Start:
    if not isinstance(plan, Solution | str | PathLike):
        raise SenrError(
            f"refine takes a Plan or a plan's file, not {type(plan).__name__}: weights alone do "
            "not say how they were planned."
        )
    require_refinable(case)
    checked = checked_plan(case, plan)
    if not isinstance(plan, Solution):
        return start_from(with_planned_cst(Path(plan), case), checked)
    if plan.case.ct_grid != case.ct_grid:
        raise SenrError("The plan is on another CT than the case. Give its own case.", "mismatch")
    return start_from(replace(case, structures=plan.case.structures), checked)


def start_from(case: Case, plan: CheckedPlan) -> Start:
    if plan.settings is None:
        raise SenrError("resultGUI.senr has lost its settings. Optimise the plan again.", "badFile")
    return Start(case, plan.weights, plan.settings, plan.refinement)


def refine_from(
    start: Start,
    engine: str,
    opening: AbstractContextManager[Engine],
    runs: int,
    progress: bool,
    output: Path | None = None,
) -> Plan:
    """The plan is saved to `output` while the engine still keeps its work for resuming."""
    case, weights, settings, earlier = start
    if not isinstance(runs, numbers.Real) or not runs >= 1 or runs % 1:
        raise SenrError(f"runs is {runs!r}. Give a whole number, 1 or more.", "badSetting")
    require_refinable(case, settings.goals or ())
    require_able(engine, case)
    case = resolution_of(case, settings).case
    # These two belong to the run that made the plan, and not to the plan.
    settings = replace(settings, threads=None, time_limit=None)
    if Task.of(case, settings).method.warps:
        density_of(case)  # a case that cannot be warped is refused before the long simulation
    if earlier is None or earlier.engine != engine:
        earlier = Refinement(engine, np.zeros(case.grid.size))
    with opening as chosen:

        def nominal(weights: Floats) -> ForwardDose:
            ((dose,),) = forward_doses(chosen, case, weights, NOMINAL)
            return dose

        try:
            better = refined(case, settings, weights, earlier, nominal, int(runs), progress)
        except Interrupted:  # its plan is a step on the way, and lacks its correction
            raise KeyboardInterrupt from None
        plan = judged(better)
        if output:
            plan.save(output)
    return plan

"""Check a plan's figures against the dose that a second engine calculates."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ..doses.choice import FirstOf
from ..doses.engine import EngineDoses, EngineRuns, runs_for
from ..doses.protocol import DoseModel
from ..doses.warped import why_not_warped
from ..engines.choice import opened
from ..engines.forward import checking_engine, require_able
from ..engines.protocol import Engine
from ..errors import warn
from ..evaluation.assess import assess
from ..evaluation.checklist import Checklist
from ..evaluation.deciding import Misses, deciding_first
from ..evaluation.doses import Dose, Doses
from ..evaluation.noise import NoisyCopies, PlannedBeams, copy_count
from ..evaluation.scoring import Candidate, doses_by_phase
from ..evaluation.verification import EstimateAndTruth, TargetDoses, verification
from ..model.case import Case
from ..model.error_sets import NOMINAL, Error
from ..model.settings import PENCIL_BEAMS, Effort
from ..model.solution import Refinement
from ..report.verification import as_text
from ..runtime import threads
from ..runtime.progress import bar
from .arguments import checked_plan, require_case
from .judging import settings_for

_NAME = "The plan"
_TOO_LONG = 3  # times the Monte Carlo runs of the usual errors


@dataclass(frozen=True, eq=False, repr=False)
class Verification(EstimateAndTruth):
    """Each target's D95 under each error, by `evaluate` (estimated) and by the engine (true).

    `largest_miss`, `table` and `as_dict` are public; the arrays behind them are not.
    """

    def table(self) -> str:
        """The verdict on the engine's doses, and both sets of figures, as plain text."""
        return as_text(self)


def verify(
    case: Case,
    plan: Any,
    *,
    goals: Any = None,
    default_goals: bool | None = None,
    skip_missing: bool | None = None,
    structures: Mapping[str, str] | None = None,
    ignore_column: str | Sequence[str] | None = None,
    prior_dose: str | PathLike[str] | None = None,
    error_set: str | None = None,
    setup_mm: float | None = None,
    range_percent: float | None = None,
    errors: Sequence[Sequence[float]] | None = None,
    beam_error_mm: float | None = None,
    field_mm: Sequence[float] | None = None,
    engine: str | None = None,
    noise_percent: float | None = None,
    primaries: int | None = None,
    session: str | None = None,
    progress: bool = True,
) -> Verification:
    """Have an engine calculate a plan's dose under each error, beside that of `evaluate`.

    A variable RBE, goals on LET and CT phases need our pencil beam or matRad's. The errors
    that decide the goals come first, and after an interrupt the same call resumes.

    Parameters
    ----------
    goals, skip_missing, structures, ignore_column
        By default the plan's own. They are scored on the engine's doses, but for probability goals.
    prior_dose
        As for `optimize`. By default the one that the plan keeps.
    default_goals
        False leaves out the default goals, which are otherwise scored with or without `goals`.
    error_set, setup_mm, range_percent, errors, beam_error_mm, field_mm
        As for `optimize`; by default those of `evaluate`: the errors that the plan was made for,
        else those of its pln, else the clinical test's.
    engine
        By default matRad, if it is installed, and otherwise "builtin". Any other engine that
        refined the plan or made the case is kept.
    noise_percent, primaries
        For "mcsquare", one of them: each dose's noise in a voxel, by default 1, or its protons.
    """
    require_case(case, "verify")
    effort = Effort(noise_percent, primaries)
    given = {
        **{"setup_mm": setup_mm, "range_percent": range_percent, "error_set": error_set},
        **{"errors": errors, "default_goals": default_goals},
        **{"goals": goals, "skip_missing": skip_missing, "structures": structures},
        **{"ignore_column": ignore_column, "beam_error_mm": beam_error_mm, "field_mm": field_mm},
        "prior_dose": prior_dose,
    }
    weights, made_with, refinement = checked_plan(case, plan)
    settings = settings_for(case, {_NAME: made_with}, given)[_NAME]
    choice = engine or checking_engine(case, refinement.engine if refinement else None, session)
    engine = choice if isinstance(choice, str) else None
    checklist = Checklist(case, settings)
    require_able(engine, case, checklist.parts)
    for goal in checklist.sheet.goals:
        if goal.share:
            warn(f"{goal} is not verified, since it would take hundreds of forward doses.")
    candidate = Candidate(case, weights, settings, refinement.correction if refinement else None)
    with opened(choice, session, progress, effort) as chosen:
        result = _verified(checklist, candidate, chosen, progress)
    if result.nominal_miss:
        note = (
            f"With no error, the engine's dose already differs from the plan's by "
            f"{result.nominal_miss:.1f} points. So the differences under errors are not those of "
            f"the estimate. {_cause(case, refinement, engine)}"
        )
        warn(note)
        result = replace(result, nominal_note=note)
    return Verification(**vars(result))


def _verified(
    checklist: Checklist, plan: Candidate, engine: Engine, progress: bool
) -> EstimateAndTruth:
    """The plan is assessed twice: on its usual model, and then on the engine."""
    usual, estimated = doses_by_phase(checklist, {_NAME: plan}), TargetDoses(checklist)
    with threads.using():
        (estimate,) = assess(checklist, usual, estimated)
    if estimate.clinical is None and (cause := why_not_warped(checklist.phases[0])):
        warn(f"Only the engine's doses are given under errors. {cause}")
    order = deciding_first(estimate)
    ahead, beam_note = NOMINAL + order + checklist.further_errors, ""
    count = len(runs_for(engine, checklist.case, plan.weights, ahead))
    is_planned = all(map(usual[0].model.covers, checklist.further_errors))
    if engine.abilities.noise and is_planned and count >= _TOO_LONG * (len(order) + 1):
        beam_note = (
            "Goals on single beams, or with one beam off, are judged on the plan's own doses. "
            f"Monte Carlo would need {count} runs in place of {len(order) + 1}."
        )
        warn(beam_note)
        ahead, count = NOMINAL + order, len(order) + 1
    with (
        bar("Forward doses", count, progress, unit=" dose") as shown,
        EngineRuns(engine, checklist.case, checklist.parts, ahead, shown.update) as runs,
    ):
        copies = copy_count(next(runs.doses(plan.weights, NOMINAL))[0])
        models: list[DoseModel] = [EngineDoses(runs, k) for k in range(len(usual))]
        if copies > 1:
            models = [NoisyCopies(runs, usual[0].model, plan.correction)]
        if beam_note:
            models = [FirstOf(PlannedBeams(usual[0]), *models)]
        true, misses = TargetDoses(checklist, copies), Misses(checklist)

        def watch(phase: int, error: Error, dose: Dose) -> None:
            """Tell of a missed limit at once, unless noise could have feigned it."""
            true(phase, error, dose)
            if copies == 1 and not shown.disable:
                for sentence in misses.after(phase, error, dose):
                    shown.write(sentence, file=sys.stderr)

        weights = np.tile(plan.weights, (copies, 1))
        pairs = zip(checklist.phases, models, strict=True)
        doses = [Doses(phase, weights, model=model) for phase, model in pairs]
        verdicts = assess(checklist, doses, watch, order)
        simulated = runs.doses(plan.weights, true.errors) if copies > 1 else ()
        records = [by_phase[0].record() for by_phase in simulated]
    result = verification(checklist, estimate, estimated, verdicts, true)
    return replace(result, runs=records, beam_note=beam_note)


def _cause(case: Case, refinement: Refinement | None, engine: str | None) -> str:
    """Why an engine's dose is not the one that the plan was made on."""
    scatters = case.source is not None and case.source.scatters
    if refinement and refinement.engine == engine:
        return "The plan's correction has not settled, or was too noisy. Refine it again."
    if refinement:
        return f"The plan was refined with {refinement.engine}. Verify it with that engine."
    if engine not in (None, *PENCIL_BEAMS) and not scatters:
        cure = f"use `senr-matrad refine --engine {engine}`"
        return (
            f"The pencil beam of dij lacks scatter that {engine} follows. To plan for that, "
            f"{cure if case.is_plain else 'calculate dij with that engine, if it can'}."
        )
    if scatters:
        return (
            "Either the plan has fitted the noise of a Monte Carlo dij, or dij came from another "
            "engine, machine file or HU table. Use `senr-matrad refine`, or calculate dij again."
        )
    return (
        "The engine's machine is not the one that made dij: its machine file has changed, as "
        "Generic did between releases of matRad, or else its HU table or dose settings have. "
        "Give it those of then, or calculate dij again and plan on that."
    )

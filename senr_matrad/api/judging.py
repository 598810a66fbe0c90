"""The goals and errors by which a plan is judged, and the verdict on a plan that was just made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import OfVerdict, muted, recording, warn
from ..evaluation.premises import field_premises, premises_of
from ..model.case import Case
from ..model.goals.goal import Goal
from ..model.goals.results import Explanation, GoalResult
from ..model.premise import Premise
from ..model.settings import FOR_GOALS, Settings, errors_over
from ..model.solution import Solution
from ..runtime import threads
from ..sheets.settings import settings_from
from .plan import Plan

_ERRORS = (*FOR_GOALS, "random_setup_mm")
_BEAMS = ("beam_error_mm", "field_mm", "sfo", "max_mu")
_SHEET = ("goals", "default_goals", "skip_missing", "structures", "ignore_column", "prior_dose")


def settings_for(
    case: Case, made_with: Mapping[str, Settings | None], given: Mapping[str, Any]
) -> dict[str, Settings]:
    """By which each plan is judged: what is `given`, and else what the plan was `made_with`.

    A plan with no goals or no errors of its own takes those of pln.propOpt.senr, and failing that
    those of the first plan that has some.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if "goals" in given:
        given["goals"] = _goals(_some(case.options, _SHEET) | given)
    known = {name: settings for name, settings in made_with.items() if settings}
    sheets = {name: _some(vars(s), _SHEET) for name, s in known.items() if s.goals}
    errors = {name: some for name, s in known.items() if (some := _some(vars(s), _ERRORS))}
    usual_sheet, usual_errors = _some(case.options, _SHEET), _some(case.options, _ERRORS)
    if "goals" not in usual_sheet:
        usual_sheet = next(iter(sheets.values()), {}) | usual_sheet
    usual_errors = usual_errors or next(iter(errors.values()), {})
    found = {}
    for name in made_with:
        sheet = sheets.get(name, usual_sheet)
        if "goals" in given:  # the plan's choices were for another sheet, but these two still hold
            sheet = _some(case.options, _SHEET) | _some(sheet, ("structures", "prior_dose"))
        goals = _goals(sheet | given)
        beams = _some(case.options, _BEAMS)
        if name in known:
            beams |= _some(vars(known[name]), _BEAMS)
        saved = sheet | errors.get(name, usual_errors) | beams
        if not any(goal.share for goal in goals or ()):
            saved.pop("random_setup_mm", None)
        found[name] = Settings.of(**errors_over(saved, given) | {"goals": goals})
        if _differ(errors.get(name, {}), found[name]):
            warn(f"{name} was made for other errors than it is judged by: {_listed(errors[name])}.")
    return found


def warn_of_other_sheet(case: Case, its_case: Case, name: str, settings: Settings) -> None:
    """The plan `name` is judged by `settings`, though the pln of its case may have other goals."""
    theirs = None if its_case is case else its_case.options.get("goals")
    if theirs is not None and _goals(its_case.options) != settings.goals:
        warn(f"{name} is not judged by the goals in its own case's pln. Give them with --goals.")


def judged(solution: Solution) -> Plan:
    """The plan with the results of its goals. Each one that is missed raises a warning."""
    if not solution.settings.goals:
        first, field_mm = solution.case.in_phase(0), solution.settings.field_mm
        planned = [k for k, s in enumerate(first.structures) if s.kind == "target" and s.objectives]
        of_field = field_premises(first, planned, solution.weights, field_mm)
        return _with_premises(solution, [*premises_of(solution.case, proves=False), *of_field])
    # These take long to load, and a plan without goals does without them.
    from ..evaluation.assess import assess
    from ..evaluation.checklist import Checklist
    from ..evaluation.scoring import Candidate, doses_by_phase, mcnamara_misses
    from ..report.verdict import rbe_misses_in_words

    case, settings, refinement = solution.case, solution.settings, solution.refinement
    plan = Candidate(
        case, solution.weights, settings, refinement.correction if refinement else case.correction
    )
    with threads.using(settings.threads), muted():  # planning has given these warnings
        checklist = Checklist(case, settings)
        (verdict,) = assess(checklist, doses_by_phase(checklist, {"The plan": plan}))
        (misses,) = mcnamara_misses(checklist, {"The plan": plan}, [verdict])
    with recording() as notes:
        results, defaults = (
            tuple(_explained(result, solution) for result in some)
            for some in (verdict.goals, verdict.default_goals)
        )
        if misses:
            warn(rbe_misses_in_words("the plan", misses))
    all_notes = tuple(dict.fromkeys([*solution.notes, *notes]))
    solution = replace(solution, results=results, default_results=defaults, notes=all_notes)
    solution = replace(solution, why_estimated=verdict.why_estimated)
    return replace(_with_premises(solution, verdict.premises), verdict=verdict)


def _with_premises(solution: Solution, premises: Sequence[Premise]) -> Plan:
    with recording() as notes:
        for premise in premises:
            if not premise.settled:
                warn(f"{premise.text} As it stands, the verdict is at best REVIEW.", OfVerdict)
    all_notes = tuple(dict.fromkeys([*solution.notes, *notes]))
    return Plan(**vars(replace(solution, premises=tuple(premises), notes=all_notes)))


def _explained(result: GoalResult, solution: Solution) -> GoalResult:
    explanation = solution.explanations.get(result.goal, Explanation(reached=result.checked))
    if result.met:
        explanation = Explanation(explanation.reached)
    elif result.met is False and explanation.reached:
        kind = "mandatory limit" if result.goal.mandatory else "goal"
        if result.unreached_voxels is not None:
            kind = "default goal"
        value = f"{result.value:.4g} {result.goal.criterion.unit}"
        if result.share is not None:
            value += f", and it holds in {result.share:.1%} of treatments"
        cause = explanation.cause or _unseen_by_solver(result, solution.case)
        warn(f"The {kind} {result.goal} is missed: its best value is {value}. {cause}", OfVerdict)
        explanation = replace(explanation, cause=cause)
    return replace(result, explanation=explanation)


def _unseen_by_solver(result: GoalResult, case: Case) -> str:
    if result.phase and result.phase - 1 not in case.optimized_phases:
        return (
            f"That is in phase {result.phase}, which was not optimised. Set pln.propOpt.scen4D = "
            "'all'."
        )
    return "It was planned on estimates, which meet it. Plan with method 'wc'."


def _goals(settings: Mapping[str, Any]) -> Sequence[Goal] | None:
    return settings_from(**_some(settings, ("goals", "ignore_column"))).goals


def _some(settings: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: settings[name] for name in names if settings.get(name) is not None}


def _differ(errors: Mapping[str, Any], settings: Settings) -> bool:
    used = {"error_set": "combined"} | _some(vars(settings), _ERRORS)
    return any(used.get(name) != value for name, value in errors.items() if name in FOR_GOALS)


def _listed(errors: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in errors.items())

"""The one way from doses to a verdict."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.goals.metrics import Metric
from ..model.goals.resolution import NOT_CHECKED
from ..model.goals.results import GoalResult, in_worst_phase
from ..model.goals.targets import targets_of
from ..model.premise import Premise
from .beams import are_too_light
from .checklist import Checklist
from .clinical import Examination, worst_test
from .doses import Dose, Doses
from .errors import ScoredError
from .extremes import ExtremeSearch, worst_extremes
from .goals import GoalScores
from .premises import field_premises
from .uncalculated import Uncalculated
from .verdict import Verdict

Watch = Callable[[int, Error, Dose], None]  # from the CT phase, counted from 0


def assess(
    checklist: Checklist,
    doses: Sequence[Doses],
    watch: Watch = lambda phase, error, dose: None,
    order: ErrorSet | None = None,
) -> list[Verdict]:
    """A verdict on each plan as it was saved. `doses` has those plans in each CT phase.

    `watch` sees each dose that is judged. `order` has the checklist's errors in another order.
    Contours differ from phase to phase, so each phase is judged alone, and the worst counts.
    """
    errors = order or checklist.uncertainty.errors
    by_phase = {k + 1: _in_phase(checklist, k, doses[k], errors, watch) for k in checklist.order}
    if len(by_phase) == 1:
        return by_phase[1]
    plans = range(len(doses[0]))
    return [_worst({k: verdicts[plan] for k, verdicts in by_phase.items()}) for plan in plans]


def _in_phase(
    checklist: Checklist, phase: int, doses: Doses, errors: ErrorSet, watch: Watch
) -> list[Verdict]:
    volumes = checklist.volumes[phase]
    goals = GoalScores(doses, {m: checklist.errors_of(m.goal) for m in checklist.metrics(phase)})
    nominal = doses.nominal(goals.quantities)
    search = ExtremeSearch(doses, volumes, nominal, all(map(doses.model.is_exact, errors)))
    examinations = [Examination(volumes, plan) for plan in range(len(doses))]
    has_errors = all(map(doses.model.covers, errors))
    tested = ErrorSet.of(error for error in errors if has_errors and error != Error())
    within = [*examinations[0].voxels, *goals.voxels_under(tested), *search.voxels]
    each: Iterator[Dose] = chain(
        [nominal], doses.under(tested, within, goals.quantities_under(tested))
    )
    for error, dose in zip(NOMINAL + tested, each, strict=True):
        goals.add(error, dose)
        search.add(error, dose)
        for examination in examinations:
            examination.add(error, dose)
        watch(phase, error, dose)

    further = ErrorSet.of(filter(doses.model.covers, checklist.further_errors))
    each = doses.under(further, goals.voxels_under(further), goals.quantities_under(further))
    for error, dose in zip(further, each if further else (), strict=True):
        goals.add(error, dose)
    scored = [ScoredError.of(doses, error) for error in checklist.uncertainty.errors if tested]
    extremes = search.extremes(any(error.estimated for error in scored) if scored else None)
    replaced = {
        place
        for metric in checklist.goals[phase]
        if metric.goal.under != "nominal"
        and metric.goal.is_on_total
        and metric.criterion.is_coverage
        and metric.criterion.limit is not None
        for place in targets_of(doses.case, metric.place)
    }
    count, verdicts = len(checklist.goals[phase]), []
    for plan, scored_goals in enumerate(goals.results(checklist.uncertainty)):
        uncalculated = Uncalculated(doses, nominal.on_grid(plan))
        results, gaps = _calculated(scored_goals, checklist.metrics(phase), count, uncalculated)
        gaps += field_premises(
            doses.case, checklist.prescribed, doses.weights[plan], checklist.field_mm
        )
        defaults = zip(results[count:], checklist.unreached, strict=True)
        verdicts.append(
            Verdict(
                checklist.uncertainty,
                goals=checklist.by_row(results[:count]),
                default_goals=tuple(replace(r, unreached_voxels=n) for r, n in defaults),
                clinical=examinations[plan].test(scored, replaced) if scored else None,
                extremes=extremes[plan],
                premises=(*checklist.premises, *gaps),
                ceilings=checklist.ceilings,
                too_light=int(are_too_light(doses.case, doses.weights[plan]).sum()),
            )
        )
    return [replace(v, why_estimated=doses.why_estimated) if v.estimated else v for v in verdicts]


def _calculated(
    results: Sequence[GoalResult], metrics: Sequence[Metric], count: int, found: Uncalculated
) -> tuple[list[GoalResult], list[Premise]]:
    """Goals that lack dose become unchecked, and the causes follow. `count` are the user's."""
    kept, gaps = list(results), []
    for k, (result, metric) in enumerate(zip(results, metrics, strict=True)):
        if result.met is False and metric.criterion.dose_sign > 0:
            continue  # more dose could not mend it
        if cause := found.cause(metric, is_default=k >= count):
            kept[k] = GoalResult(result.goal, None, NOT_CHECKED, checked=False)
            words = f"A goal on {result.goal.structure} is not checked. {cause}"
            gaps.append(Premise("uncalculated", False, words))
    return kept, list(dict.fromkeys(gaps))


def _worst(by_phase: dict[int, Verdict]) -> Verdict:
    def worst(results: Sequence[Sequence[GoalResult]]) -> tuple[GoalResult, ...]:
        same_goals = zip(*results, strict=True)
        return tuple(in_worst_phase(dict(zip(by_phase, r, strict=True))) for r in same_goals)

    verdicts = list(by_phase.values())
    tests = {k: verdict.clinical for k, verdict in by_phase.items() if verdict.clinical}
    return replace(
        verdicts[0],
        goals=worst([verdict.goals for verdict in verdicts]),
        default_goals=worst([verdict.default_goals for verdict in verdicts]),
        clinical=worst_test(tests) if len(tests) == len(by_phase) else None,
        extremes=worst_extremes({k: verdict.extremes for k, verdict in by_phase.items()}),
        why_estimated=next(filter(None, (verdict.why_estimated for verdict in verdicts)), ""),
        premises=tuple(dict.fromkeys(each for v in verdicts for each in v.premises)),
        phases=tuple(by_phase[k] for k in sorted(by_phase)),
    )

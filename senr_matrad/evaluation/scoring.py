"""All that an evaluation holds: verdicts, the paper's figures, the stress test and pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..doses.warped import why_not_warped
from ..errors import muted, recording, warn
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.quantity import Quantity
from ..model.settings import Settings
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.progress import bar, heartbeat
from .assess import assess
from .beams import beam_records
from .checklist import Checklist
from .coverage import sampled, stress_test
from .cubes import CubeMaker
from .doses import Doses
from .errors import ScoredError, errors_to_score
from .let import let_quantities, let_scores
from .metrics import AS_SAVED, DVH_BINS, METRICS, dvh_axis, measure, span_of
from .normalisation import scales_for
from .patient import as_same_patient, require_same_prescriptions, require_same_rbe, shared_volumes
from .phases import worst_over
from .rbe_check import MODEL, RbeMiss, can_be_checked, rbe_misses
from .rbe_models import checked_model, scored_dose
from .scores import CaseLabel, Scores
from .side_by_side import side_by_side
from .verdict import Verdict
from .views import WorstDoses

_D95 = METRICS.index("d95_gy")


class Candidate(NamedTuple):
    """A plan, the settings by which it is judged, and a refined plan's correction."""

    case: Case
    weights: Floats
    settings: Settings = Settings()
    correction: Floats | None = None
    on_repeat_ct: bool = False


@dataclass(frozen=True)
class Extent:
    """How much is worked out, and how.

    Attributes
    ----------
    sizes
        In mm and %, of the errors in the paper's figures. None takes the case's scenarios.
    brief
        Leaves out all that is of the plans as saved, the stress test and LET.
    viewer_only
        With `brief`: leaves out all errors too, and keeps the nominal doses for the viewer.
    """

    normalize: bool = True
    sizes: tuple[float | None, float | None] = (None, None)
    rbe_model: str | None = None
    samples: int = 0
    brief: bool = False
    viewer_only: bool = False
    pictures: bool = True
    progress: bool = False


def scores_of(plans: Mapping[str, Candidate], extent: Extent) -> Scores:
    """The first plan's case sets the errors of the paper's figures, and the nominal phase."""
    extent = replace(extent, rbe_model=checked_model(extent.rbe_model))
    with threads.using(), recording() as notes, heartbeat("Evaluating", extent.progress):
        groups = _groups(plans, extent)
        result = side_by_side(_Job(groups, extent).scores(), list(plans))
    if any(plan.on_repeat_ct for plan in plans.values()):
        result = replace(result, cube_makers=())  # the viewer holds one CT
    return replace(result, rbe_model=extent.rbe_model, notes=tuple(dict.fromkeys(notes)))


def doses_by_phase(
    checklist: Checklist, plans: Mapping[str, Candidate], rbe_model: str | None = None
) -> list[Doses]:
    """On the usual model of the checklist's case."""
    weights = np.array([plan.weights for plan in plans.values()])
    refined = [name for name, plan in plans.items() if plan.correction is not None]
    corrections = None
    if refined and checklist.case.phases:
        warn(
            f"The correction of the refined plan {refined[0]!r} holds for one CT phase alone, so "
            "plans are scored without it. Evaluate it on the case on which it was refined."
        )
    elif refined:
        none = np.zeros(checklist.case.grid.size)
        corrections = np.array(
            [none if p.correction is None else p.correction for p in plans.values()]
        )
    return [
        Doses(case, weights, corrections, scored_dose(case, rbe_model), parts=checklist.parts)
        for case in checklist.phases
    ]


def mcnamara_misses(
    checklist: Checklist, plans: Mapping[str, Candidate], verdicts: Sequence[Verdict]
) -> Sequence[Sequence[RbeMiss] | None]:
    """For each plan, given its verdict at the case's own RBE; None if that cannot be checked."""
    if not can_be_checked(checklist.case):
        return [None] * len(verdicts)
    with muted():  # the verdicts have given these warnings
        return rbe_misses(checklist, doses_by_phase(checklist, plans, MODEL), verdicts)


class _Group:
    """The plans that share a case, a dose model and the settings by which they are judged."""

    def __init__(self, case: Case, plans: Mapping[str, Candidate], extent: Extent) -> None:
        settings = next(iter(plans.values())).settings
        if extent.brief:
            settings = replace(settings, default_goals=False)
        self.plans, self.checklist = tuple(plans), Checklist(case, settings)
        self.max_mu = settings.max_mu
        self.doses = doses_by_phase(self.checklist, plans, extent.rbe_model)
        self.candidates = plans

    def require_alike(self, other: "_Group") -> None:
        names, ours, theirs = (self.plans[0], other.plans[0]), self.checklist, other.checklist
        require_same_prescriptions(ours.volumes[0], theirs.volumes[0], names)
        require_same_rbe(self.doses[0].quantity, other.doses[0].quantity, names)


def _groups(plans: Mapping[str, Candidate], extent: Extent) -> list[_Group]:
    alike: list[dict[str, Candidate]] = []
    for name, plan in plans.items():
        for group in alike:
            other = next(iter(group.values()))
            is_refined_alike = (other.correction is None) == (plan.correction is None)
            if other.case is plan.case and other.settings == plan.settings and is_refined_alike:
                group[name] = plan
                break
        else:
            alike.append({name: plan})
    first, groups = next(iter(plans)), []
    for group in alike:
        name, case = next(iter(group)), next(iter(group.values())).case
        if case is not plans[first].case and not group[name].on_repeat_ct:
            case = as_same_patient(plans[first].case, case, (first, name))
        groups.append(_Group(case, group, extent))
    if any(plan.on_repeat_ct for plan in plans.values()):
        shared = shared_volumes([group.checklist.volumes for group in groups])
        for each, volumes in zip(groups, shared, strict=True):
            each.checklist.volumes = volumes
    for each in groups:
        groups[0].require_alike(each)
    return groups


def _shared_errors(errors: ErrorSet, doses: Sequence[Doses]) -> ErrorSet:
    """Those of the first case's `errors` whose dose can be had on all of them."""
    kept, is_one_case = [], all(each.case.matrix is doses[0].case.matrix for each in doses)
    for error in errors:
        if error.scenario is not None and not is_one_case:
            lacking = list(doses[1:])
        else:
            lacking = [each for each in doses if not each.model.covers(error)]
        if not lacking:
            kept.append(error)
        elif error.scenario is None and (cause := why_not_warped(lacking[0].case)):
            warn(f"Errors that have no scenario matrix are left out. {cause}")
        else:
            label = doses[0].case.label_of(error)
            warn(f"The scenario {label!r} is left out, because not every case has it.")
    return ErrorSet.of(kept)


class _Job:
    """What all cases and phases of one evaluation share."""

    def __init__(self, groups: Sequence[_Group], extent: Extent) -> None:
        self._groups, self._extent = groups, extent
        self._order, self._leading = groups[0].checklist.order, groups[0].checklist.leading
        first, top_gy = self._order[0], 0.0
        self._scales: dict[_Group, Floats] = {}
        for group in groups:
            doses, target = group.doses[first], group.checklist.volumes[first][0]
            nominal = doses.nominal([doses.case.weighted_dose])
            scales: Floats = np.ones(len(doses))
            if extent.normalize:
                scales = scales_for(nominal, doses.case.weighted_dose, group.plans, target)
            self._scales[group] = scales
            # The axis serves the scaled plans and those as saved.
            top_gy = max(top_gy, *(nominal.on_grid(*e).max() for e in enumerate(scales.clip(1))))
        self._axis_gy = dvh_axis(target.prescribed_gy, top_gy)

    def scores(self) -> list[Scores]:
        """For each group."""
        errors = dict.fromkeys(self._order, ErrorSet())
        for k in () if self._extent.viewer_only else self._order:
            doses = [group.doses[k] for group in self._groups]
            wanted = errors_to_score(doses[0].case, self._leading, self._extent.sizes)
            errors[k] = _shared_errors(wanted, doses)
        return [self._of_group(group, errors) for group in self._groups]

    def _of_group(self, group: _Group, errors: Mapping[int, ErrorSet]) -> Scores:
        verdicts = [] if self._extent.brief else assess(group.checklist, group.doses)
        if any(verdict.clinical is None for verdict in verdicts):
            for cause in filter(None, map(why_not_warped, group.checklist.phases)):
                warn(f"Errors that have no scenario matrix are left out. {cause}")
        misses: Sequence[Sequence[RbeMiss] | None] = ()
        if verdicts and self._extent.rbe_model is None:
            misses = mcnamara_misses(group.checklist, group.candidates, verdicts)
        if len(errors) == 1:
            return replace(self._in_phase(group, 0, errors[0], verdicts), rbe_misses=misses)
        by_phase = [
            self._in_phase(group, k, errors[k], [verdict.phases[k] for verdict in verdicts])
            for k in self._order
        ]
        return replace(worst_over(by_phase), verdicts=verdicts, rbe_misses=misses)

    def _in_phase(
        self, group: _Group, k: int, errors: ErrorSet, verdicts: Sequence[Verdict]
    ) -> Scores:
        extent, doses, volumes = self._extent, group.doses[k], group.checklist.volumes[k]
        case, plans, scales = doses.case, group.plans, self._scales[group]
        number = k + 1 if group.checklist.case.phases else None
        let: Sequence[Quantity] = [] if extent.brief else let_quantities(case, volumes[0])
        nominal = doses.nominal(let)
        scored = [ScoredError.of(doses, error) for error in errors]
        values = np.empty((len(doses), len(errors) + 1, len(volumes), len(METRICS)))
        dvhs = np.empty((*values.shape[:3], DVH_BINS))
        kept = None
        if extent.pictures and not extent.brief:
            kept = WorstDoses(case, volumes, scales, number, let)
        every: list[ScoredError | None] = [None, *scored]
        each = zip(every, chain([nominal], doses.under(errors)), strict=True)
        with bar("Evaluating", len(every), extent.progress, unit=" scenario") as shown:
            for scenario, (error, dose) in enumerate(each):
                for plan, place in np.ndindex(len(plans), len(volumes)):
                    at, scale = (plan, scenario, place), float(scales[plan])
                    doses_gy = dose.at(volumes[place].voxels, plan, scale, zeros=False)
                    values[at], dvhs[at] = measure(doses_gy, volumes[place], self._axis_gy)
                if kept is not None:
                    kept.offer(error, dose, values[:, scenario, :, _D95])
                shown.update()
        as_saved = np.empty((len(doses), len(volumes), len(AS_SAVED)))
        for plan, place in np.ndindex(as_saved.shape[:2]):
            doses_gy = nominal.at(volumes[place].voxels, plan, zeros=False)
            as_saved[plan, place] = span_of(doses_gy, volumes[place])
        result = Scores(
            unit=doses.quantity.unit,
            variable_rbe=not doses.quantity.is_linear,
            plans=plans,
            cases=[CaseLabel.of(case)] * len(plans),
            normalized=extent.normalize,
            scales=scales,
            volumes=tuple(volumes),
            errors=tuple(scored),
            values=values,
            dvh_axis_gy=self._axis_gy,
            dvh_percent=dvhs,
            as_saved=as_saved,
            verdicts=verdicts,
            phase=number,
            let=let_scores(nominal, let, volumes, scales) if let else None,
            inputs=case.inputs,
        )
        if not extent.brief:
            beams = beam_records(doses, volumes, group.max_mu)
            result = replace(result, stress=stress_test(doses, result), beams=beams)
        is_nominal = k == self._order[0]
        if kept is not None:
            result = replace(result, views=kept.views([v.clinical for v in verdicts], is_nominal))
            if is_nominal:
                result = replace(result, views=kept.with_beams(result.views, doses, result.beams))
        if is_nominal and (kept is not None or extent.viewer_only):
            maker = CubeMaker(doses, group.checklist.uncertainty.errors, volumes, self._axis_gy)
            result = replace(result, cube_makers=[(maker, i) for i in range(len(plans))])
        if extent.samples > 0 and not why_not_warped(case):
            bounds = errors_to_score(self._leading, self._leading, extent.sizes)
            samples = sampled(doses.for_many(), result, bounds, extent.samples, extent.progress)
            result = replace(result, samples=samples)
        return result

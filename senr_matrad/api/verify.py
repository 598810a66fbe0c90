"""Check the estimates for a plan against the dose that an engine calculates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..engines.choice import opened
from ..engines.forward import calculator, parts_from, patient_of, require_parts
from ..errors import warn
from ..evaluation.metrics import volumes_by_phase
from ..evaluation.readings import Readings
from ..evaluation.true_doses import TrueDoses
from ..evaluation.verification import EstimateAndTruth, Target, scored_goal, verification
from ..matrad.read import Saved
from ..model.case import Case
from ..model.error_sets import NOMINAL, ErrorSet, errors_of
from ..model.goals.goal import Goal
from ..model.goals.metrics import Metric, metrics_of, prescriptions_for, quantity_for
from ..model.settings import PENCIL_BEAMS, Effort, Settings
from ..model.solution import Refinement
from ..planning.problem.start import checked_weights
from ..report.verification import as_text
from ..runtime.progress import bar
from .arguments import refinement_of, require_case, weights_of

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Verification(EstimateAndTruth):
    """Each target's D95 under each error, estimated and true.

    `largest_miss`, `table` and `as_dict` are public; the arrays behind them are not.
    """

    def table(self) -> str:
        """Estimate beside truth, as plain text."""
        return as_text(self)


def verify(
    case: Case,
    plan: Any,
    *,
    goals: Any = None,
    error_set: str | None = None,
    setup_mm: float | None = None,
    range_percent: float | None = None,
    errors: Sequence[Sequence[float]] | None = None,
    engine: str | None = None,
    noise_percent: float | None = None,
    primaries: int | None = None,
    session: str | None = None,
    progress: bool = True,
) -> Verification:
    """Have an engine calculate a plan's dose under each error, and set the estimates beside it.

    A variable RBE, goals on LET and CT phases need one of matRad's pencil beams.

    Parameters
    ----------
    goals
        As for `optimize`. They are scored on the engine's doses, but for probability goals.
    error_set, setup_mm, range_percent, errors
        As for `optimize`; by default the paper's eight of 3 mm and 3%, or with goals the 28.
    engine
        By default the one that refined the plan, else the one that calculated the case.
    noise_percent, primaries
        For "mcsquare", one of them: each dose's noise in a voxel, by default 1, or its protons.
    """
    require_case(case, "verify")
    sizes: dict[str, Any] = {"setup_mm": setup_mm, "range_percent": range_percent}
    asked = Settings(error_set=error_set, errors=errors, goals=goals, **sizes)
    error_set = error_set or ("combined" if asked.goals else "axes")
    effort = Effort(noise_percent, primaries)
    wanted = NOMINAL + (ErrorSet.from_rows(asked.errors or ()) or errors_of(error_set, **sizes))
    patient = patient_of(case, "Verifying")
    assert isinstance(case.source, Saved)
    weights = checked_weights(weights_of(case, plan), case.n_spots, "The plan")
    refinement = refinement_of(case, plan)
    engine = engine or (refinement.engine if refinement else case.source.engine)
    if refinement and case.phases:
        warn("The plan's correction holds for one CT phase alone, so the estimates leave it out.")
        refinement = None
    readings = Readings(case)
    targets, scored = _asked_of(readings, case, asked.goals or ())
    if not readings.are_plain:
        require_parts(engine)
    with (
        opened(engine, session, progress, effort) as chosen,
        bar("Forward doses", len(wanted), progress, unit=" error") as shown,
    ):

        def counted(doses: Iterator[T]) -> Iterator[T]:
            for dose in doses:
                shown.update()
                yield dose

        correction = refinement.correction if refinement else None
        estimates, expected = readings.estimated(weights, correction, wanted)
        if readings.are_plain:
            doses = calculator(chosen, case, patient)(weights, wanted)
            true = TrueDoses.of(case, readings.voxels, counted(doses), expected)
        else:
            parts = parts_from(chosen, case, patient, weights, wanted, readings.parts)
            true = TrueDoses(readings.calculated(counted(parts))[None])
    result, note = verification(targets, wanted, estimates, true), ""
    records = [scored_goal(each, wanted, estimates, true) for each in scored]
    if result.nominal_miss:
        note = (
            f"With no error, the engine's dose already differs from the plan's by "
            f"{result.nominal_miss:.1f} points. So the differences under errors are not those of "
            f"the estimate. {_cause(case, refinement, engine)}"
        )
        warn(note)
    return Verification(**vars(replace(result, nominal_note=note, goals=records)))


def _asked_of(
    readings: Readings, case: Case, goals: Sequence[Goal]
) -> tuple[list[Target], list[list[tuple[Metric, slice]]]]:
    """Have `readings` cover each target and goal in every phase. Returns where each is in them."""
    phases = [case.in_phase(number) for number in range(case.n_phases)]
    prescribed = prescriptions_for(phases[0], goals)
    targets = [
        Target(
            ", ".join(filter(None, (volume.name, case.phase_name(k)))),
            volume.prescribed_gy,
            readings.add(k, phases[k].weighted_dose, volume.voxels),
        )
        for k, volumes in enumerate(volumes_by_phase(phases, prescribed))
        for volume in volumes
        if volume.prescription_gy is not None
    ]
    by_phase = [
        [
            (metric, readings.add(k, quantity_for(phase, metric.goal), metric.voxels))
            for metric in metrics_of(phase, goals, prescribed)
        ]
        for k, phase in enumerate(phases)
    ]
    return targets, [list(each) for each in zip(*by_phase, strict=True)]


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

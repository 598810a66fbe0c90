"""Score plans, whatever form they come in."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import SenrError, recording
from ..evaluation.record import Record, prior_doses
from ..evaluation.scores import Scores
from ..evaluation.scoring import Candidate, Extent, scores_of
from ..model.case import Case
from ..model.sheet_path import sheet_files
from ..model.solution import Solution
from ..model.stated import UNSTATED, Stated
from ..report.case_text import as_text
from .arguments import require_case
from .judging import settings_for, warn_of_other_sheet
from .pairing import CURE, paired_plans, require_folder_for
from .repeat_ct import Repeat, repeat_of, with_repeats

_MOST_SAMPLES = 100_000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation(Scores):
    """Dose metrics of plans for one patient, nominal and under errors.

    `summary`, `as_dict`, `table` and `save` are public; the arrays behind them are not.
    """

    def table(self) -> str:
        """The verdict, the goals, the beams and each structure's metrics, as plain text."""
        return as_text(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report as one HTML page, and its figures as a CSV file of the same name."""
        from ..report.case_page import write_report  # loads matplotlib

        write_report(self, Path(path))

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self.plans)}>"


def evaluate(
    case: Case,
    plans: Any,
    *,
    normalize: bool = True,
    setup_mm: float | None = None,
    range_percent: float | None = None,
    error_set: str | None = None,
    errors: Sequence[Sequence[float]] | None = None,
    goals: Any = None,
    default_goals: bool | None = None,
    skip_missing: bool | None = None,
    structures: Mapping[str, str] | None = None,
    ignore_column: str | Sequence[str] | None = None,
    prior_dose: str | PathLike[str] | None = None,
    random_setup_mm: float | None = None,
    beam_error_mm: float | None = None,
    field_mm: Sequence[float] | None = None,
    rbe_model: str | None = None,
    repeat_ct: str | PathLike[str] | None = None,
    shift_mm: Sequence[float] | None = None,
    repeat_structures: Mapping[str, str] | None = None,
    machine: str | PathLike[str] | None = None,
    override: Mapping[str, float] | None = None,
    hu_table: str | PathLike[str] | None = None,
    samples: int = 1000,
    progress: bool = True,
) -> Evaluation:
    """Score plans, nominal and under setup and range errors.

    The result leads with a verdict on each plan as saved: by the goals, the default goals and the
    clinical test of each target's voxel-wise minimum D98. Errors for which the case has no
    scenario matrix are calculated by our pencil beam. If that cannot reproduce the case's matrix,
    or the plan is refined, they are estimated and marked so, and the verdict is at best "review".
    Doses are RBE-weighted, whatever was optimised. Each CT phase is scored on its own contours, and
    the worst one counts.

    Parameters
    ----------
    plans
        A `Plan`, the path of a .mat file with a ``resultGUI``, or weights (spots,); or several
        of these in a list, or in a dict by name. The first is the one the others are compared to.
        A DICOM folder stands for its RT Ion Plan, whose dose our pencil beam calculates.
        A plan with other beams is scored on its own case, which must be of the same patient. If
        the plan does not lead to it, put it before the plan: ``[a, case_b, b]``, or in a dict
        ``(case_b, b)``.
    normalize
        For the other figures, scale each plan so that the highest target's nominal D95 is its
        prescription.
    setup_mm, range_percent
        The sizes of the errors. By default those that each plan was made for, else
        those of ``pln.propOpt.senr``. Failing that, the case's scenarios', else 3 mm and 3%.
    error_set
        The errors of the clinical test and of the goals: "combined" (the default) or "axes".
    errors, goals, skip_missing, structures, ignore_column, random_setup_mm, beam_error_mm, field_mm
        As for `optimize`. By default each plan's own, else those of ``pln.propOpt.senr``.
    prior_dose
        As for `optimize`. By default the one that the plan keeps.
    default_goals
        False leaves out the default goals, which are otherwise scored with or without `goals`.
    rbe_model
        Score under another RBE than the case plans with: "MCN", "WED" or "CAR" for McNamara's,
        Wedenberg's or Carabe's proton model, from the case's LET; or "dij" for its own alpha and
        beta matrices. Plans are still normalised at the RBE that the case plans with.
    repeat_ct
        Another CT of the patient with its contours: a .mat file with ``ct`` and ``cst``, or a DICOM
        folder. Each plan is then also scored there, by our pencil beam, and no plan is scaled.
    shift_mm
        The isocentre's (x, y, z) on the repeat CT, less that on the first. It is needed for another
        frame of reference, and where the targets' centre has moved by more than 10 mm.
    repeat_structures
        The repeat CT's name for each structure that it names otherwise.
    machine, override, hu_table
        As for `calculate_dose`, for the plans that are DICOM folders.
    samples
        The number of random errors behind the probability of coverage; 0 leaves it out.
    """
    if isinstance(case, list | tuple | Solution):
        raise SenrError(f"evaluate takes one Case, such as a plan's case, and then plans. {CURE}")
    require_case(case, "evaluate")
    stated = Stated(machine=machine, override=override, hu_table=hu_table)
    require_folder_for(stated, plans)
    given = {
        **{"setup_mm": setup_mm, "range_percent": range_percent, "error_set": error_set},
        **{"errors": errors, "random_setup_mm": random_setup_mm, "default_goals": default_goals},
        **{"goals": goals, "skip_missing": skip_missing, "structures": structures},
        **{"ignore_column": ignore_column, "beam_error_mm": beam_error_mm, "field_mm": field_mm},
        "prior_dose": prior_dose,
    }
    return evaluation_of(
        case,
        plans,
        given,
        samples,
        repeat_of(repeat_ct, shift_mm, repeat_structures),
        stated,
        normalize=normalize,
        rbe_model=rbe_model,
        progress=progress,
    )


def with_saved_plans(
    result: Evaluation, files: Mapping[str, Path], sheets: Sequence[Path] = ()
) -> Evaluation:
    """For plans that were just made: their report names the files in which they were saved."""
    return replace(result, record=result.record.with_files(files, sheets))


def evaluation_of(
    case: Case,
    plans: Any,
    given: Mapping[str, Any],
    samples: int,
    repeat: Repeat | None = None,
    stated: Stated = UNSTATED,
    **options: Any,
) -> Evaluation:
    """`evaluate`, with its settings in `given` and any `options` of `Extent`."""
    if not isinstance(samples, numbers.Integral) or not 0 <= int(samples) <= _MOST_SAMPLES:
        raise SenrError(f"samples is {samples!r}. Give 0 to {_MOST_SAMPLES}.", "badSetting")
    with recording() as notes:
        paired = paired_plans(case, plans, stated)
        named = {name: each.plan for name, each in paired.items()}
        made_with = {name: each.checked.settings for name, each in paired.items()}
        settings, candidates = settings_for(case, made_with, given), {}
        for name, (its_case, _, checked) in paired.items():
            if given.get("goals") is None:
                warn_of_other_sheet(case, its_case, name, settings[name])
            correction = checked.refinement.correction if checked.refinement else None
            candidates[name] = Candidate(its_case, checked.weights, settings[name], correction)
        if repeat:
            candidates = with_repeats(candidates, repeat)
            options["normalize"] = False  # scaling would hide the dose that a plan has lost
    # The paper's figures are for the case's scenarios, unless sizes are given or goals have them.
    first = next(iter(settings.values()))
    sized = vars(first) if first.goals else given
    sizes = sized.get("setup_mm"), sized.get("range_percent")
    files = {
        name: Path(plan).expanduser()
        for name, plan in named.items()
        if isinstance(plan, str | PathLike)
    }
    sheets = sheet_files(given.get("goals"))
    sources = [each.case.source for each in paired.values()]
    cases = [path for source in sources if source for path in source.paths]
    further = prior_doses(settings.values())
    if repeat:
        further += (("Repeat CT", str(repeat.path.absolute())),)
        names = list(candidates)  # each plan is followed by itself on the repeat CT
        pairs = zip(names[::2], names[1::2], strict=True)
        files |= {again: files[name] for name, again in pairs if name in files}
    record = Record(further=further).with_files(files, sheets, cases)
    result = scores_of(candidates, Extent(sizes=sizes, samples=samples, **options))
    unsure = [
        f"The optimisation of {name} did not converge. {plan.message}"
        for name, plan in named.items()
        if isinstance(plan, Solution) and not plan.converged
    ]
    result = replace(
        result,
        inputs=(*result.inputs, *case.inputs, *files.values(), *sheets),
        record=record,
        notes=(*notes, *result.notes, *unsure),
    )
    return Evaluation(**vars(result))

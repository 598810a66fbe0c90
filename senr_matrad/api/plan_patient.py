"""From a patient to a plan, its report and its DICOM files, in one process."""

import time
from collections.abc import Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..engines.builtin import Builtin
from ..engines.defaults import for_export
from ..errors import SenrError, as_senr_error, muted, warn
from ..evaluation.verdict import Verdict
from ..matrad.for_engines.patient import SHEET
from ..matrad.our_files import PLAN_FILE
from ..matrad.variables.pln import settings_in
from ..model.case import Case
from ..model.goals.matching import metrics_of, resolution_of
from ..model.prior import prior_files
from ..model.settings import Effort, Settings
from ..model.sheet_path import sheet_files
from ..model.stated import STATED, Stated
from ..planning.task import settings_over
from ..report.outputs import require_report_writable
from ..runtime import threads
from ..runtime.locks import sole_writer
from ..runtime.progress import heartbeat
from ..runtime.writable import prepare_folder
from .calculate_dose import export_dose, stated_patient, wanted_of
from .evaluate import evaluate, with_saved_plans
from .export_dicom import export_dicom, require_exportable
from .load import load
from .optimize import optimize
from .plan import Plan

PLAN, REPORT, DICOM, CASE = "plan.mat", "report.html", "dicom", "case"


class Planned(NamedTuple):
    """`dicom` is what `export_dicom` returned, and `seconds` has the time of each stage."""

    plan: Plan
    verdict: Verdict
    dicom: dict[str, Any] | None
    seconds: dict[str, float]


def plan(
    patient: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    goals: Any = None,
    dicom: bool = False,
    progress: bool = True,
    **options: Any,
) -> Plan:
    """Place spots, calculate their dose, plan, and write plan.mat and report.html into `folder`.

    No matrix is written, unless another engine than "builtin" calculates it, into the subfolder
    "case". `load` takes plan.mat as a case, and calculates its matrix again.

    Parameters
    ----------
    patient
        As for `calculate_dose`.
    goals
        As for `optimize`. They are checked against the patient before any dose is calculated.
    dicom
        Also export the plan, into the subfolder "dicom". If that fails, the other files are kept.
    **options
        The keywords of `calculate_dose`, and the settings of `optimize`.
    """
    return planned(Path(patient), Path(folder), {"goals": goals, **options}, dicom, progress).plan


def planned(
    patient: Path, folder: Path, options: Mapping[str, Any], dicom: bool, progress: bool
) -> Planned:
    """`plan`, with the goals among the `options`."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = {each.name: given.pop(each.name) for each in fields(Settings) if each.name in given}
    sheets = sheet_files(settings.get("goals"))
    inputs = [patient, *sheets, *prior_files(settings.get("prior_dose"))]
    clock, seconds = time.perf_counter(), {}

    def finished(stage: str) -> None:
        nonlocal clock
        before, clock = clock, time.perf_counter()
        seconds[stage] = clock - before

    with sole_writer(folder):
        prepare_folder(folder, {PLAN: PLAN_FILE}, inputs)
        require_report_writable(folder / REPORT, inputs)
        if dicom:
            require_exportable(folder / DICOM)
        case = _case_of(patient, folder, settings, progress, **given)
        finished("dose")
        made = optimize(case, progress=progress, **settings)
        finished("plan")
        made.save(folder / PLAN)
        try:
            with threads.using(made.settings.threads):
                result = evaluate(case, {"plan": made}, progress=progress)
                with_saved_plans(result, {"plan": folder / PLAN}, sheets).save(folder / REPORT)
        except (SenrError, MemoryError, OSError) as error:
            raise _after_saving(folder, "its report", "evaluate", error) from None
        finished("report")
        exported = None
        if dicom:
            try:
                exported = export_dicom(folder / PLAN, folder / DICOM)
            except (SenrError, MemoryError, OSError) as error:
                raise _after_saving(folder, "its DICOM files", "dicom", error) from None
            finished("dicom")
        elif any((folder / DICOM).glob("*.dcm")):
            warn(f"The files in {folder / DICOM} are not of this plan. --dicom exports this one.")
    return Planned(made, result.verdicts[0], exported, seconds)


def _case_of(
    path: Path,
    folder: Path,
    settings: Mapping[str, Any],
    progress: bool,
    *,
    scenarios: bool = False,
    overwrite: bool = False,
    engine: str | None = None,
    session: str | None = None,
    noise_percent: float | None = None,
    primaries: int | None = None,
    **keywords: Any,
) -> Case:
    """All that can be refused without a dose is refused first."""
    if unknown := sorted(keywords.keys() - STATED):
        raise SenrError(f"There is no option {unknown[0]!r}. Check the spelling.", "badSetting")
    sheet = {name: settings[name] for name in SHEET if name in settings}
    patient, inputs = stated_patient(path, Stated.among({**settings, **keywords}), **sheet)
    prepare_folder(folder, {PLAN: PLAN_FILE}, inputs)  # an old plan may be among them
    saved = settings_in(patient.source["pln"])
    with muted():  # planning gives these warnings
        chosen = settings_over(saved, **settings)
        if chosen.goals:
            sheet_on = resolution_of(patient, chosen)
            metrics_of(sheet_on.case, sheet_on.goals)
    asked = {name: settings[name] for name in ("errors", "method") if name in settings}
    wanted = wanted_of(settings, saved | asked, bool(scenarios), bool(overwrite))
    effort = Effort(noise_percent, primaries)
    choice = for_export(engine, session, patient, folder / CASE, replace(wanted, overwrite=True))
    if choice == "builtin" and session is None and effort == Effort():
        with threads.using(chosen.threads), heartbeat("Calculating the dose", progress):
            return Builtin().case(patient, wanted, inputs, folder)
    with threads.using(chosen.threads), sole_writer(folder / CASE):
        export_dose(patient, inputs, folder / CASE, wanted, engine, session, effort, progress)
    return load(folder / CASE)


def _after_saving(
    folder: Path, what: str, command: str, error: SenrError | MemoryError | OSError
) -> SenrError:
    cause = as_senr_error(error)
    return SenrError(
        f"The plan is saved as {folder / PLAN}, but {what} could not be written. {cause} Then "
        f"give that file to `senr-matrad {command}`.",
        cause.code,
    )

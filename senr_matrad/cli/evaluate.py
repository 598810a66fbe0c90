"""`senr-matrad evaluate`, `compare` and `tune`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..api.clinical_plan import clinical_plan
from ..api.evaluate import evaluation_of
from ..api.load import load
from ..api.pairing import CURE, require_folder_for
from ..api.patients import is_dicom
from ..api.repeat_ct import repeat_of
from ..errors import SenrError
from ..matrad.made_on import case_path_of, holds_case, holds_plan
from ..matrad.our_files import PLAN_FILE
from ..matrad.read import Saved
from ..model.case import Case
from ..model.sheet_path import sheet_files
from ..planning.named_plans import GOALS_PLAN
from ..report.outputs import require_report_writable, require_sweep_writable
from ..report.page import csv_beside
from ..runtime.arrays import Floats
from ..runtime.writable import prepare_folder
from .arguments import settings_of, stated_of
from .inputs import case_of, paths_of
from .interrupt import saving_beside
from .reply import Reply


def evaluate(arguments: Namespace) -> Reply:
    report = arguments.report
    sheets = sheet_files(arguments.goals)
    if report:
        require_report_writable(report, [*paths_of(arguments), *arguments.plans, *sheets])
    require_folder_for(stated_of(arguments), [arguments.case, *arguments.plans])
    case, plans = _first_case(arguments)
    plans += [
        load(path) if holds_case(path) and not (holds_plan(path) or is_dicom(path)) else path
        for path in arguments.plans
    ]
    if report:
        cases = [each for each in (case, *plans) if isinstance(each, Case)]
        require_report_writable(report, [read for each in cases for read in each.inputs])
    result = evaluation_of(
        case,
        plans,
        settings_of(arguments),
        arguments.samples,
        repeat_of(arguments.repeat_ct, arguments.shift_mm, dict(arguments.repeat_structure)),
        replace(stated_of(arguments), names=None),  # the names are of the first case
        normalize=not arguments.no_normalize,
        rbe_model=arguments.rbe_model,
        pictures=bool(report),
        progress=True,
    )
    text = result.table()
    if report:
        result.save(report)
        text += f"\n\nWrote {report} and {csv_beside(report)}"
    return Reply(text, result.as_dict())


def _first_case(arguments: Namespace) -> tuple[Case, list[Case | Path | Floats]]:
    """Where a plan stands in the place of the case: the case that it names, and that plan."""
    if is_dicom(arguments.case):
        case, weights = clinical_plan(arguments.case, stated_of(arguments))
        return case, [weights]
    try:
        case = case_of(arguments)
    except SenrError as error:
        if error.code != "noDij" or not holds_plan(arguments.case):
            raise
    else:
        is_plan = holds_plan(arguments.case) and arguments.case not in arguments.plans
        is_recalculated = isinstance(case.source, Saved) and case.source.dose_record
        if is_plan and (is_recalculated or not arguments.plans):
            return case, [arguments.case]
        return case, []
    if (path := case_path_of(arguments.case)) is None:
        raise SenrError(
            f"{arguments.case} is a plan with no dij, and its case was not found. Give that case "
            f"first, or name the file with its dij by --with. {CURE}",
            "noDij",
        )
    return load(path), [arguments.case]


def compare(arguments: Namespace) -> Reply:
    from ..api.compare import compare as compare_plans  # loads planning, which `evaluate` spares

    folder, settings = arguments.output, settings_of(arguments)
    with saving_beside(folder / f"{GOALS_PLAN}.mat", paths_of(arguments)):
        result = compare_plans(case_of(arguments), folder, plans=arguments.plans, **settings)
    text = f"{result.table()}\n\nWrote the plans and {folder / 'report.html'}"
    return Reply(text, result.as_dict())


def tune(arguments: Namespace) -> Reply:
    from ..api.trade_off import PAGE, trade_off
    from ..api.tune import tune_lambdas

    folder, case = arguments.output, case_of(arguments)
    if arguments.vary is not None:
        if len(arguments.vary) > 1:
            raise SenrError("--vary is given more than once. Vary one thing at a time.")
        with saving_beside(folder / "plan.mat", paths_of(arguments)):
            made = trade_off(case, arguments.vary[0], settings_of(arguments), True, folder)
        return Reply(f"{made.table()}\n\nWrote the plans and {folder / PAGE}", made.as_dict())
    prepare_folder(folder, {"plan.mat": PLAN_FILE}, case.inputs)
    require_sweep_writable(folder / "sweep.html", case.inputs)
    result = tune_lambdas(case, arguments.lambdas, settings_of(arguments), progress=True)
    result.plan.save(folder / "plan.mat")
    result.save(folder / "sweep.html")
    text = f"{result.table()}\n\nWrote {folder / 'plan.mat'} and {folder / 'sweep.html'}"
    return Reply(text, result.as_dict())

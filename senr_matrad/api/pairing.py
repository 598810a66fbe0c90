"""Name the plans of an evaluation, and find the case that has each one's beams."""

import numbers
import os
from collections.abc import Mapping, Sequence
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import SenrError
from ..matrad.made_on import case_path_of, holds_plan
from ..model.case import Case
from ..model.solution import Solution
from ..model.stated import UNSTATED, Stated
from ..planning.methods import method_named
from ..planning.named_plans import PLANS
from .arguments import CheckedPlan, checked_plan
from .clinical_plan import KEPT_PHYSICS, clinical_plan
from .load import load
from .patients import is_dicom

CURE = (
    "To compare other beams, give each plan after its own case, as in `senr-matrad evaluate caseA "
    'a.mat caseB b.mat` or evaluate(case_a, ["a.mat", case_b, "b.mat"]). If a case is gone, '
    "`senr-matrad dose b.mat -o caseB` calculates it again."
)


class Paired(NamedTuple):
    """A plan as it was given, and as it was checked against the case on which it is scored."""

    case: Case
    plan: Any
    checked: CheckedPlan


def paired_plans(case: Case, plans: Any, stated: Stated = UNSTATED) -> dict[str, Paired]:
    """The plans by distinct names: those given, else a file's stem or a plan's method.

    A plan belongs to the case that stands before it. If that has other beams, it belongs to the
    first that fits of the other cases and its own. A case that gets no plan must hold one itself.
    The `stated` physics is for the plans that are DICOM folders.
    """
    cases, found = [case], list[tuple[str, Paired]]()
    for name, before, plan in _listed(case, plans, cases, stated):
        found.append((name, _paired(plan, name, before, cases)))
    if not found:
        raise SenrError("There is no plan to evaluate. Give at least one.")
    for place, each in enumerate(cases):
        if not any(paired.case is each for _, paired in found):
            path = _plan_in(each, each is case)
            found.insert(place, (path.stem, Paired(each, path, checked_plan(each, path))))
    named: dict[str, Paired] = {}
    for wanted, paired in found:
        namesakes = [other.plan for name, other in found if name == wanted]
        wanted = _with_folders(wanted, paired.plan, namesakes)
        name, count = wanted, 1
        while name in named:
            count += 1
            name = f"{wanted} ({count})"
        named[name] = paired
    return named


def _with_folders(name: str, plan: Any, namesakes: Sequence[Any]) -> str:
    """Files of one name are told apart by their folders, as "a/plan" and "b/plan"."""
    if not isinstance(plan, str | PathLike) or name != Path(plan).stem:
        return name
    files = [each for each in namesakes if isinstance(each, str | PathLike)]
    folders = {Path(os.path.abspath(file)).parent.parts for file in files}
    levels = zip(*folders, strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return "/".join([*Path(os.path.abspath(plan)).parent.parts[shared:], name])


def _listed(
    case: Case, plans: Any, cases: list[Case], stated: Stated
) -> list[tuple[str, Case, Any]]:
    """Each plan's name, the case that stands before it, and the plan. New cases join `cases`."""
    if isinstance(plans, Mapping):
        return [
            (str(name), own, plan)
            for name, each in plans.items()
            for _, own, plan in _listed(case, each, cases, stated)
        ]
    if not isinstance(plans, list | tuple) or (plans and isinstance(plans[0], numbers.Number)):
        plans = [plans]
    found = []
    for each in plans:
        if isinstance(each, Case):
            case = each
            cases += [] if case in cases else [case]
        elif _is_folder(each):
            its_case, weights = clinical_plan(Path(each), stated)
            cases.append(its_case)
            found.append((_name_of(each), its_case, weights))
        elif isinstance(each, list | tuple) and any(isinstance(part, Case) for part in each):
            found += _listed(case, each, cases, stated)
        else:
            found.append((_name_of(each), case, each))
    return found


def _is_folder(plan: Any) -> bool:
    return isinstance(plan, str | PathLike) and is_dicom(Path(plan))


def require_folder_for(stated: Stated, plans: Any) -> None:
    """Refuse physics for which there is no DICOM folder among the `plans`."""
    if stated.has_physics and not _has_folder(plans):
        raise SenrError(KEPT_PHYSICS, "badSetting")


def _has_folder(plans: Any) -> bool:
    if isinstance(plans, Mapping):
        plans = list(plans.values())
    return any(map(_has_folder, plans)) if isinstance(plans, list | tuple) else _is_folder(plans)


def _paired(plan: Any, name: str, before: Case, cases: list[Case]) -> Paired:
    """A plan's own case joins `cases` if no other fits."""
    refusals = []
    for case in dict.fromkeys([before, *cases]):
        try:
            return Paired(case, plan, checked_plan(case, plan, f"The plan {name!r}"))
        except SenrError as error:
            if error.code != "mismatch":
                raise
            refusals.append(error)
    if isinstance(plan, Solution):
        cases.append(plan.case)
    elif not isinstance(plan, str | PathLike):
        raise refusals[0]
    elif path := case_path_of(Path(plan)):
        cases.append(load(path))
    else:
        raise SenrError(f"{refusals[0]} {CURE}", "mismatch")
    return Paired(cases[-1], plan, checked_plan(cases[-1], plan))


def _plan_in(case: Case, is_first: bool) -> Path:
    paths: Sequence[Path] = case.source.paths if case.source else ()
    if paths and holds_plan(paths[0]):
        return paths[0]
    name = f"the case {paths[0]}" if paths else "one of the cases"
    if is_first:
        cause = "each has other beams, or follows another case"
        raise SenrError(f"No plan belongs to {name}: {cause}. {CURE}", "mismatch")
    raise SenrError(f"No plan follows {name}, and it holds no resultGUI. {CURE}", "noPlan")


def _name_of(plan: Any) -> str:
    if isinstance(plan, str | PathLike):
        return Path(plan).stem
    if not isinstance(plan, Solution):
        return "Plan"
    if plan.settings.sensitivity == "uniform":
        return "Control"
    label = method_named(plan.settings.method).label
    by_target = f"{label}-{'PTV' if plan.settings.margin else 'CTV'}"
    return by_target if by_target in PLANS else label

"""The study's work on one patient. Each stage is skipped if its stamp says that it is current."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from .._version import __version__
from ..api.arguments import checked_plan
from ..api.calculate_dose import calculate_dose
from ..api.compare import matched_control
from ..api.evaluate import evaluate
from ..api.load import load
from ..api.optimize import optimize
from ..api.plan import Plan
from ..errors import SenrError, muted, recording
from ..evaluation.scores import Scores
from ..matfile.read import MatFile
from ..matfile.values import fields
from ..matrad.for_engines.patient import SHEET
from ..matrad.our_files import PLAN_FILE
from ..matrad.variables.pln import settings_in
from ..matrad.variables.scenarios import dose_times
from ..model.case import Case
from ..model.sheet_path import sheet_files
from ..planning.named_plans import GOALS_PLAN, without_goals
from ..planning.problem.sensitivity import sensitivities
from ..report.outputs import require_report_writable
from ..runtime.writable import prepare_folder, require_writable
from .cohort import KINDS
from .stamps import STAMP_FILE, content_of, key_of, recall, record, state_of

T = TypeVar("T")

BAND_PLANS = ("SenR-PTV", "SenMat")  # those of the paper's figure 10


@dataclass(frozen=True)
class Patient:
    """`source` is a .mat file or an export; `plans` holds the keywords of `optimize` by name.

    `sizes` are those of `calculate_dose`, and `scoring` those of `evaluate`.
    """

    name: str
    source: Path
    folder: Path
    plans: Mapping[str, Mapping[str, Any]]
    sizes: Mapping[str, Any]
    scoring: Mapping[str, Any]
    engine: str | None
    replan: bool

    @property
    def case_folder(self) -> Path:
        return self.source if self.source.is_dir() else self.folder / "case"

    def case_files(self) -> list[Path]:
        return sorted(self.case_folder.glob("*.mat"))

    def require_outputs_writable(self, sheets: Sequence[Path]) -> None:
        """Refuse a user's file where this patient's report, plans or records are to go."""
        plans = self.folder / "plans"
        if self.folder.is_dir():
            require_report_writable(self.folder / "report.html", sheets)
            for name in ("dose.json", "evaluation.json"):
                require_writable(self.folder / name, kind=STAMP_FILE)
        if plans.is_dir():
            for name in self.plans:
                require_writable(plans / f"{name}.mat", kind=PLAN_FILE)
                require_writable(plans / f"{name}.json", kind=STAMP_FILE)

    def sheets(self) -> list[Path]:
        """The goals sheet that its pln names. Faults of the file are reported when it is used."""
        try:
            with muted():
                file = MatFile(self.source / "case.mat" if self.source.is_dir() else self.source)
                saved = settings_in(fields(file.read("pln")))
        except (SenrError, OSError):
            return []
        return sheet_files(saved.get("goals"))


def calculate(patient: Patient) -> dict[str, Any]:
    """Make sure that the matrices are there."""
    if not patient.source.is_dir():
        stamp = patient.folder / "dose.json"
        sheet = {k: v for k, v in patient.plans.get(GOALS_PLAN, {}).items() if k in SHEET}
        asked = {**patient.sizes, **sheet}
        key = key_of(content_of(patient.source), asked, patient.engine)
        if recall(stamp, key, patient.case_files()) is None:
            calculate_dose(
                patient.source,
                patient.case_folder,
                scenarios=True,
                engine=patient.engine,
                overwrite=True,
                progress=False,
                **asked,
            )
            record(stamp, key, patient.case_files(), {})
    return {"dose_times": dose_times(patient.case_folder)}


def plan_and_score(patient: Patient) -> dict[str, Any]:
    """Make the plans that are missing or out of date, and evaluate them all."""
    folder = patient.folder / "plans"
    paths = {name: folder / f"{name}.mat" for name in patient.plans}
    prepare_folder(folder, {})
    case = cache(partial(load, patient.case_folder))
    inputs = state_of(patient.case_files()), __version__
    done = {}
    for name, recipe in patient.plans.items():
        path, stamp = paths[name], folder / f"{name}.json"
        matched = patient.plans["SenR-PTV"] if name == "Control-matched" else None
        key = key_of(inputs, recipe, matched)
        if (found := None if patient.replan else recall(stamp, key, [path])) is None:
            plan, clocks = _timed(partial(_plan, _cold(case()), recipe, matched, folder))
            plan.save(path)
            found = record(stamp, key, [path], {"time": clocks, "notes": list(plan.notes)})
            del plan  # it holds the matrices of its phases
        done[name] = found

    report = patient.folder / "report.html"
    outputs, stamp = [report, report.with_suffix(".csv")], patient.folder / "evaluation.json"
    sheets = [content_of(path) for path in patient.sheets() if path.is_file()]
    key = key_of(inputs, list(paths), state_of(paths.values()), dict(patient.scoring), *sheets)
    if (scored := recall(stamp, key, outputs)) is None:
        with recording() as notes:
            result = evaluate(_cold(case()), paths, samples=0, progress=False, **patient.scoring)
        result.save(report)
        clocks = _timed(partial(sensitivities, _cold(case())))[1]
        content = {"evaluation": result.as_dict(), "time": clocks, "notes": notes}
        content["bands"] = _bands(result)
        scored = record(stamp, key, outputs, content)
    stages = {**done, "Sensitivities": scored}
    return {
        "evaluation": scored["evaluation"],
        "bands": scored["bands"],
        "times": {name: stage["time"] for name, stage in stages.items()},
        "notes": list(dict.fromkeys(note for stage in stages.values() for note in stage["notes"])),
    }


def _cold(case: Case) -> Case:
    """A copy with nothing kept from earlier work, so that a time includes all of its set-up."""
    case.derived.clear()
    case = replace(case)
    for k in range(case.n_phases):
        case.in_phase(k)  # reads the phase's dose matrix before the clock starts
    return case


def _bands(result: Scores) -> dict[str, Any]:
    """For `BAND_PLANS`: nominal DVHs, and each target's DVHs under each kind of error."""
    bands: dict[str, Any] = {"axis_gy": result.dvh_axis_gy.tolist()}
    for name in set(BAND_PLANS) & set(result.plans):
        curves = result.dvh_percent[result.plans.index(name)].round(2)
        bands[name] = {"nominal": curves[0].tolist()}
        for kind in KINDS:
            under_errors = curves[result.scenarios(kind), : len(result.targets)]
            bands[name][kind] = under_errors.swapaxes(0, 1).tolist()
    return bands


def _plan(
    case: Case, recipe: Mapping[str, Any], matched: Mapping[str, Any] | None, folder: Path
) -> Plan:
    case = replace(case, options=without_goals(case.options))
    if matched is None:
        return optimize(case, progress=False, **recipe)
    start = checked_plan(case, folder / "SenR-PTV.mat").weights
    senr = optimize(case, start=start, progress=False, **matched)
    return matched_control(case, recipe, senr, progress=False)


def _timed(work: Callable[[], T]) -> tuple[T, dict[str, float]]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}

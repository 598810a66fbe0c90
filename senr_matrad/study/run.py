"""From a folder of patients to the cohort's report."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..errors import SenrError, warn
from ..model.sheet_path import sheet_files
from ..planning.named_plans import GOALS_PLAN, for_evaluation, recipes
from ..report.page import require_page_writable
from ..runtime.progress import bar
from ..runtime.writable import prepare_folder
from .cohort import CSV_HEAD, Cohort
from .patient import Patient, calculate, plan_and_score
from .pools import Failure, Job, dask_pool, local_pool
from .report import write_cohort

# matRad holds a matrix about three times over while it builds it; this covers 60 M nonzeros.
_DOSE_BYTES = 4 * 2**30
_BASE_BYTES = 2**30


def run_study(
    source: Path,
    folder: Path,
    *,
    plans: Sequence[str],
    settings: Mapping[str, Any],
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replan: bool = False,
) -> Cohort:
    """Calculate, plan and evaluate what `folder` does not hold yet, and write the report."""
    if settings.get("prior_dose") is not None:
        raise SenrError(
            "A prior dose is one patient's. Leave it out of a study, or plan that patient alone.",
            "badSetting",
        )
    sizes: dict[str, Any] = {key: settings.get(key) for key in ("setup_mm", "range_percent")}
    wanted = recipes(plans, {key: value for key, value in settings.items() if key not in sizes})
    sizes = {key: 3.0 if size is None else size for key, size in sizes.items()}
    if not all(0 < size < 100 for size in sizes.values()):
        raise SenrError(f"The errors are {sizes}. Give sizes above 0 and below 100.", "badSetting")
    for name in wanted.keys() & {"wc-warp", GOALS_PLAN}:
        wanted[name] |= {} if "errors" in wanted[name] else sizes
    scoring = for_evaluation(wanted, {**settings, **sizes})
    sizes |= {key: scoring[key] for key in ("error_set",) if key in scoring}
    source, folder = source.absolute(), folder.absolute()
    patients = [
        Patient(name, path, folder / name, wanted, sizes, scoring, engine, replan)
        for name, path in _patients_in(source, folder).items()
    ]
    sheets = [*sheet_files(settings.get("goals")), *(s for p in patients for s in p.sheets())]
    prepare_folder(folder, {})
    require_page_writable(folder / "report.html", "cohort.html", CSV_HEAD, sheets)
    for patient in patients:
        patient.require_outputs_writable(sheets)

    with dask_pool(scheduler) if scheduler else nullcontext(local_pool(workers)) as pool:

        def run(title: str, jobs: list[Job]) -> dict[str, Any]:
            results = {}
            with bar(title, len(jobs), unit=" patient") as shown:
                for job, result in pool(jobs):
                    if isinstance(result, Failure):
                        warn(f"Patient {job.name!r} failed. {result.message}")
                    results[job.name] = result
                    shown.update()
            return results

        threads = settings.get("threads")
        doses = run("Dose", [Job(p.name, calculate, p, _DOSE_BYTES, threads) for p in patients])
        ready = [p for p in patients if not isinstance(doses[p.name], Failure)]
        jobs = [Job(p.name, plan_and_score, p, _planning_bytes(p), threads) for p in ready]
        done = doses | run("Plans", jobs)

    failures = {p.name: r.message for p in patients if isinstance(r := done[p.name], Failure)}
    results = {p.name: done[p.name] | doses[p.name] for p in patients if p.name not in failures}
    cohort = Cohort(tuple(wanted), results, failures)
    write_cohort(cohort, folder / "report.html", source.name)
    return cohort


def _patients_in(source: Path, folder: Path) -> dict[str, Path]:
    if not source.is_dir():
        raise SenrError(f"{source} is not a folder. Give a folder with a .mat file a patient.")
    if folder.resolve() == source.resolve():
        raise SenrError("The study's output is its input folder. Choose another.", "cannotWrite")
    found: dict[str, Path] = {}
    for path in sorted(source.iterdir()):
        exported = (path / "case.mat").is_file()
        if path.name.startswith(".") or not (exported or path.suffix.lower() == ".mat"):
            continue
        name = path.name if exported else path.stem
        if name.lower() in (each.lower() for each in found):
            raise SenrError(f"{source} holds two patients named {name!r}. Rename one.")
        found[name] = path
    if not found:
        raise SenrError(
            f"{source} holds no patient. Put in a .mat file with ct, cst and pln for each, or a "
            "folder that `senr-matrad dose` wrote."
        )
    return found


def _planning_bytes(patient: Patient) -> int:
    """WC holds every matrix at two thirds of its size on disk, beside the one being read."""
    return _BASE_BYTES + int(1.3 * sum(path.stat().st_size for path in patient.case_files()))

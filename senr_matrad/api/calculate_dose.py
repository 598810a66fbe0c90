"""Have an engine calculate dose matrices. numba is loaded late, to leave an engine more memory."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..engines.choice import opened
from ..engines.defaults import for_export
from ..engines.protocol import Wanted
from ..errors import SenrError
from ..matrad.for_engines.patient import SHEET, with_sheet
from ..matrad.for_engines.stated import with_nozzle, with_stated
from ..matrad.our_files import export_files
from ..matrad.variables.pln import settings_in
from ..model.goals.matching import resolution_of
from ..model.patient import Patient
from ..model.settings import Effort, Settings
from ..model.stated import Stated
from ..model.uncertainty import AXES, Uncertainty
from ..runtime.locks import sole_writer
from ..runtime.progress import bar
from ..runtime.writable import prepare_folder
from ..sheets.settings import settings_from
from .patients import open_patient, require_no_repeat


def calculate_dose(
    patient: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    goals: Any = None,
    structures: Any = None,
    skip_missing: bool | None = None,
    ignore_column: Any = None,
    scenarios: bool = False,
    error_set: str | None = None,
    setup_mm: float | None = None,
    range_percent: float | None = None,
    engine: str | None = None,
    session: str | None = None,
    noise_percent: float | None = None,
    primaries: int | None = None,
    beams: Sequence[float | Sequence[float]] | None = None,
    fractions: int | None = None,
    machine: str | PathLike[str] | None = None,
    grid_mm: float | None = None,
    spot_mm: float | None = None,
    beams_from: str | PathLike[str] | None = None,
    shift_mm: Sequence[float] | None = None,
    repeat_structures: Mapping[str, str] | None = None,
    override: Mapping[str, float] | None = None,
    hu_table: str | PathLike[str] | None = None,
    rbe: float | None = None,
    range_shifter: str | None = None,
    field_mm: Sequence[float] | None = None,
    overwrite: bool = False,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> Path:
    """Calculate a patient's dose matrices into `folder`, for `load`. A second call resumes.

    Parameters
    ----------
    patient
        A .mat file with ``ct``, ``cst`` and ``pln``. If it has an ``stf``, those spots are used.
        Or a folder with a CT, its structure set and perhaps an RT Ion Plan, which gives the beams.
    goals, structures, skip_missing, ignore_column
        As for `optimize`; by default those of ``pln.propOpt.senr``. Every structure that the goals
        ask dose for gets spots, and the case keeps them as its own goals.
    scenarios
        Also a matrix for each error of the set. Otherwise the matrices are those of
        ``pln.multScen``, if it has any.
    error_set, setup_mm, range_percent
        "axes" or "combined", and the sizes; by default those of ``pln.propOpt.senr``, else the
        paper's eight errors of 3 mm and 3%. If any of these, `scenarios`, goals or "wc-warp" ask
        for errors, new spots are placed as far out as those errors need.
    engine
        By default "builtin", or the first installed of "matlab", "octave" and "pyradplan" for a pln
        that it cannot honour. Also "mcsquare" or "fine-sampling". An export resumes with the
        engine that began it.
    session
        The name of a shared MATLAB session to work in.
    noise_percent, primaries
        For the engine "mcsquare": the noise of one spot's dose, or the protons for each spot.
    beams, fractions, machine
        In the place of those of ``pln`` or the RT Ion Plan. A beam is a gantry angle, or a pair of
        gantry and couch angles, in degrees. A machine is a name, or the path of a matRad machine
        file, of which the case keeps a copy.
    grid_mm, spot_mm
        The side of the dose grid's voxels and the distance between rays, in the place of
        ``pln.propDoseCalc.doseGrid`` and ``pln.propStf.bixelWidth``.
    beams_from, shift_mm, repeat_structures
        An old plan, for a patient that is a repeat CT. It gives ``pln`` with the angles,
        isocentres, fractions, machine and range shifter, and also the HU table, the overrides, and
        objectives if the patient has none. The spots are new. For the other two, see `evaluate`.
    override
        Stopping powers relative to water, by the names of structures. The later wins an overlap.
    hu_table
        A file like matRad's .hlut, or "default" to accept matRad's default table.
    rbe
        A constant RBE, in the place of ``pln.bioModel``.
    range_shifter
        "always" keeps one in for each whole field, "auto" for the beams whose targets lie too
        shallow, and "never" uses none. By default as ``pln.propStf`` asks, else "auto".
    field_mm
        As for `optimize`. No spot is placed outside it, and the case keeps it for its plans.
    overwrite
        Replace an export of another patient, grid or ``stf``.
    """
    stated, folder = Stated.among(locals()), Path(folder)
    with sole_writer(folder):
        read, inputs = stated_patient(
            Path(patient),
            stated,
            goals=goals,
            structures=structures,
            skip_missing=skip_missing,
            ignore_column=ignore_column,
        )
        given = {"error_set": error_set, "setup_mm": setup_mm, "range_percent": range_percent}
        wanted = wanted_of(given, settings_in(read.source["pln"]), bool(scenarios), bool(overwrite))
        effort = Effort(noise_percent, primaries)
        export_dose(read, inputs, folder, wanted, engine, session, effort, progress)
    return folder


def stated_patient(path: Path, stated: Stated, **sheet: Any) -> tuple[Patient, list[Path]]:
    """The patient with all that the user states, the goals checked; and the files that it is in."""
    if stated.beams_from is None:
        require_no_repeat(stated.shift_mm, stated.repeat_structures, "--beams-from")
        read, inputs = open_patient(path, stated)
    else:
        from .repeat_ct import under_old_beams  # it loads numba, unlike the engine octave

        read, inputs = under_old_beams(path, Path(stated.beams_from), stated)
    read = with_stated(read, stated.override, stated.hu_table, stated.rbe)
    read = with_nozzle(read, stated.range_shifter, stated.field_mm)
    if sheet := {name: value for name, value in sheet.items() if value is not None}:
        saved = settings_in(read.source["pln"])
        settings = settings_from(**{k: saved[k] for k in SHEET if k in saved} | sheet)
        resolution_of(read, settings)  # here, a refusal can still name the sheet's rows
        read = with_sheet(read, settings)
    return read, inputs


def export_dose(
    read: Patient,
    inputs: Sequence[Path],
    folder: Path,
    wanted: Wanted,
    engine: str | None,
    session: str | None,
    effort: Effort,
    progress: bool,
) -> None:
    """Have an engine write the matrices that `folder` still lacks."""
    prepare_folder(folder, export_files(folder), inputs)
    choice = for_export(engine, session, read, folder, wanted)
    with opened(choice, session, progress, effort) as chosen:
        chosen.abilities.require(read)
        try:
            pending = chosen.prepare(read, folder, wanted)
            with bar("Dose matrices", len(pending), progress, unit=" matrix") as shown:
                for _ in chosen.matrices(folder, pending):
                    shown.update()
        finally:
            for left in folder.glob("*.mat.*.partial"):  # from an engine that was stopped
                left.unlink(missing_ok=True)


def wanted_of(
    given: Mapping[str, Any], saved: Mapping[str, Any], scenarios: bool, overwrite: bool
) -> Wanted:
    """From the `given` errors, with a pln's `saved` settings as defaults."""
    chosen: dict[str, Any] = {
        name: saved.get(name) if given.get(name) is None else given[name]
        for name in ("error_set", "setup_mm", "range_percent")
    }
    uncertainty = Uncertainty.of(Settings(**chosen), AXES)
    if scenarios and not any(uncertainty.sizes):
        raise SenrError("setup_mm and range_percent are both 0. Give an error.", "badSetting")
    is_named = scenarios or any(value is not None for value in chosen.values())
    asked = [uncertainty] if is_named else []
    if (listed := Settings(errors=saved.get("errors"))).errors:
        asked.append(Uncertainty.of(listed))
    # By name, since asking the method itself would load numba beside the engine.
    if not asked and ("goals" in saved or saved.get("method") == "wc-warp"):
        asked.append(uncertainty)
    reach = None
    if asked:
        reach = max(each.setup_mm for each in asked), max(each.range_percent for each in asked)
    return Wanted(uncertainty if is_named else None, scenarios, reach, overwrite)

"""A repeat CT: an old plan's spots on it, to be judged, or its beams, to be planned again."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..engines.protocol import Wanted
from ..errors import SenrError, doubting, warn
from ..matfile.read import MatFile
from ..matfile.values import fields
from ..matrad.for_engines import rescan
from ..matrad.for_engines.builtin import as_matrad_reads
from ..matrad.for_engines.course import pln_with
from ..matrad.for_engines.site import site_of
from ..matrad.made_on import case_path_of, holds_plan, machine_files_of
from ..matrad.read import Saved
from ..matrad.variables.patient import patient_from
from ..matrad.variables.workspace import gather
from ..model.case import Case
from ..model.patient import Patient
from ..model.stated import UNSTATED, Stated
from ..model.uncertainty import Uncertainty
from .patients import imported, is_dicom, open_patient, require_no_repeat

if TYPE_CHECKING:
    from ..evaluation.scoring import Candidate


class Repeat(NamedTuple):
    """A repeat CT, with the `shift_mm` and `repeat_structures` of `evaluate`."""

    path: Path
    shift_mm: Any = None
    structures: Mapping[str, str] | None = None


def repeat_of(path: Any, shift_mm: Any, structures: Mapping[str, str] | None) -> Repeat | None:
    """From the keywords of `evaluate`."""
    if path is None:
        require_no_repeat(shift_mm, structures, "--repeat-ct")
        return None
    return Repeat(Path(path).expanduser(), shift_mm, structures)


def with_repeats(plans: "Mapping[str, Candidate]", repeat: Repeat) -> "dict[str, Candidate]":
    """Each plan, and after it the same spots and weights on the repeat CT."""
    scan, cases, found = scan_in(repeat.path), dict[Case, Case](), {}
    for name, plan in plans.items():
        if plan.settings.prior_dose is not None and repeat.shift_mm is not None:
            raise SenrError(
                f"{name} is judged with a prior dose, and a shift leaves open where that lies on "
                f"{scan.name}. Give a repeat CT in the same frame of reference, with no shift.",
                "unsupported",
            )
        if plan.case not in cases:
            cases[plan.case] = _case_on(plan.case, scan, repeat)
        if plan.correction is not None:
            warn(f"{name} was refined on the first CT, so on {scan.name} it has no correction.")
        settings = plan.settings
        if settings.errors is None:  # sizes that the first case's scenarios gave hold here too
            mm, percent = Uncertainty.of(settings, usual_sizes=plan.case.usual_sizes).sizes
            settings = replace(settings, setup_mm=mm, range_percent=percent)
        again = f"{name} on {scan.name}"
        if again in plans:
            raise SenrError(f"A plan is already named {again!r}. Rename it.", "badSetting")
        found[name] = plan
        found[again] = plan._replace(
            case=cases[plan.case], settings=settings, correction=None, on_repeat_ct=True
        )
    return found


def scan_in(path: Path, stated: Stated = UNSTATED) -> rescan.Scan:
    """The CT and contours of a .mat file or a DICOM folder. A plan that lies there is not read."""
    if is_dicom(path):
        found = imported(path, replace(stated, names={**(stated.names or {}), "pln": "none"}))
        variables, overrides = found.variables, found.stopping_powers
    else:
        workspace = gather([path], stated.names, ("ct", "cst"))
        workspace.require("ct", "cst")
        variables, overrides = workspace.variables, {}
    return rescan.Scan(path.absolute().stem, fields(variables["ct"]), variables["cst"], overrides)


def _case_on(case: Case, scan: rescan.Scan, repeat: Repeat) -> Case:
    # These load numba.
    from ..engines.builtin import Builtin
    from ..matrad.for_engines.from_case import patient_in_case
    from ..matrad.for_engines.proof import proof_of

    first = as_matrad_reads(patient_in_case(case))
    with doubting() as doubts:
        patient = rescan.on_scan(first, scan, repeat.structures or {})
        shift_mm = rescan.checked_shift_mm(first, patient, repeat.shift_mm, scan.name)
        patient = rescan.with_first_physics(patient, first, scan)
    if len(patient.phases) != case.n_phases:
        raise SenrError(
            f"{scan.name} has {len(patient.phases)} CT phases, and the case {case.n_phases}. Give "
            "a repeat CT with as many.",
            "mismatch",
        )
    if proof_of(case.in_phase(0)).pencil_beam is None:
        warn(
            f"The dose on {scan.name} is from our pencil beam, and the case's own is not. Some of "
            "the difference between them is therefore not due to the anatomy."
        )
    assert case.source is not None
    patient = rescan.under_first_spots(patient, first, shift_mm)
    inputs = [repeat.path, *case.source.paths]
    with tempfile.TemporaryDirectory() as scratch:  # for its copy of the machine
        made = Builtin().case(patient, Wanted(None, False, None, False), inputs, Path(scratch))
    for name in sorted(_unreached_targets(made) - _unreached_targets(case)):
        # The default Min skips such voxels, as no plan could cover them. Here new spots could.
        doubts.append(f"On {scan.name}, no spot reaches a part of {name}. Plan it again there.")
    assert isinstance(made.source, Saved)
    return replace(made, source=replace(made.source, doubts=(*made.source.doubts, *doubts)))


def _unreached_targets(case: Case) -> set[str]:
    from ..model.goals.defaults import unreached  # loads numba

    places = [k for k, s in enumerate(case.structures) if s.kind == "target" and s.voxels.size]
    return set(unreached(case.in_phase(0), dict.fromkeys(places, 0.0)))


def under_old_beams(path: Path, old_plan: Path, stated: Stated) -> tuple[Patient, list[Path]]:
    """The repeat CT with the old plan's pln and no spots; and the files that were read."""
    first, read = open_patient(old_plan)
    inputs = [path, *read, *stated.machine_files]
    if holds_plan(old_plan):
        if its_case := case_path_of(old_plan):
            inputs.append(its_case)  # which has the machine
        inputs += machine_files_of(MatFile(old_plan))
    first = replace(first, source={**first.source, **site_of(inputs)})
    scan = scan_in(path, stated)
    if path.is_file() and {"pln", "stf"} & set(MatFile(path).names):
        warn(f"The pln of {old_plan} takes the place of any pln and stf in {path}.")
    patient = rescan.on_scan(first, scan, stated.repeat_structures or {}, keeps_objectives=True)
    shift_mm = rescan.checked_shift_mm(first, patient, stated.shift_mm, scan.name)
    patient = rescan.with_first_physics(patient, first, scan)
    source = rescan.with_first_beams(patient, first, shift_mm).source
    return patient_from({**source, "pln": pln_with(source, stated)}), inputs

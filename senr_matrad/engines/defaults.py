"""Which engine calculates, when the user names none."""

from pathlib import Path

from ..errors import SenrError
from ..matfile.values import fields, text
from ..matrad.variables.scenarios import Export
from ..model.patient import Patient
from ..model.settings import OUTSIDE_PENCIL_BEAMS
from .choice import MATRAD, Candidates
from .protocol import Wanted


def for_export(
    name: str | None, session: str | None, patient: Patient, folder: Path, wanted: Wanted
) -> str | Candidates | None:
    """The engine that began the export, so that none holds matrices of two; else builtin."""
    if (folder / "case.mat").exists() and not wanted.overwrite:
        began = text(fields(Export.record_at(folder)).get("engine"))
        asked = "matlab" if name is None and session is not None else name
        if asked is None and began is None:
            return Candidates(MATRAD, "matRad began this export.")
        if asked is None and began in ("builtin", *OUTSIDE_PENCIL_BEAMS):
            return began
        if began != (None if asked in (*MATRAD, "fine-sampling") else asked):
            raise SenrError(
                f"{folder} holds an export of {f'the engine {began}' if began else 'matRad'}. Use "
                "that to resume it, choose another folder, or replace it with the option "
                "overwrite.",
                "mismatch",
            )
    if name is not None or session is not None:
        return name
    return builtin_if_able(patient, plans_errors=not wanted.scenarios)


def builtin_if_able(patient: Patient, plans_errors: bool) -> str | Candidates:
    """Else the outside pencil beams. With `plans_errors`, pln.multScen must be honoured too."""
    from ..matrad.for_engines.builtin import why_not_able  # it loads numba

    if reason := why_not_able(patient, plans_errors):
        return Candidates(OUTSIDE_PENCIL_BEAMS, f"The engine builtin cannot be used. {reason}")
    return "builtin"

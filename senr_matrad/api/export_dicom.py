"""Hand a plan on as DICOM."""

import tempfile
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import muted
from ..matfile.read import MatFile
from ..matrad.machines import Machines
from ..matrad.made_on import machine_files_of
from ..matrad.plans.for_export import read_for_export
from ..model.settings import Settings
from .patients import require_pydicom
from .plan import Plan


def export_dicom(
    plan: Plan | str | PathLike[str],
    folder: str | PathLike[str],
    *,
    original: str | PathLike[str] | None = None,
    max_mu: float | None = None,
) -> dict[str, Any]:
    """Write an RT Ion Plan and its RT Dose, marked as for research and not approved.

    The CT and the structures are written too, unless the original ones are found and referred to.
    It needs the extra ``dicom``.

    Parameters
    ----------
    plan
        A plan, or any file with ``resultGUI``, ``pln``, ``stf``, ``cst`` and ``ct``.
    folder
        A new one, or that of an earlier export.
    original
        The folder of DICOM files from which matRad imported the patient; by default, where they
        lay then.
    max_mu
        Heavier spots are painted several times; by default the plan's own setting. The machine's
        maximum holds too.

    Returns
    -------
    dict
        The "output" folder and its "files"; the number of "beams" and of "spots", with each
        painting counted; the "mu" of one fraction, and "is_nominal_mu" if the machine has no MU
        data; and whether the plan refers to the "original_ct" and the "original_structures".
    """
    max_mu = Settings(max_mu=max_mu).max_mu
    require_pydicom("Writing")
    from ..dicom.export import export, filling

    folder, scans = Path(folder), None if original is None else Path(original)
    with filling(folder) as unfinished:
        if isinstance(plan, Plan):
            name, machines = plan.settings.method, Machines(plan.case.inputs)
            with tempfile.TemporaryDirectory() as scratch:
                with muted():  # of cubes that are not exported
                    plan.save(path := Path(scratch, "plan.mat"))
                saved = read_for_export(path, machines)
        else:
            name = (path := Path(plan)).stem
            saved = read_for_export(path, Machines([path, *machine_files_of(MatFile(path))]))
        saved = replace(saved, max_mu=max_mu or saved.max_mu)
        return {"output": str(folder), **export(saved, name, unfinished, scans)}


def require_exportable(folder: Path) -> None:
    """Refuse before a plan is made what would stop its export into `folder`."""
    require_pydicom("Writing")
    from ..dicom.export import require_fillable

    require_fillable(folder)

"""Read a case."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from ..matrad.made_on import dose_record_in, machine_files_of
from ..matrad.read import case_of
from ..matrad.variables.workspace import Workspace, gather
from ..model.case import Case


def load(
    path: str | PathLike[str],
    *more_paths: str | PathLike[str],
    names: Mapping[str, str] | None = None,
) -> Case:
    """Read a saved matRad workspace, a folder that `calculate_dose` wrote, or a file of `plan`.

    The matrix of the last is calculated again.

    Parameters
    ----------
    more_paths
        Further files, if the variables are spread over several.
    names
        For variables saved under other names, such as ``{"dij": "dij_protons"}``.
    """
    return case_in(gather([Path(each) for each in (path, *more_paths)], names))


def case_in(workspace: Workspace) -> Case:
    """A dij that the files hold comes before one that could be calculated."""
    has_dij = "dij" in workspace.variables or "dij" in workspace.spares
    home = workspace.homes.get("stf")
    if has_dij or home is None or not (record := dose_record_in(home)):
        return case_of(workspace)
    from ..engines.builtin import recalculated  # loads the pencil beam

    workspace.require("ct", "cst", "pln")
    inputs = [*(file.path for file in workspace.files), *machine_files_of(home)]
    return recalculated(workspace.variables, record, inputs)

"""A site's own machine and HU table, for a matRad that does not have them."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...matfile.values import cell, cells, fields, text
from ...runtime.safe_writes import replacing
from ...runtime.writable import Kind
from ..machines import MACHINES, folders_beside, user_folders

SITE = "senrSite"  # the name under which they go with ct, cst and pln


def site_of(paths: Iterable[Path], hlut: Any = None) -> dict[str, Any]:
    """The machines in or beside a case's `paths`, and the HU table that its dose is from."""
    files = [str(file) for home in folders_beside(paths) for file in sorted(home.glob("*_*.mat"))]
    return {SITE: {"machines": cell(*files), "hlut": hlut}}


def site_for_task(variables: Mapping[str, Any], scratch: Path) -> dict[str, Any]:
    """User folders and HU table for senr.task.

    matRad puts a user folder's code on its path, so it gets copies of a case's machines and
    never the case's own folder.
    """
    site = fields(variables.get(SITE))
    for file in reversed(cells(site["machines"]) if site else []):  # the first of a name counts
        (scratch / MACHINES).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source := Path(text(file) or ""), scratch / MACHINES / source.name)
    found = [str(folder.absolute()) for folder in (scratch, *user_folders()) if folder.is_dir()]
    return {"userFolders": cell(*found), "hlut": site.get("hlut")}


def _copy_of(machine: Path) -> Kind:
    """A machine's file bears no mark of ours, so it is known by all but its header's date."""
    data = machine.read_bytes()[128:]
    return Kind("a copy of the same machine", lambda path: path.read_bytes()[128:] == data)


def carry_machines(source: Path, export: Path, patient: Mapping[str, Any]) -> None:
    """Give an export the machines of another. The patient's own files stay as they are."""
    own = {Path(file).resolve() for file in cells(fields(patient.get(SITE)).get("machines"))}
    for file in (source / MACHINES).glob("*.mat"):
        if (copy := export / MACHINES / file.name).resolve() not in own:
            copy.parent.mkdir(exist_ok=True)
            with replacing(copy, kind=_copy_of(file)) as temporary:
                shutil.copyfile(file, temporary)

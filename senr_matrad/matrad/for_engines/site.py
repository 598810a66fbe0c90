"""A site's own machine and HU table: where they are found, and how they travel."""

import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import cell, cells, fields, text
from ...model.machine import Machine
from ...model.patient import Patient
from ...model.spots import Beam
from ...runtime.arrays import Floats
from ...runtime.safe_writes import replacing
from ...runtime.writable import Kind
from ..machines import (
    IONS,
    MACHINES,
    USER_FOLDERS,
    Machines,
    base_data_folder,
    filed_name,
    folders_beside,
    ion_and_name,
    is_machine_file,
    matrad_root,
    read_machine,
    user_folders,
)
from ..variables.density import HU_TABLE, checked_table, table_for

SITE = "senrSite"  # the name under which they go with ct, cst and pln


def site_of(paths: Sequence[Path], hlut: Any = None) -> dict[str, Any]:
    """The machines among or beside a case's `paths`, and the HU table that its dose is from."""
    files = [path.absolute() for path in paths if is_machine_file(path)]
    for home in folders_beside(paths):
        files += sorted(file for ion in IONS for file in home.glob(f"{ion}_*.mat"))
    return {SITE: {"machines": cell(*map(str, files)), "hlut": hlut}}


def checked_name(file: Path, ion: str) -> str:
    """The name for pln.machine of a file that the user gives."""
    MatFile(file)  # refuses a file that is missing or damaged, in its own words
    if not is_machine_file(file):
        raise SenrError(
            f"{file} is not a machine file. Give one like matRad's protons_Generic.mat, with the "
            "variable machine alone.",
            "noMachine",
        )
    its_ion, name = ion_and_name(file)
    if its_ion != ion:
        raise SenrError(
            f"{file} is a machine for {its_ion}, and the plan is for {ion}. Give another.",
            "mismatch",
        )
    read_machine(file, name, ion)
    for folder in (base_data_folder(), *(user / MACHINES for user in user_folders())):
        namesake = folder / filed_name(file)
        if namesake.is_file() and machine_data(namesake) != machine_data(file):
            cause = f"matRad would take {namesake} for {file}, which differs. Rename your file."
            if folder == base_data_folder():
                raise SenrError(cause, "mismatch")
            warn(cause)  # our engines are given the user's file before any user folder
    return name


def site_for_task(variables: Mapping[str, Any], scratch: Path) -> dict[str, Any]:
    """User folders and HU table for senr.task.

    matRad puts a user folder's code on its path, so it gets copies of a case's machines and
    never the case's own folder.
    """
    site = fields(variables.get(SITE))
    for file in reversed(cells(site["machines"]) if site else []):  # the first of a name counts
        (scratch / MACHINES).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source := Path(text(file) or ""), scratch / MACHINES / filed_name(source))
    found = [str(folder.absolute()) for folder in (scratch, *user_folders()) if folder.is_dir()]
    return {"userFolders": cell(*found), "hlut": site.get("hlut")}


def machine_of(patient: Patient) -> Machine:
    """That of the patient's pln."""
    return machine_and_file(patient)[0]


def machine_and_file(patient: Patient, beams: Sequence[Beam] = ()) -> tuple[Machine, Path]:
    """The machine of the patient's beams, else that of pln; and its file."""
    files = cells(fields(patient.source.get(SITE)).get("machines"))
    machines = Machines(Path(text(file) or "") for file in files)
    name = next((beam.machine for beam in beams if beam.machine), patient.machine)
    if machine := machines.find(name, patient.ion, beams):
        return machine, machines.file_of(machine)
    if other := machines.find(name, patient.ion):
        raise SenrError(
            f"stf has energies or spot sizes that {machines.file_of(other)} lacks. Use the machine "
            "file with which the spots were placed, or leave stf out.",
            "mismatch",
        )
    raise SenrError(
        f"No sound machine file {patient.ion}_{name}.mat was found. Give its path as --machine, "
        f"put it into a folder named {MACHINES} beside the patient's file, set {USER_FOLDERS} to "
        "the matRad user folder that has it, or set MATRAD_ROOT to matRad's folder if it is one of "
        "matRad's own.",
        "noMachine",
    )


def hlut_of(ct: Mapping[str, Any], ion: str) -> Floats:
    """The HU table, of shape (2, points): the scanner's by matRad's naming, else the default.

    With no matRad to look in, a scanned CT keeps the table that matRad last found for it.
    """
    if HU_TABLE in ct:
        return table_for(ct)
    info, library = fields(ct.get("dicomInfo")), matrad_root() / "matRad" / "hluts"
    maker, model = (text(info.get(key)) for key in ("Manufacturer", "ManufacturerModelName"))
    kernel = text(info.get("ConvolutionKernel", "0")) or ""
    files = []
    if maker is not None and model is not None:
        # MATLAB's strcat, with which matRad joins these, drops the padding of DICOM's texts.
        name = f"{maker.rstrip()}-{model.rstrip()}-ConvolutionKernel-{kernel.rstrip()}_{ion}.hlut"
        users = [user / "hluts" for user in user_folders()]
        spellings = [name.replace(" ", gap) for gap in " -_"]
        for folder in (library, *users):
            present = {file.name: file for file in folder.glob("*.hlut")}
            files += [present[each] for each in spellings if each in present]
    files += library.glob("matRad_default.hlut")
    if not files:
        return table_for(ct)
    return table_in(files[0])


def table_in(file: Path) -> Floats:
    """That of a file like matRad's .hlut, with HU and stopping power in two columns."""
    try:
        with warnings.catch_warnings(action="error"):  # NumPy only warns of an empty file
            rows = np.loadtxt(file, ndmin=2, encoding="latin-1")
    except OSError:
        raise SenrError(f"The HU table {file} cannot be read. Check its path.", "badFile") from None
    except (ValueError, UserWarning):
        raise SenrError(f"{file} is not two columns of numbers. Correct it.") from None
    if len(rows) < 2 or not (np.isfinite(rows).all() and rows[:, -1].min() >= 0):
        raise SenrError(f"{file} needs two rows or more, with stopping powers from 0. Correct it.")
    return checked_table(rows, str(file))


def machine_data(file: Path) -> bytes:
    """A machine's file bears no mark of ours, so it is known by all but its header's date."""
    return file.read_bytes()[128:]


def carry_machine(file: Path, export: Path, replaces: bool = False) -> None:
    """Give an export a machine. Another of that name is refused, unless this one `replaces` it."""
    copy, data = export / MACHINES / filed_name(file), machine_data(file)
    if copy.is_file() and machine_data(copy) == data:
        return
    copy.parent.mkdir(exist_ok=True)
    with replacing(copy, kind=Kind("a copy of the same machine", lambda _: replaces)) as temporary:
        shutil.copyfile(file, temporary)


def carry_machines(source: Path, export: Path, patient: Mapping[str, Any]) -> None:
    """Give an export the machines of another. The patient's own files stay as they are."""
    own = {Path(file).resolve() for file in cells(fields(patient.get(SITE)).get("machines"))}
    for file in (source / MACHINES).glob("*.mat"):
        if (export / MACHINES / file.name).resolve() not in own:
            carry_machine(file, export)

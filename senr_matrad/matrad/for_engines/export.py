"""Write an export folder from Python, as prepareExport.m and calcMatrix.m do in MATLAB.

The fields of senrExport in case.mat:

    errors, files   a row and a file for each matrix, the nominal one first. A row is the
                    isocentre's shift x, y, z in mm, and the change of depth in % and in mm.
                    More depth means that protons stop short.
    weights, phaseWeights
                    of each file and of each CT phase; a scenario's weight is their product
    fingerprint     a checksum of the patient, dose grid, spots and machine
    tissues, drawnFor
                    checksums of the tissues, and of the settings of random scenarios
    placedFor       the error sizes for which spots were placed
    machineHasLet, sheetAsksLet
                    whether the machine has LET data, and whether the goals sheet may need it
    hlut, engine    the HU table that was used, and the engine if it was not matRad

Beside each dij, senrScenario repeats its error, fingerprint and tissues. With the engine mcsquare,
dij.senr holds primariesPerSpot, noisePercent and seeds.

A matrix of over 120 million entries is split by columns, to stay below 2 GB a variable, and
dij.physicalDose{1}.blocks then names its parts in order. An error's file with several matrices
stores each in that way.
"""

import hashlib
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import cell, cells, fields, is_empty, numbers, records, text
from ...matfile.write import write_mat
from ...model.error_sets import ErrorSet
from ...model.patient import Patient
from ...model.quantity import DOSE
from ...runtime.arrays import Floats
from ...runtime.safe_writes import replacing
from ..our_files import CASE_FILE, MATRIX_FILE
from ..variables.dij import PARTS
from ..variables.grids import struct_of_grid
from ..variables.patient import patient_from
from ..variables.scenarios import Export, row_of
from ..variables.workspace import FORMAT_VERSION
from .site import SITE, carry_machine, machine_data, site_of

_LABELS = ("_x{:+g}mm", "_y{:+g}mm", "_z{:+g}mm", "_range{:+g}percent", "_range{:+g}mm")
_BLOCK_ENTRIES = 120_000_000
_OVERWRITE = "Choose another folder, or replace it with the option overwrite."
_MU_FIELDS = {"numParticlesPerMU": 1e6, "minMU": 0.0, "maxMU": np.inf}


def write_case(
    folder: Path,
    variables: Mapping[str, Any],
    errors: ErrorSet,
    weights: Floats,
    engine: str,
    overwrite: bool,
    reach: Sequence[float] | None,
    further: Mapping[str, Any] | None = None,
    machine: Path | None = None,
) -> list[int]:
    """Write case.mat, and return the numbers of the matrices still missing; 1 is nominal.

    `further` are fields for senrExport. The export resumes only with the HU table among them, and
    with the same `machine` file, of which it gets a copy.
    """
    further = further or {}
    kept = variables_of(variables)
    pln = kept["pln"]
    contours = [numbers(phase, "cst") for row in variables["cst"] for phase in cells(row[3])]
    anatomy = [variables["ct"], np.unique(np.concatenate(contours))]
    if "hlut" in further:
        anatomy.append(further["hlut"])
    fingerprint = {
        "patient": digest(*anatomy),
        "grid": digest(pln.get("propDoseCalc"), pln.get("bioModel"), engine),
        "stf": digest(variables["stf"]),
    }
    if machine:
        fingerprint["machine"] = hashlib.sha256(machine_data(machine)).hexdigest()[:14]
    path = folder / "case.mat"
    if path.exists() and not overwrite:
        Export.at(folder).require_same(fingerprint, f"{folder} holds an export", _OVERWRITE)
    if machine:
        carry_machine(machine, folder, replaces=path.exists())
    rows = np.array([row_of(error) for error in errors])
    names = [
        "scenario" + "".join(_LABELS[i].format(row[i]) for i in np.flatnonzero(row)) + ".mat"
        for row in rows[1:]
    ]
    record = {
        "formatVersion": FORMAT_VERSION,
        "errors": rows,
        "weights": weights[:, None],
        "files": cell("nominal.mat", *names).T,
        "fingerprint": fingerprint,
        "engine": engine,
        "placedFor": reach,
        **further,
    }
    with replacing(path, kind=CASE_FILE) as temporary:
        write_mat(temporary, {**kept, "senrExport": record})
    export, pending = Export.at(folder), list(range(1, len(errors) + 1))
    for number in pending.copy():
        with suppress(SenrError):
            export.opened(number - 1)
            pending.remove(number)
    return pending


def variables_of(source: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a patient that its case keeps. The errors are in the record, and not in pln."""
    kept = {name: value for name, value in source.items() if name != SITE}
    return kept | {"pln": fields(source["pln"]) | {"multScen": "nomScen"}}


def kept_reach(folder: Path, asked: Sequence[float] | None) -> Sequence[float] | None:
    """The errors to place spots for: an export resumes with the spots that it began with."""
    if not (folder / "case.mat").exists():
        return asked
    saved = Export.at(folder).record.get("placedFor")
    kept = None if is_empty(saved) else numbers(saved, "senrExport.placedFor", 2).tolist()
    if asked and np.greater(asked, kept or 0).any():
        warn(
            "The export keeps its spots, which were placed for smaller errors than these. For "
            "wider ones, use the option overwrite."
        )
    return kept


def digest(*values: Any) -> str:
    """A short checksum of values that a .mat file can hold."""
    with tempfile.TemporaryDirectory() as scratch:
        write_mat(path := Path(scratch, "values.mat"), {"values": cell(0, *values)})
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:14]


def dij_of(patient: Patient) -> dict[str, Any]:
    """A dij's fields, but for its matrices."""
    beams = [records(beam["ray"]) for beam in records(patient.source["stf"])]
    spots = np.vstack(
        [
            _spots_of(ray, b, r)
            for b, rays in enumerate(beams, start=1)
            for r, ray in enumerate(rays, start=1)
        ]
    )
    # This field also says that the isocentres are in matRad 3's coordinates.
    wider_mm = np.subtract(patient.grid.spacing_mm, patient.ct_grid.spacing_mm)
    columns = spots.T[:, :, None]
    return {
        **({} if patient.rbe is None else {"RBE": patient.rbe}),
        "ctGrid": struct_of_grid(patient.ct_grid),
        "doseGrid": struct_of_grid(patient.grid) | {"cubeCoordOffset": np.roll(wider_mm, -1)},
        "numOfBeams": len(beams),
        "numOfRaysPerBeam": [len(rays) for rays in beams],
        "totalNumOfBixels": len(spots),
        "totalNumOfRays": sum(map(len, beams)),
        **dict(zip(("beamNum", "rayNum", "bixelNum", *_MU_FIELDS), columns, strict=True)),
    }


def _spots_of(ray: Mapping[str, Any], beam: int, place: int) -> Floats:
    """A row for each spot: the numbers of its beam, its ray and itself, and its `_MU_FIELDS`."""
    size = np.size(ray["energy"])
    rows = np.empty((size, 3 + len(_MU_FIELDS)))
    rows[:, 0], rows[:, 1], rows[:, 2] = beam, place, np.arange(1, size + 1)
    for column, (name, default) in enumerate(_MU_FIELDS.items(), start=3):
        rows[:, column] = np.ravel(ray[name])[:size] if name in ray else default
    return rows


def write_matrices(
    export: Export,
    k: int,
    dij: Mapping[str, Any],
    phases: Sequence[Mapping[str, sparse.csc_array]],
    seconds: tuple[float, float],
) -> None:
    """Write file `k` of an export, with the linear parts of the dose in each CT phase.

    `seconds` are those of the clock and of the processor.
    """
    matrices = [matrix for parts in phases for matrix in parts.values()]
    # Beside the limit of a variable's size, a scenario's matrices are read one at a time.
    apart = sum(matrix.nnz for matrix in matrices) > _BLOCK_ENTRIES or (k > 0 and len(matrices) > 1)
    blocks: dict[str, Any] = {}

    def stored(matrix: sparse.csc_array) -> Any:
        if not apart:
            return matrix
        pieces = {f"senrBlock{len(blocks) + n}": each for n, each in enumerate(_cut(matrix), 1)}
        blocks.update(pieces)
        return {"blocks": cell(*pieces)}

    whole = {**dij, "numOfScenarios": len(phases)}
    for field, part in {"physicalDose": DOSE, **PARTS}.items():
        if part in phases[0]:
            whole[field] = cell(*(stored(parts[part]) for parts in phases)).T
    record = {
        "formatVersion": FORMAT_VERSION,
        "fingerprint": export.record["fingerprint"],
        "error": row_of(export.error(k)),
        "seconds": seconds[0],
        "cpuSeconds": seconds[1],
        "tissues": text(export.record.get("tissues")) or "",
    }
    with replacing(export.paths[k], kind=MATRIX_FILE) as temporary:
        write_mat(temporary, {**blocks, "dij": whole, "senrScenario": record})


def _cut(matrix: sparse.csc_array) -> list[sparse.csc_array]:
    """Runs of columns that each fit in a variable."""
    if matrix.nnz <= _BLOCK_ENTRIES:
        return [matrix]
    owners = matrix.indptr[1:] // int(0.9 * _BLOCK_ENTRIES)
    return [matrix[:, owners == n] for n in np.unique(owners)]


def patient_in(folder: Path) -> Patient:
    """That of an export, with its stf."""
    file = MatFile(folder / "case.mat")
    variables = {name: file.read(name) for name in ("ct", "cst", "pln", "stf")}
    table = fields(file.read("senrExport")).get("hlut")
    return patient_from(variables | site_of([folder]), table)

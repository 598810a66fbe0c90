"""Write an export folder from Python, as prepareExport.m and calcMatrix.m do in MATLAB."""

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
from ...matfile.values import cell, cells, fields, is_empty, numbers, records
from ...matfile.write import write_mat
from ...model.error_sets import ErrorSet
from ...model.patient import Patient
from ...runtime.arrays import Floats
from ...runtime.safe_writes import replacing
from ..our_files import CASE_FILE, MATRIX_FILE
from ..variables.grids import struct_of_grid
from ..variables.patient import patient_from
from ..variables.scenarios import Export, row_of
from ..variables.workspace import FORMAT_VERSION
from .site import SITE, site_of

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
) -> list[int]:
    """Write case.mat, and return the numbers of the matrices still missing; 1 is nominal."""
    pln = fields(variables["pln"]) | {"multScen": "nomScen"}
    contours = [numbers(phase, "cst") for row in variables["cst"] for phase in cells(row[3])]
    fingerprint = {
        "patient": _digest(variables["ct"], np.unique(np.concatenate(contours))),
        "grid": _digest(pln.get("propDoseCalc"), pln.get("bioModel"), engine),
        "stf": _digest(variables["stf"]),
    }
    path = folder / "case.mat"
    if path.exists() and not overwrite:
        Export.at(folder).require_same(fingerprint, f"{folder} holds an export", _OVERWRITE)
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
    }
    kept = {name: value for name, value in variables.items() if name != SITE}
    with replacing(path, kind=CASE_FILE) as temporary:
        write_mat(temporary, {**kept, "pln": pln, "senrExport": record})
    export, pending = Export.at(folder), list(range(1, len(errors) + 1))
    for number in pending.copy():
        with suppress(SenrError):
            export.opened(number - 1)
            pending.remove(number)
    return pending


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


def _digest(*values: Any) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        write_mat(path := Path(scratch, "values.mat"), {"values": cell(0, *values)})
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:14]


def dij_of(patient: Patient) -> dict[str, Any]:
    """A dij's fields, but for its matrices."""
    beams = [records(beam["ray"]) for beam in records(patient.source["stf"])]
    spots = [
        (b, r, k, *(np.ravel(ray.get(n, [d] * k))[k - 1] for n, d in _MU_FIELDS.items()))
        for b, rays in enumerate(beams, start=1)
        for r, ray in enumerate(rays, start=1)
        for k in range(1, np.size(ray["energy"]) + 1)
    ]
    columns = np.array(spots, float).T[:, :, None]
    return {
        **({} if patient.rbe is None else {"RBE": patient.rbe}),
        "ctGrid": struct_of_grid(patient.ct_grid),
        "doseGrid": struct_of_grid(patient.grid),
        "numOfBeams": len(beams),
        "numOfScenarios": 1,
        "numOfRaysPerBeam": [len(rays) for rays in beams],
        "totalNumOfBixels": len(spots),
        "totalNumOfRays": sum(map(len, beams)),
        **dict(zip(("beamNum", "rayNum", "bixelNum", *_MU_FIELDS), columns, strict=True)),
    }


def write_matrix(
    export: Export,
    k: int,
    dij: Mapping[str, Any],
    matrix: sparse.csc_array,
    seconds: tuple[float, float],
) -> None:
    """Write file `k` of an export. `seconds` are those of the clock and of the processor."""
    stored: Any = matrix
    blocks = {}
    if matrix.nnz > _BLOCK_ENTRIES:
        owners = matrix.indptr[1:] // int(0.9 * _BLOCK_ENTRIES)
        blocks = {f"senrBlock{n + 1}": matrix[:, owners == n] for n in np.unique(owners)}
        stored = {"blocks": cell(*blocks)}
    record = {
        "formatVersion": FORMAT_VERSION,
        "fingerprint": export.record["fingerprint"],
        "error": row_of(export.error(k)),
        "seconds": seconds[0],
        "cpuSeconds": seconds[1],
    }
    with replacing(export.paths[k], kind=MATRIX_FILE) as temporary:
        whole = {**dij, "physicalDose": cell(stored)}
        write_mat(temporary, {**blocks, "dij": whole, "senrScenario": record})


def patient_in(folder: Path) -> Patient:
    """That of an export, with its stf."""
    file = MatFile(folder / "case.mat")
    variables = {name: file.read(name) for name in ("ct", "cst", "pln", "stf")}
    return patient_from(variables | site_of([folder]))

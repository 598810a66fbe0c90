"""The matrices and weight bounds of a dij."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import SenrError, warn
from ...influence.checks import checked_matrix
from ...matfile.read import MatFile
from ...matfile.values import Columns, cells, fields, is_empty, number, numbers, text
from ...model.case import Case
from ...model.delivery import PARTICLES_A_WEIGHT, weights_per_mu
from ...model.grid import Grid
from ...model.quantity import ALPHA, LET, SQRT_BETA
from ...runtime.arrays import Floats
from .grids import grid_of

PARTS = {"mAlphaDose": ALPHA, "mSqrtBetaDose": SQRT_BETA, "mLETDose": LET}
# The matrices beside physicalDose of which matRad_calcCubes makes cubes, but for the biological.
FURTHER = re.compile("mLETDose|doseToWater|(physicalDose|doseToWater)_(std|batchStd|MCvar)")
_NO_TISSUE = (
    " matRad leaves NaN in a structure that is neither OAR nor TARGET, or whose alphaX is 0."
)


class MatrixReader(NamedTuple):
    """Reads the matrices in the file `home`, if any. Only `signed` ones may hold negative doses."""

    home: MatFile | None
    signed: bool

    def matrix(self, value: Any, name: str) -> sparse.csc_array:
        """One cell of dij.physicalDose or its like. Beyond 2 GB our files hold it in blocks."""
        home = self.home
        if home and (names := cells(fields(value).get("blocks"))):
            if not all(text(block) in home.names for block in names):
                cure = "Delete that file, and export again."
                raise SenrError(f"{home.path} lacks a part of {name}. {cure}", "badFile")
            blocks = [self.matrix(home.read(text(block) or ""), name) for block in names]
            return checked_matrix(_joined(blocks), name, signed=self.signed)
        if is_empty(value):
            raise SenrError(
                f"{name} is empty. Calculate it with matRad_calcDoseInfluence.", "noDij"
            )
        return checked_matrix(value, name, signed=self.signed)

    def beside(
        self, dij: Mapping[str, Any], place: int, shape: tuple[int, int], needed: Collection[str]
    ) -> dict[str, sparse.csc_array]:
        """The matrices beside one cell of physicalDose, by their field.

        A faulty one is refused if its part is `needed`, and otherwise left out.
        """
        found = {}
        for name in (name for name in dij if name in PARTS or FURTHER.fullmatch(name)):
            if place >= len(stored := cells(dij[name])) or is_empty(stored[place]):
                continue
            try:
                matrix = self.matrix(stored[place], "It")
                if matrix.shape != shape:
                    raise SenrError("It does not fit dij.physicalDose. Calculate dij again.")
                found[name] = matrix
            except SenrError as error:
                if error.code == "outOfMemory":
                    raise
                if PARTS.get(name) in needed:
                    hint = _NO_TISSUE * (error.code == "badDose" and name != "mLETDose")
                    message = f"dij.{name} cannot be used. {error}{hint}"
                    raise SenrError(message, error.code) from None
                warn(f"The plan gets no cube from dij.{name}. {error}")
        return found


def parts_in(matrices: Mapping[str, Any]) -> dict[str, Any]:
    """A dij's linear parts, under the names of `Case.parts`. Alpha and beta count only together."""
    parts = {PARTS[name]: matrix for name, matrix in matrices.items() if name in PARTS}
    whole = ALPHA in parts and SQRT_BETA in parts
    return {name: matrix for name, matrix in parts.items() if whole or name == LET}


def _joined(blocks: list[sparse.csc_array]) -> Any:
    """The blocks side by side. Each is freed once it is copied, to spare memory."""
    if len(blocks) == 1 or len({block.shape[0] for block in blocks}) > 1:
        return blocks[0]
    sizes = np.concatenate([np.diff(block.indptr) for block in blocks])
    starts = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    shape = blocks[0].shape[0], sizes.size
    out, first = Columns(np.empty(starts[-1], "f4"), np.empty(starts[-1], "i4"), starts, shape), 0
    while blocks:
        span = slice(first, first + blocks[0].nnz)
        out.data[span], out.indices[span], first = blocks[0].data, blocks[0].indices, span.stop
        del blocks[0]
    return out


def grids_of(dij: Mapping[str, Any], ct: Mapping[str, Any]) -> tuple[Grid, Grid]:
    """The dose grid and the CT's. Before matRad 2.10 they were one."""
    if "doseGrid" not in dij:
        grid = grid_of(ct or dij, "ct" if ct else "dij")
        return grid, grid
    grid = grid_of(fields(dij["doseGrid"]), "dij.doseGrid")
    if "ctGrid" not in dij:
        if not ct:
            warn("There is no ct and no dij.ctGrid, so cst is taken to be drawn on the dose grid.")
        return grid, grid_of(ct, "ct") if ct else grid
    ct_grid = grid_of(fields(dij["ctGrid"]), "dij.ctGrid")
    if ct:
        own = grid_of(ct, "ct")
        moved = "x" in ct and not np.allclose(own.origin_mm, ct_grid.origin_mm, atol=0.01)
        resized = not np.allclose(own.spacing_mm, ct_grid.spacing_mm, rtol=1e-3)
        if moved or resized or own.shape != ct_grid.shape:
            raise SenrError(
                "dij was calculated on another CT grid than that of ct. Use the ct that belongs "
                "to it, or calculate dij again.",
                "mismatch",
            )
    return grid, ct_grid


def per_spot(dij: Mapping[str, Any], name: str, n_spots: int) -> Floats | None:
    """A field with one number for each spot, or one for all."""
    if is_empty(dij.get(name)):
        return None
    values = numbers(dij[name], f"dij.{name}")
    return np.broadcast_to(
        values if values.size == 1 else numbers(values, f"dij.{name}", n_spots), n_spots
    )


def particles_of(dij: Mapping[str, Any], case: Case) -> Floats | None:
    """The beams' particles per MU; else dij's, unless matRad_SpotRemovalDij left those unfit."""
    if any(beam.particles_per_mu is not None for beam in case.beams):
        return PARTICLES_A_WEIGHT * weights_per_mu(case.beams, case.n_spots)
    try:
        return per_spot(dij, "numParticlesPerMU", case.n_spots)
    except SenrError as error:
        warn(f"The plan gets no MU. {error}")
        return None


def bounds_of(
    dij: Mapping[str, Any], pln: Mapping[str, Any], n_spots: int
) -> tuple[Floats | None, Floats | None]:
    """The weights' bounds under pln.propOpt.boundMU."""
    if not number(fields(pln.get("propOpt")).get("boundMU"), "pln.propOpt.boundMU", 0):
        return None, None
    particles, low, high = (
        per_spot(dij, n, n_spots) for n in ("numParticlesPerMU", "minMU", "maxMU")
    )
    if particles is None or (low is None and high is None):
        warn(
            "pln.propOpt.boundMU is set, but dij lacks numParticlesPerMU, or minMU and maxMU. "
            "As in matRad, the weights are not bounded."
        )
        return None, None
    return (
        None if low is None else particles * low / 1e6,
        None if high is None else particles * high / 1e6,
    )

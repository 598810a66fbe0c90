"""A term on doses that lie between the voxels of the dose grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from .local import Local, Outer, Patch, Term


@dataclass
class Interpolated:
    """`term` sees the first `scenarios`, with a voxel for each row of ``mix @ dose[columns]``."""

    term: Term
    columns: Ints
    mix: sparse.csr_array
    scenarios: int

    def _mixed(self, dose: Floats) -> Floats:
        own = dose[: self.scenarios].take(self.columns, axis=1)
        return np.ascontiguousarray((self.mix @ own.T).T)

    def _spread(self, patch: Patch) -> Patch:
        return Patch(patch.scenario, self.columns, self.mix[patch.voxels].T @ patch.values)

    def _rows(self, patch: Patch, shape: tuple[int, ...]) -> sparse.csr_array:
        mix = self.mix[patch.voxels].tocoo()
        values = mix.data[:, None] * patch.values[mix.row]
        entry, scenario = np.nonzero(values)
        flat = (patch.scenario + scenario) * shape[1] + self.columns[mix.col[entry]]
        entries = values[entry, scenario], (mix.row[entry], flat)
        rows = sparse.csr_array(entries, shape=(patch.voxels.size, shape[0] * shape[1]))
        return rows[np.diff(rows.indptr) > 0]  # solvers take no empty row

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        near = None if reach is None else self.mix @ reach.take(self.columns)
        local = self.term.at(self._mixed(dose), near)
        local.slopes = [self._spread(patch) for patch in local.slopes if patch.voxels.size]
        rows = (self._rows(patch, dose.shape) for patch in local.squares)
        local.rows, local.squares = [each for each in rows if each.nnz], []
        local.outers = [
            Outer(mix, [[self._spread(patch) for patch in vector] for vector in vectors])
            for mix, vectors in local.outers
        ]
        return local

    def tighten(self, dose: Floats) -> None:
        self.term.tighten(self._mixed(dose))

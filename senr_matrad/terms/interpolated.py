"""A term on doses that lie between the voxels of the dose grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats
from .local import Local, Outer, Patch, Term
from .slots import Slots


@dataclass
class Interpolated:
    """`term` sees a block of doses, with a voxel for each row of `mix` times those in `slots`."""

    term: Term
    slots: Slots
    mix: sparse.csr_array

    def _mixed(self, dose: Floats) -> Floats:
        return (self.mix @ self.slots.doses(dose).T).T.ravel()

    def _outside(self, patch: Patch) -> Slots:
        """Our slots, in the scenarios of one of the term's patches."""
        return self.slots._replace(lines=self.slots.lines[patch.slots.lines // self.mix.shape[0]])

    def _spread(self, patch: Patch) -> Patch:
        return Patch(self._outside(patch), self.mix[patch.slots.columns].T @ patch.values)

    def _rows(self, patch: Patch, size: int) -> sparse.csr_array:
        mix, (columns, lines) = self.mix[patch.slots.columns].tocoo(), self._outside(patch)
        values = mix.data[:, None] * patch.values[mix.row]
        entry, scenario = np.nonzero(values)
        flat = lines[scenario] + columns[mix.col[entry]]
        entries = values[entry, scenario], (mix.row[entry], flat)
        rows = sparse.csr_array(entries, shape=(len(patch.values), size))
        return rows[np.diff(rows.indptr) > 0]  # solvers take no empty row

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        local = self.term.at(self._mixed(dose), None if reach is None else self._mixed(reach))
        local.slopes = [self._spread(patch) for patch in local.slopes if patch.values.size]
        rows = (self._rows(patch, dose.size) for patch in local.squares)
        local.rows, local.squares = [each for each in rows if each.nnz], []
        local.outers = [
            Outer(mix, [[self._spread(patch) for patch in vector] for vector in vectors])
            for mix, vectors in local.outers
        ]
        return local

    def tighten(self, dose: Floats) -> None:
        self.term.tighten(self._mixed(dose))

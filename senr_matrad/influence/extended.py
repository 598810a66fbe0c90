"""Influences side by side, extended by rows that mix their voxels, and by slack variables."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from .protocol import Influence
from .row_blocks import Factors, RowBlocks, summed


class Extended:
    """See `Influence`. Its voxels are those of each source in turn, and then the further rows.

    In every scenario, the further rows are `mixing` times the sources' voxels plus `shifts` times
    the slack variables, which follow the spots. A source with fewer scenarios has no dose in the
    later ones. If each scenario has `depth` lines, only the last of them takes the slack.
    """

    def __init__(
        self,
        sources: Sequence[Influence],
        mixing: sparse.csr_array,
        shifts: sparse.csr_array,
        depth: int = 1,
    ) -> None:
        self._depth, self._shifted = depth, slice(depth - 1, None, depth)
        self._sources, self._shifts = sources, shifts
        self._edges = np.cumsum([0, *(source.shape[1] for source in sources)])
        self._spots = sources[0].shape[2]
        self.remix(mixing)
        scenarios = max(source.shape[0] for source in sources)
        self.shape = (
            scenarios,
            int(self._edges[-1]) + mixing.shape[0],
            self._spots + shifts.shape[1],
        )

    def remix(self, mixing: sparse.csr_array) -> None:
        """Take another `mixing` of the same shape."""
        self._mixing, self._read = mixing, np.unique(mixing.indices)
        self._compact = mixing[:, self._read]

    def joined(self, doses: Sequence[Floats]) -> Floats:
        """The array for one dose of each source, with no slack."""
        out = np.zeros(self.shape[:2])
        for dose, first in zip(doses, self._edges, strict=False):
            out[: dose.shape[0], first : first + dose.shape[1]] = dose
        out[:, self._edges[-1] :] = (self._compact @ out[:, self._read].T).T
        return out

    def forward(self, weights: Floats) -> Floats:
        out = self.joined([source.forward(weights[: self._spots]) for source in self._sources])
        out[self._shifted, self._edges[-1] :] += self._shifts @ weights[self._spots :]
        return out

    def adjoint(self, slopes: Floats) -> Floats:
        further, own = slopes[:, self._edges[-1] :], slopes[:, : self._edges[-1]].copy()
        own[:, self._read] += (self._compact.T @ further.T).T
        by_spot = sum(
            source.adjoint(own[: source.shape[0], first : first + source.shape[1]])
            for source, first in zip(self._sources, self._edges, strict=False)
        )
        return np.concatenate([by_spot, self._shifts.T @ further[self._shifted].sum(axis=0)])

    def rows(self, combination: sparse.csr_array, spots: Ints) -> Factors:
        count, given = combination.shape[0], combination.tocoo()
        scenario, voxel = np.divmod(given.col, self.shape[1])
        is_further = voxel >= self._edges[-1]
        further, own = np.flatnonzero(is_further), np.flatnonzero(~is_further)
        mixed = self._mixing[voxel[further] - self._edges[-1]].tocoo()
        entries = np.concatenate([own, further[mixed.row]])
        voxels = np.concatenate([voxel[own], mixed.col])
        values = given.data[entries] * np.concatenate([np.ones(own.size), mixed.data])

        real, slacks = spots[spots < self._spots], spots[spots >= self._spots] - self._spots
        products = []
        for source, first in zip(self._sources, self._edges, strict=False):
            scenarios, size, _ = source.shape
            at = (voxels >= first) & (voxels < first + size) & (scenario[entries] < scenarios)
            if not (at.any() and real.size):
                continue
            places = given.row[entries[at]], scenario[entries[at]] * size + voxels[at] - first
            own_rows = sparse.csr_array((values[at], places), (count, scenarios * size))
            products.append(source.rows(own_rows, real))
        further = further[scenario[further] % self._depth == self._depth - 1]
        places = given.row[further], voxel[further] - self._edges[-1]
        by_row = sparse.csr_array((given.data[further], places), (count, self._shifts.shape[0]))
        own_columns = RowBlocks.picking(real.size + np.arange(slacks.size))
        return summed([*products, ((by_row @ self._shifts[:, slacks]).tocsr(), own_columns)])

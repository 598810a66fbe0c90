"""The linear parts of a dose, such as alpha x dose and sqrt(beta) x dose, as one influence."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from .protocol import Influence
from .row_blocks import Factors, summed


class Parts:
    """See `Influence`. Line ``scenario * depth + k`` of the dose is part k times `scales[k]`.

    Lines beyond the parts, up to `depth`, hold no dose.
    """

    def __init__(self, parts: Sequence[Influence], scales: Sequence[float], depth: int) -> None:
        self._parts, self._depth = list(zip(parts, scales, strict=True)), depth
        scenarios, voxels, spots = parts[0].shape
        self.shape = (scenarios * depth, voxels, spots)

    def forward(self, weights: Floats) -> Floats:
        dose = np.zeros(self.shape[:2])
        for k, (part, scale) in enumerate(self._parts):
            dose[k :: self._depth] = part.forward(scale * weights)
        return dose

    def adjoint(self, slopes: Floats) -> Floats:
        out = np.zeros(self.shape[2])
        for k, (part, scale) in enumerate(self._parts):
            if (own := slopes[k :: self._depth]).any():
                out += scale * part.adjoint(own)
        return out

    def rows(self, combination: sparse.csr_array, spots: Ints) -> Factors:
        given, size = combination.tocoo(), self.shape[1]
        line, voxel = np.divmod(given.col, size)
        scenario, place = np.divmod(line, self._depth)
        shape = combination.shape[0], combination.shape[1] // self._depth
        factors = []
        for k, (part, scale) in enumerate(self._parts):
            at = np.flatnonzero(place == k)
            entries = scale * given.data[at], (given.row[at], scenario[at] * size + voxel[at])
            if at.size or not k:
                factors.append(part.rows(sparse.csr_array(entries, shape), spots))
        return summed(factors)


class WeightedSum:
    """See `Influence`. The sum of influences of one shape, each times a factor for each voxel."""

    def __init__(self, terms: Sequence[tuple[Floats, Influence]]) -> None:
        self._terms, self.shape = terms, terms[0][1].shape

    def forward(self, weights: Floats) -> Floats:
        return np.sum([factors * each.forward(weights) for factors, each in self._terms], axis=0)

    def adjoint(self, slopes: Floats) -> Floats:
        return np.sum([each.adjoint(factors * slopes) for factors, each in self._terms], axis=0)

    def rows(self, combination: sparse.csr_array, spots: Ints) -> Factors:
        found, voxels = [], combination.indices % self.shape[1]
        for factors, each in self._terms:
            arrays = combination.data * factors[voxels], combination.indices, combination.indptr
            found.append(each.rows(sparse.csr_array(arrays, shape=combination.shape), spots))
        return summed(found)

"""The map from linear doses to the quantities that terms see, and back by the chain rule.

A linear dose has a line for each scenario and part (`influence/parts.py`). What terms see has a
line for each scenario, and a block of columns for each use of a quantity. Parts and quantities are
all scaled to the size of a dose, so the same tolerances and smoothing fit each of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model.quantity import DOSE, Quantity
from ..runtime.arrays import Floats, Ints
from .local import Local, Outer, Patch, Term, dense

_CHUNK = 16_384  # values worked on at once, so that they stay in the cache
_FAINT = 1e-3  # of the largest slope; below it a quantity's own curvature is left out


class _Block(NamedTuple):
    """From column `first` on, terms see `quantity` over `size`, at the linear dose's `columns`."""

    first: int
    quantity: Quantity
    size: float
    columns: Ints


@dataclass
class QuantityMap:
    """With physical dose as the only part, it changes nothing and costs nothing.

    Attributes
    ----------
    parts, scales
        The linear parts, and what the influence has multiplied each by.
    """

    parts: Sequence[str] = (DOSE,)
    scales: Sequence[float] = (1.0,)
    is_identity: bool = True
    _blocks: Sequence[_Block] = ()
    _last: tuple[Floats, Floats] | None = field(default=None, init=False)

    @property
    def depth(self) -> int:
        """The lines of the linear dose for each scenario."""
        return len(self.parts)

    def add(self, quantity: Quantity, size: float, columns: Ints) -> Ints:
        """Let terms see a quantity, given for `columns`, over `size`. Returns where they see it."""
        if self.is_identity:
            return columns
        first = sum(block.columns.size for block in self._blocks)
        self._blocks, self._last = (*self._blocks, _Block(first, quantity, size, columns)), None
        return np.arange(first, first + columns.size)

    def seen(self, dose: Floats) -> Floats:
        """What terms see of a linear dose."""
        if self.is_identity:
            return dose
        if self._last is not None and self._last[0] is dose:
            return self._last[1]
        width = sum(block.columns.size for block in self._blocks)
        lines = np.arange(len(dose) // self.depth)[:, None]
        out, dosed = np.zeros((lines.size, width)), (dose != 0).any(axis=0)
        for block in self._blocks:  # most voxels get no dose, and every quantity is 0 there
            live, chunk = np.flatnonzero(dosed[block.columns]), max(_CHUNK // lines.size, 512)
            for at in np.split(live, range(chunk, live.size, chunk)):
                quantity, doses = self._inputs(block, dose, lines, at)
                out[:, block.first + at] = quantity.of(doses) / block.size
        self._last = dose, out
        return out

    def around(self, term: Term) -> Term:
        """A term on what is seen, as one on the linear dose."""
        return term if self.is_identity else _Chained(self, term)

    def _inputs(
        self, block: _Block, dose: Floats, lines: Any, at: Ints
    ) -> tuple[Quantity, list[Floats]]:
        """The quantity and its unscaled parts, at some `lines` and columns of a block."""
        places = lines * self.depth * dose.shape[1] + block.columns[at]
        doses = [
            dose.ravel()[k * dose.shape[1] :].take(places) / self.scales[k]
            for k in map(self.parts.index, block.quantity.parts)
        ]
        return block.quantity.at(at), doses

    def patches(self, dose: Floats, patches: Sequence[Patch]) -> list[Patch]:
        """Each row of `patches`, of which none spans two blocks, times the Jacobian."""
        found = []
        for patch in (patch for patch in patches if patch.voxels.size):
            block = next(b for b in reversed(self._blocks) if b.first <= patch.voxels[0])
            at, span = patch.voxels - block.first, patch.values.shape[1]
            lines = np.arange(patch.scenario, patch.scenario + span)[:, None]
            values = self._jacobian(block, dose, lines, at).swapaxes(0, 1) * patch.values[..., None]
            first = patch.scenario * self.depth
            found.append(Patch(first, block.columns[at], values.reshape(at.size, -1)))
        return found

    def rows(self, dose: Floats, rows: sparse.csr_array) -> sparse.csr_array:
        """The same for sparse rows over all that is seen."""
        given = rows.tocoo()
        lines, columns = np.divmod(given.col, self.seen(dose).shape[1])
        values, places = np.zeros((given.nnz, self.depth)), np.zeros(given.nnz, np.int64)
        for block in self._blocks:
            own = (columns >= block.first) & (columns < block.first + block.columns.size)
            at = columns[own] - block.first
            values[own] = self._jacobian(block, dose, lines[own], at) * given.data[own, None]
            places[own] = block.columns[at]
        entry, part = np.nonzero(values)
        flat = (lines[entry] * self.depth + part) * dose.shape[1] + places[entry]
        return sparse.csr_array(
            (values[entry, part], (given.row[entry], flat)), shape=(rows.shape[0], dose.size)
        )

    def _jacobian(self, block: _Block, dose: Floats, lines: Ints, at: Ints) -> Floats:
        """The derivatives by each part, which is the last axis."""
        quantity, doses = self._inputs(block, dose, lines, at)
        out = np.zeros((*doses[0].shape, self.depth))
        for name, slope in zip(quantity.parts, quantity.slopes(doses), strict=True):
            k = self.parts.index(name)
            out[..., k] = slope / (block.size * self.scales[k])
        return out

    def reach(self, dose: Floats, linear: Floats) -> Floats:
        """How far what is seen moves, if a voxel's largest part moves by `linear`."""
        found = []
        for block in self._blocks:
            found.append(linear[block.columns])
            at = np.flatnonzero(found[-1])
            sizes = np.abs(dose[: len(self.parts), block.columns[at]]) + 1e-300
            quantity, doses = self._inputs(block, dose, 0, at)
            pairs = zip(map(self.parts.index, quantity.parts), quantity.slopes(doses), strict=True)
            gain = sum(np.abs(slope) * sizes[k] / self.scales[k] for k, slope in pairs)
            found[-1][at] *= gain / (sizes.max(axis=0) * block.size)
        return np.concatenate(found)

    def own_curvature(self, dose: Floats, gradient: Floats) -> list[Patch]:
        """The convex share of each quantity's Hessian times the `gradient` by that quantity.

        No quantity's Hessian has two eigenvalues of one sign, so that is one row for each voxel.
        """
        found = []
        for block in (block for block in self._blocks if not block.quantity.is_linear):
            own = gradient[:, block.first : block.first + block.columns.size]
            least = _FAINT * np.abs(own).max(initial=0)
            for scenario, slopes in enumerate(own):
                at = np.flatnonzero(np.abs(slopes) > least)
                quantity, doses = self._inputs(block, dose, scenario, at)
                lines = [self.parts.index(name) for name in quantity.parts]
                scales = np.take(self.scales, lines)
                hessians = np.array(quantity.curvatures(doses)) * (slopes[at] / block.size)
                values = np.zeros((at.size, self.depth))
                values[:, lines] = _positive_root(hessians / np.outer(scales, scales)[..., None]).T
                if (kept := values.any(axis=1)).any():
                    columns = block.columns[at[kept]]
                    found.append(Patch(scenario * self.depth, columns, values[kept]))
        return found


def _positive_root(hessians: Floats) -> Floats:
    """For symmetric matrices (n, n, voxels) with n up to 2: r with r r' as the top eigenpair."""
    if len(hessians) == 1:
        return np.sqrt(np.maximum(hessians[0], 0))
    (a, b), (_, c) = hessians
    top = np.maximum((a + c) / 2 + np.hypot((a - c) / 2, b), 0)
    angle = np.arctan2(2 * b, a - c) / 2
    return np.sqrt(top) * np.array([np.cos(angle), np.sin(angle)])


@dataclass
class _Chained:
    """See `Term`. The curvature is Gauss-Newton's, plus the convex share of each quantity's own."""

    quantities: QuantityMap
    term: Term

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        quantities, seen = self.quantities, self.quantities.seen(dose)
        inner = self.term.at(seen, None if reach is None else quantities.reach(dose, reach))
        local = replace(
            inner,
            slopes=quantities.patches(dose, inner.slopes),
            squares=quantities.patches(dose, inner.squares),
            rows=[quantities.rows(dose, rows) for rows in inner.rows],
            outers=[
                Outer(mix, [quantities.patches(dose, vector) for vector in vectors])
                for mix, vectors in inner.outers
            ],
        )
        if reach is not None:
            local.squares += quantities.own_curvature(dose, dense(inner.slopes, seen.shape))
        return local

    def tighten(self, dose: Floats) -> None:
        self.term.tighten(self.quantities.seen(dose))

"""The map from linear doses to the quantities that terms see, and back by the chain rule.

The linear doses are those of one part after another. What terms see has a block for each use of a
quantity. Parts and quantities are all scaled to the size of a dose, so the same tolerances and
smoothing fit each of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.quantity import DOSE, Quantity
from ..runtime.arrays import Floats, Ints
from .local import Local, Outer, Patch, Term, dense
from .slots import Slots

_CHUNK = 16_384  # values worked on at once, so that they stay in the cache
_FAINT = 1e-3  # of the largest slope; below it a quantity's own curvature is left out


class _Block(NamedTuple):
    """From `first` on, terms see `quantity` over `size`, for the first part's doses at `columns`.

    They are those of a number of `voxels`, in one scenario after another.
    """

    first: int
    quantity: Quantity
    size: float
    columns: Ints
    voxels: int


@dataclass
class QuantityMap:
    """With physical dose as the only part, it changes nothing and costs nothing.

    Attributes
    ----------
    parts, scales, stride
        The linear parts, what the influence has multiplied each by, and how many doses each has.
    """

    parts: Sequence[str] = (DOSE,)
    scales: Sequence[float] = (1.0,)
    stride: int = 0
    is_identity: bool = True
    _blocks: Sequence[_Block] = ()
    _last: tuple[Floats, Floats] | None = field(default=None, init=False)

    def add(self, quantity: Quantity, size: float, slots: Slots) -> Slots:
        """Let terms see a quantity, given for `slots`, over `size`. Returns where they see it."""
        if self.is_identity:
            return slots
        first, count = sum(block.columns.size for block in self._blocks), slots.columns.size
        block = _Block(first, quantity, size, slots.flat.ravel(), count)
        self._blocks, self._last = (*self._blocks, block), None
        return Slots.of_block(first, slots.lines.size, count)

    def seen(self, dose: Floats) -> Floats:
        """What terms see of a linear dose."""
        if self.is_identity:
            return dose
        if self._last is not None and self._last[0] is dose:
            return self._last[1]
        out = np.zeros(sum(block.columns.size for block in self._blocks))
        for block in self._blocks:  # most voxels get no dose, and every quantity is 0 there
            dosed = [dose[first:].take(block.columns) != 0 for first in self._firsts(block)]
            live = np.flatnonzero(np.any(dosed, axis=0))
            for at in np.split(live, range(_CHUNK, live.size, _CHUNK)):
                quantity, doses = self._inputs(block, dose, at)
                out[block.first + at] = quantity.of(doses) / block.size
        self._last = dose, out
        return out

    def around(self, term: Term) -> Term:
        """A term on what is seen, as one on the linear dose."""
        return term if self.is_identity else _Chained(self, term)

    def _firsts(self, block: _Block) -> Ints:
        """Where each part of a block's quantity begins."""
        return self.stride * np.array([self.parts.index(name) for name in block.quantity.parts])

    def _scales(self, block: _Block) -> Floats:
        return np.array([self.scales[self.parts.index(name)] for name in block.quantity.parts])

    def _inputs(self, block: _Block, dose: Floats, at: Ints) -> tuple[Quantity, list[Floats]]:
        """The quantity and its unscaled parts, at some places of a block."""
        columns, parts = (
            block.columns[at],
            zip(self._firsts(block), self._scales(block), strict=True),
        )
        doses = [dose[first:].take(columns) / scale for first, scale in parts]
        return block.quantity.at(at % block.voxels), doses

    def _by_block(self, places: Ints) -> Iterator[tuple[_Block, Ints]]:
        """Each block that has some of these places of what is seen, and which."""
        numbers = np.searchsorted([block.first for block in self._blocks], places, "right") - 1
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            yield self._blocks[number], np.flatnonzero(numbers == number)

    def patches(self, dose: Floats, patches: Sequence[Patch]) -> list[Patch]:
        """Each row of `patches` times the Jacobian."""
        found = []
        for slots, values in patches:
            for block, rows in self._by_block(slots.columns + slots.lines[0]):
                at = slots.at(rows).flat.T - block.first
                chained = self._jacobian(block, dose, at) * values[rows, :, None]
                lines = block.columns[at[0]] - block.columns[at[0, 0]]
                its = Slots(
                    block.columns[at[:, 0]], np.add.outer(lines, self._firsts(block)).ravel()
                )
                found.append(Patch(its, chained.reshape(rows.size, -1)))
        return found

    def rows(self, dose: Floats, rows: sparse.csr_array) -> sparse.csr_array:
        """The same for sparse rows over all that is seen."""
        given, entries = rows.tocoo(), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for block, its in self._by_block(given.col):
            at = given.col[its] - block.first
            values = self._jacobian(block, dose, at) * given.data[its, None]
            entry, part = np.nonzero(values)
            columns = block.columns[at[entry]] + self._firsts(block)[part]
            entries.append((values[entry, part], given.row[its[entry]], columns))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(places)), shape=(rows.shape[0], dose.size))

    def _jacobian(self, block: _Block, dose: Floats, at: Ints) -> Floats:
        """The derivatives by each of the quantity's parts, which are the last axis."""
        quantity, doses = self._inputs(block, dose, at)
        slopes = [np.broadcast_to(slope, at.shape) for slope in quantity.slopes(doses)]
        return np.stack(slopes, axis=-1) / (block.size * self._scales(block))

    def reach(self, dose: Floats, linear: Floats) -> Floats:
        """How far what is seen moves, if the linear doses move by `linear`."""
        found = []
        for block in self._blocks:
            moves = linear[np.add.outer(block.columns, self._firsts(block))]
            at = np.flatnonzero(moves.any(axis=1))
            found.append(np.zeros(len(moves)))
            found[-1][at] = (np.abs(self._jacobian(block, dose, at)) * moves[at]).sum(axis=1)
        return np.concatenate(found)

    def own_curvature(self, dose: Floats, gradient: Floats) -> list[Patch]:
        """The convex share of each quantity's Hessian times the `gradient` by that quantity.

        No quantity's Hessian has two eigenvalues of one sign, so that is one row for each dose.
        """
        found = []
        for block in (block for block in self._blocks if not block.quantity.is_linear):
            slopes, scales = gradient[block.first :][: block.columns.size], self._scales(block)
            at = np.flatnonzero(np.abs(slopes) > _FAINT * np.abs(slopes).max(initial=0))
            quantity, doses = self._inputs(block, dose, at)
            hessians = np.array(quantity.curvatures(doses)) * (slopes[at] / block.size)
            values = _positive_root(hessians / np.outer(scales, scales)[..., None]).T
            if (kept := values.any(axis=1)).any():
                slots = Slots(block.columns[at[kept]], self._firsts(block))
                found.append(Patch(slots, values[kept]))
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
            local.squares += quantities.own_curvature(dose, dense(inner.slopes, seen.size))
        return local

    def tighten(self, dose: Floats) -> None:
        self.term.tighten(self.quantities.seen(dose))

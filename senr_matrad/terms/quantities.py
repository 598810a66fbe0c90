"""The map from linear doses to the quantities that terms see, and back by the chain rule.

A linear dose has a line for each scenario and part (`influence/parts.py`). What terms see has a
line for each scenario, and a block of columns for each use of a quantity. Parts and quantities are
all scaled to the size of a dose, so the same tolerances and smoothing fit each of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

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
    has_slack
        Whether each scenario has one more line, for the slack of goals.
    """

    parts: Sequence[str] = (DOSE,)
    scales: Sequence[float] = (1.0,)
    has_slack: bool = False
    is_identity: bool = True
    _blocks: Sequence[_Block] = ()
    _mixing: sparse.csr_array | None = None
    _last: tuple[Floats, Floats] | None = field(default=None, init=False)

    @property
    def depth(self) -> int:
        """The lines of the linear dose for each scenario."""
        return len(self.parts) + self.has_slack

    @property
    def is_curved(self) -> bool:
        """Whether any quantity is not linear."""
        return not all(block.quantity.is_linear for block in self._blocks)

    @property
    def columns(self) -> Ints:
        """For each column of the blocks, that of the linear dose."""
        return np.concatenate([block.columns for block in self._blocks])

    def add(self, quantity: Quantity, size: float, columns: Ints) -> Ints:
        """Let terms see a quantity, given for `columns`, over `size`. Returns where they see it."""
        if self.is_identity:
            return columns
        first = sum(block.columns.size for block in self._blocks)
        self._blocks, self._last = (*self._blocks, _Block(first, quantity, size, columns)), None
        return np.arange(first, first + columns.size)

    def mix(self, mixing: sparse.csr_array) -> None:
        """For an `Extended` dose: further columns are `mixing` of the blocks, plus slack.

        The linear dose's own further columns mix the parts alike, and serve for the curvature.
        """
        self._mixing, self._last = mixing, None

    def seen(self, dose: Floats) -> Floats:
        """What terms see of a linear dose."""
        if self.is_identity:
            return dose
        if self._last is not None and self._last[0] is dose:
            return self._last[1]
        width = sum(block.columns.size for block in self._blocks)
        further = 0 if self._mixing is None else self._mixing.shape[0]
        lines = slice(0, len(dose) // self.depth)
        out, dosed = np.zeros((lines.stop, width + further)), (dose != 0).any(axis=0)
        for block in self._blocks:  # most voxels get no dose, and every quantity is 0 there
            live, chunk = np.flatnonzero(dosed[block.columns]), max(_CHUNK // lines.stop, 512)
            for at in np.split(live, range(chunk, live.size, chunk)):
                quantity, doses = self._inputs(block, dose, lines, at)
                out[:, block.first + at] = quantity.of(doses) / block.size
        if self._mixing is not None:
            slack = dose[self.depth - 1 :: self.depth, -further:]
            for line, shift in zip(out, slack, strict=True):
                line[width:] = self._mixing @ line[:width] + shift
        self._last = dose, out
        return out

    def around(self, term: Term) -> Term:
        """A term on what is seen, as one on the linear dose."""
        return term if self.is_identity else _Chained(self, term)

    def _inputs(
        self, block: _Block, dose: Floats, lines: slice, at: Ints
    ) -> tuple[Quantity, list[Floats]]:
        """The quantity and its unscaled parts (scenarios, voxels), at some of a block's columns."""
        starts = np.arange(lines.start, lines.stop)[:, None] * self.depth * dose.shape[1]
        places = starts + block.columns[at]
        doses = [
            dose.ravel()[k * dose.shape[1] :].take(places) / self.scales[k]
            for k in map(self.parts.index, block.quantity.parts)
        ]
        return block.quantity.at(at), doses

    def _block_of(self, columns: Ints) -> _Block | None:
        """That of a patch, which never spans two; None for further columns."""
        own = (b for b in self._blocks if b.first <= columns[0] < b.first + b.columns.size)
        return next(own, None)

    def _jacobian(self, dose: Floats, patch: Patch) -> tuple[Ints, Floats]:
        """A patch's linear columns, and its derivatives by their lines: (voxels, L, depth)."""
        count, span = patch.values.shape
        out = np.zeros((count, span, self.depth))
        if (block := self._block_of(patch.voxels)) is None:
            columns, mixing = self._mixed_from(patch)
            inner = Patch(patch.scenario, columns, np.empty((columns.size, span)))
            out[:] = (mixing @ self._jacobian(dose, inner)[1].reshape(columns.size, -1)).reshape(
                out.shape
            )
            out[..., -1] = 1
            return self._further(dose, patch), out
        at, lines = patch.voxels - block.first, slice(patch.scenario, patch.scenario + span)
        quantity, doses = self._inputs(block, dose, lines, at)
        for name, slope in zip(quantity.parts, quantity.slopes(doses), strict=True):
            k = self.parts.index(name)
            out[..., k] = slope.T / (block.size * self.scales[k])
        return block.columns[at], out

    def _mixed_from(self, patch: Patch) -> tuple[Ints, sparse.csr_array]:
        """The blocks' columns that a patch on further columns is mixed from, and how."""
        assert self._mixing is not None
        rows = self._mixing[patch.voxels - self._mixing.shape[1]]
        columns, places = np.unique(rows.indices, return_inverse=True)
        shape = rows.shape[0], columns.size
        return columns, sparse.csr_array((rows.data, places, rows.indptr), shape=shape)

    def _further(self, dose: Floats, patch: Patch) -> Ints:
        assert self._mixing is not None
        return patch.voxels - sum(self._mixing.shape) + dose.shape[1]

    def rows(self, dose: Floats, patches: Sequence[Patch]) -> list[Patch]:
        """Each row of `patches` times the Jacobian."""
        found = []
        for patch in patches:
            if patch.voxels.size:
                columns, jacobian = self._jacobian(dose, patch)
                jacobian *= patch.values[..., None]
                values = jacobian.reshape(columns.size, -1)
                found.append(Patch(patch.scenario * self.depth, columns, values))
        return found

    def unmixed(self, dose: Floats, slopes: Sequence[Patch]) -> tuple[list[Patch], list[Patch]]:
        """A gradient as patches on the blocks, and linear patches on the slack."""
        on_blocks, on_slack = [], []
        for patch in slopes:
            if not patch.voxels.size or self._block_of(patch.voxels):
                on_blocks.append(patch)
                continue
            columns, mixing = self._mixed_from(patch)
            on_blocks.append(Patch(patch.scenario, columns, mixing.T @ patch.values))
            values = np.zeros((patch.voxels.size, patch.values.shape[1] * self.depth))
            values[:, self.depth - 1 :: self.depth] = patch.values
            on_slack.append(Patch(patch.scenario * self.depth, self._further(dose, patch), values))
        return on_blocks, on_slack

    def reach(self, dose: Floats, linear: Floats) -> Floats:
        """How far what is seen moves, if a voxel's largest part moves by `linear`."""
        found = []
        for block in self._blocks:
            found.append(linear[block.columns])
            at = np.flatnonzero(found[-1])
            sizes = np.abs(dose[: len(self.parts), block.columns[at]]) + 1e-300
            quantity, doses = self._inputs(block, dose, slice(0, 1), at)
            pairs = zip(map(self.parts.index, quantity.parts), quantity.slopes(doses), strict=True)
            gain = sum(np.abs(slope[0]) * sizes[k] / self.scales[k] for k, slope in pairs)
            found[-1][at] *= gain / (sizes.max(axis=0) * block.size)
        if self._mixing is not None:
            own = linear[-self._mixing.shape[0] :]  # it also counts the slack
            found.append(np.maximum(self._mixing @ np.concatenate(found), own))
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
                quantity, doses = self._inputs(block, dose, slice(scenario, scenario + 1), at)
                lines = [self.parts.index(name) for name in quantity.parts]
                scales = np.take(self.scales, lines)
                hessians = np.array(quantity.curvatures(doses))[:, :, 0] * (slopes[at] / block.size)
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
            slopes=self._gradient(dose, inner.slopes),
            squares=quantities.rows(dose, inner.squares),
            outers=[
                Outer(mix, [self._gradient(dose, vector) for vector in vectors])
                for mix, vectors in inner.outers
            ],
        )
        if reach is not None:
            on_blocks = quantities.unmixed(dose, inner.slopes)[0]
            local.squares += quantities.own_curvature(dose, dense(on_blocks, seen.shape))
        return local

    def _gradient(self, dose: Floats, slopes: Sequence[Patch]) -> list[Patch]:
        on_blocks, on_slack = self.quantities.unmixed(dose, slopes)
        return [*self.quantities.rows(dose, on_blocks), *on_slack]

    def tighten(self, dose: Floats) -> None:
        self.term.tighten(self.quantities.seen(dose))

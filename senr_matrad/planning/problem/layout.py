"""Which doses a problem reads, and where each lies in the one flat array that solvers see.

Doses under errors are kept only for the voxels that need them, in blocks of (scenarios, voxels).
The array has all blocks of the first linear part, then those of the next, and then any slacks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import SenrError
from ...influence.operator import Influence
from ...influence.pieces import Piece
from ...model.case import Case
from ...model.correction import Correction
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.grid import Grid
from ...runtime.arrays import Floats, Ints
from ...terms.quantities import QuantityMap
from ...terms.slots import Slots
from .phases import sites_of


class ScenarioDoses(NamedTuple):
    """One phase's doses: how to make the parts of some names at some voxels, and their weights.

    Further doses, such as sensitivities, may follow those under the `errors`, and have no weight.
    """

    pieces: Callable[[Ints, Sequence[str]], Sequence[Sequence[Piece]]]
    weights: Sequence[float]
    errors: ErrorSet


@dataclass(frozen=True, eq=False)
class Block:
    """The doses of some sorted voxels in one phase. `pieces` has those of each part."""

    phase: int
    voxels: Ints
    errors: ErrorSet
    pieces: Sequence[Sequence[Piece]]

    @classmethod
    def of(cls, phase: int, voxels: Ints, doses: ScenarioDoses, parts: Sequence[str]) -> "Block":
        return cls(phase, voxels, doses.errors, doses.pieces(voxels, parts))

    @property
    def lines(self) -> int:
        return self.pieces[0][0].unmoved.size


@dataclass(frozen=True, eq=False)
class Layout:
    case: Case
    blocks: Sequence[Block]

    @cached_property
    def sites(self) -> Ints:
        """That of each dose of one part."""
        return np.concatenate(
            [np.tile(sites_of(self.case, b.phase, b.voxels), b.lines) for b in self.blocks]
        )

    def whole(self, block: Block) -> Slots:
        """All doses of a block, and any further ones."""
        before = self.blocks[: self.blocks.index(block)]
        first = sum(each.lines * each.voxels.size for each in before)
        return Slots.of_block(first, block.lines, block.voxels.size)

    def slots(self, block: Block, voxels: Ints) -> Slots:
        """Some of a block's voxels, under its errors."""
        columns, lines = self.whole(block)
        return Slots(columns[block.voxels.searchsorted(voxels)], lines[: len(block.errors)])

    def nominal(self, phase: int, voxels: Ints) -> Slots:
        """With no error, from whichever block has each voxel."""
        columns = np.empty(self.case.grid.size, np.int64)
        for block in reversed(self.blocks):
            if block.phase == phase and block.errors[:1] == NOMINAL:
                columns[block.voxels] = self.whole(block).columns
        return Slots(columns[voxels])

    def influence(self, quantities: QuantityMap, slacks: int = 0) -> Influence:
        blocks = [
            [piece.times(scale) for piece in block.pieces[part]]
            for part, scale in enumerate(quantities.scales)
            for block in self.blocks
        ]
        return Influence(blocks, slacks)

    def places(self, quantities: QuantityMap, slacks: int = 0) -> Ints:
        """See `Program`."""
        places = _z_order(self.case.grid)[self.sites % self.case.grid.size]
        return np.pad(np.tile(places, len(quantities.parts)), (0, slacks))

    def offset(self, quantities: QuantityMap, slacks: int = 0) -> Floats | None:
        """The case's correction, in each dose."""
        case = self.case
        if case.correction is None:
            return None
        if case.phases or not quantities.is_identity:
            raise SenrError(
                "A refined dose corrects the physical dose of one CT phase, so it cannot be "
                "planned with a biological quantity, LET or several phases. Plan without refining.",
                "unsupported",
            )
        offset, correction = np.zeros(self.sites.size + slacks), Correction(case, case.correction)
        for block in self.blocks:
            slots = self.slots(block, block.voxels)
            offset[slots.flat] = correction.under(block.voxels, block.errors)
        return offset


def _z_order(grid: Grid) -> Ints:
    """Each voxel's place on a Z-order curve. An axis that has run out of bits takes no more."""
    keys, place = [np.zeros(size, np.int64) for size in grid.shape], 0
    for bit in range(max(grid.shape).bit_length()):
        for key in (key for key in keys if key.size > 1 << bit):
            key |= ((np.arange(key.size) >> bit) & 1) << place
            place += 1
    return np.add.outer(np.add.outer(keys[0], keys[1]), keys[2]).ravel()

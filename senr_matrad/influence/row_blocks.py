"""Sparse rows kept in short dense pieces, which is how Newton steps read them.

Spots that follow each other lie on one ray or the next, and reach much the same voxels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from ..runtime.lanes import LANES
from ..runtime.scratch import Scratch


class RowBlocks(NamedTuple):
    """Row i is made of the blocks from `starts[i]` to `starts[i + 1]`.

    Block p holds the `LANES` float32 numbers ``values[places[p]]``, for the columns from
    ``groups[p] * LANES`` on.
    """

    starts: Ints
    groups: Ints
    places: Ints
    values: Floats

    @classmethod
    def picking(cls, columns: Ints) -> "RowBlocks":
        """Rows that each hold a single 1, in these columns."""
        groups, lanes = np.divmod(columns, LANES)
        places, values = np.arange(columns.size, dtype=np.uint32), np.eye(LANES, dtype=np.float32)
        return cls(np.arange(columns.size + 1), groups.astype(np.uint32), places, values[lanes])


# Two matrices whose product is some rows of dose.
Factors = tuple[sparse.csr_array, RowBlocks]


def summed(products: Sequence[Factors]) -> Factors:
    """The factors of a sum of products."""
    if len(products) == 1:
        return products[0]
    lefts, rights = zip(*products, strict=True)
    firsts = np.cumsum([0, *(right.places.size for right in rights)])
    values = Scratch().empty("values", (firsts[-1], LANES), np.float32)
    starts = [np.zeros(1, np.int64)]
    for right, first in zip(rights, firsts, strict=False):
        right.values.take(right.places, 0, values[first : first + right.places.size], "clip")
        starts.append(right.starts[1:] + first)
    groups = np.concatenate([right.groups for right in rights])
    places = np.arange(firsts[-1], dtype=np.uint32)
    return sparse.hstack(lefts, format="csr"), RowBlocks(
        np.concatenate(starts), groups, places, values
    )

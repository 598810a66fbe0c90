"""The warps that planning uses."""

from collections.abc import Sequence

from ..model.case import Case
from ..runtime.arrays import Floats, Ints
from ..warp.field import Field
from ..warp.influence import WarpInfluence


def warp_of(
    case: Case,
    voxels: Ints,
    errors: Floats,
    moved: Ints | None = None,
    fields: Sequence[Field] | None = None,
    sampled: bool = False,
) -> WarpInfluence:
    """See `WarpInfluence`."""
    return WarpInfluence(case, voxels, errors, moved, sampled, fields)

"""The warps that planning uses."""

from collections.abc import Sequence

from ..model.case import Case
from ..runtime.arrays import Floats, Ints
from ..runtime.memo import fingerprint, remembered
from ..warp.field import Field, fields_of
from ..warp.influence import WarpInfluence


def warp_of(
    case: Case,
    voxels: Ints,
    errors: Floats,
    moved: Ints | None = None,
    fields: Sequence[Field] | None = None,
    sampled: bool = False,
) -> WarpInfluence:
    """See `WarpInfluence`. The last warp is kept for the next plan on the same matrix."""
    fields = fields_of(case, errors)
    inputs = (*fields, case.correction is None, fingerprint(voxels, errors, moved))
    name = "sampled warp" if sampled else "warp"
    warp = remembered(
        case.matrix,
        name,
        inputs,
        lambda: WarpInfluence(case, voxels, errors, moved, sampled, fields),
    )
    if not sampled:
        warp.warn(case)
    return warp.on(case.matrix)

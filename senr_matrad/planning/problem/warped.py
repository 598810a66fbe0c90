"""The warps that planning uses. Each is kept for the next plan on the same matrix."""

from ...model.case import Case
from ...runtime.arrays import Floats, Ints
from ...runtime.memo import fingerprint, remembered
from ...warp.ceiling import Ceiling
from ...warp.field import fields_of
from ...warp.influence import WarpInfluence


def warp_of(
    case: Case, voxels: Ints, errors: Floats, moved: Ints | None = None, sampled: bool = False
) -> WarpInfluence:
    """See `WarpInfluence`. Only the voxels that the last warp lacks are worked out."""
    inputs = (*fields_of(case, errors), case.correction is None, fingerprint(errors))
    name = "sampled warp" if sampled else "warp"
    last: list[WarpInfluence] = remembered(case.matrix, name, inputs, list)
    if not (last and last[0].covers(voxels, moved)):
        earlier = last.pop() if last else None
        last.append(WarpInfluence(case, voxels, errors, moved, sampled, earlier))
    if not sampled:
        last[0].warn(case)
    return last[0].on(case.matrix)


def ceiling_of(case: Case, voxels: Ints, errors: Floats) -> Ceiling:
    fields = fields_of(case, errors)
    inputs = (*fields, fingerprint(voxels, errors))
    return remembered(case.matrix, "ceiling", inputs, lambda: Ceiling(fields, voxels, errors))

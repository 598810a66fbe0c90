"""A goal as a sentence, so that users can check how their sheet was understood."""

from .criterion import Criterion
from .goal import Goal

_UNDER = {
    "nominal": "with no error",
    "worst": "with no error and under each error",
    "voxelwise": "for each voxel's worst dose under the errors",
}


def in_words(goal: Goal) -> str:
    criterion = goal.criterion
    if criterion.limit is None:
        aim = f"as {'low' if criterion.sign > 0 else 'high'} as possible"
    else:
        amount = _volume if criterion.kind in ("V", "CV") else _dose
        aim = f"at {'most' if criterion.sign > 0 else 'least'} "
        aim += amount(criterion.limit, criterion.unit)
    under = _UNDER.get(goal.under, f"in {goal.under} of treatments")
    ratio = f" (alpha/beta {criterion.alpha_beta_gy:g} Gy)" if criterion.alpha_beta_gy else ""
    verb = "must" if goal.mandatory else "should"
    return f"The {_metric(criterion)}{ratio} {verb} be {aim}, {under}."


def _metric(criterion: Criterion) -> str:
    at, unit, quantity = criterion.at, criterion.at_unit, criterion.quantity or "dose"
    dose, volume = _dose(at, unit), _volume(at, unit)
    above = f" (0 below {criterion.above_gy:g} Gy)" if criterion.above_gy else ""
    return {
        "D": f"lowest {quantity} in the hottest {volume}",
        "DC": f"highest {quantity} in the coldest {volume}",
        "V": f"volume that gets {dose} or more",
        "CV": f"volume that gets {dose} or less",
        "Mean": f"mean {quantity}",
        "Min": f"lowest {quantity}",
        "Max": f"highest {quantity}",
        "gEUD": f"generalised mean dose with exponent {at:g}",
        "CI": f"body's volume with {dose} or more, over the structure's volume,",
        "HI": "homogeneity index (D2% - D98%) / D50%",
    }[criterion.kind] + above


def _dose(size: float, unit: str) -> str:
    return f"{size:g}% of the prescription" if unit == "%" else f"{size:g} {unit}".strip()


def _volume(size: float, unit: str) -> str:
    return f"{size:g}% of the structure" if unit == "%" else f"{size:g} {unit}"

"""Plans on several cases share a report only if the cases are of one patient."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import SenrError, warn
from ..model.case import Case
from ..model.grid import Grid
from ..model.quantity import Quantity
from ..model.structures import contour_mask
from .metrics import Volume

_SAME_MM = 1e-3


def as_same_patient(first: Case, other: Case, names: tuple[str, str]) -> Case:
    """`other` with the structures of `first`. `names` are those of a plan on each case.

    Another CT or other contours are refused. Helper structures often differ between arrangements
    of beams, so one that only a single case has is no reason to refuse.
    """
    _require_same_ct(first, other, names)
    ours, theirs = _drawn(first), _drawn(other)
    cure = "Calculate both with the same cst."
    for k in range(first.n_phases):
        one, two = first.all_phases[k], other.all_phases[k]
        for key, place in ours.items():
            if key in theirs:
                if not np.array_equal(np.sort(one.voxels[place]), np.sort(two.voxels[theirs[key]])):
                    raise _refusal(names, f"different contours of {key[0]!r}", cure)
            elif not contour_mask(other.in_phase(k))[one.voxels[place]].all():
                found = f"different structures, and the second has no dose in all of {key[0]!r}"
                raise _refusal(names, found, cure)
    if first.fractions != other.fractions:
        warn(
            f"{_both(names)} have {first.fractions:g} and {other.fractions:g} fractions. Total "
            "doses are compared as they are, and only goals in EQD2 allow for a fraction's size."
        )
    if odd := sorted({key[0] for key in ours.keys() ^ theirs.keys()}):
        warn(
            f"{_both(names)} differ in the structures {', '.join(map(repr, odd))}. All plans are "
            "scored on those of the first."
        )
    if list(ours.items()) == list(theirs.items()):
        return other
    structures = [
        other.structures[theirs[key]] if key in theirs else first.structures[place]
        for key, place in ours.items()
    ]
    phases = [
        replace(two, voxels=[one.voxels[place] for place in ours.values()])
        for one, two in zip(first.phases, other.phases, strict=True)
    ]
    return replace(other, structures=structures, phases=phases)


def _require_same_ct(first: Case, other: Case, names: tuple[str, str]) -> None:
    cure = "Calculate both on the same ct."
    if first.n_phases != other.n_phases:
        raise _refusal(names, f"{first.n_phases} and {other.n_phases} CT phases", cure)
    if not _same_grid(first.ct_grid, other.ct_grid):
        raise _refusal(names, "CTs on different grids", cure)
    for one, two in zip(first.all_phases, other.all_phases, strict=True):
        if one.ct_hu is not None and two.ct_hu is not None:
            if not np.array_equal(one.ct_hu, two.ct_hu):
                raise _refusal(names, "different CT numbers", cure)
        elif _drawn(first).keys() == _drawn(other).keys():
            warn(f"{_both(names)} are compared by their contours alone, since one has no CT.")
        else:
            raise _refusal(names, "different structures, and one has no CT", "Save ct with both.")


def shared_volumes(by_case: Sequence[Sequence[Sequence[Volume]]]) -> list[list[list[Volume]]]:
    """For each case and phase, the volumes that are drawn on every CT, in the first one's order."""
    shared = set.intersection(*({volume.name for volume in phases[0]} for phases in by_case))
    for volume in (volume for phases in by_case for volume in phases[0]):
        if volume.prescription_gy is not None and volume.name not in shared:
            raise SenrError(
                f"The target {volume.name!r} is not drawn on both CTs. Draw it, or give its name "
                "on the repeat CT with --repeat-structure OLD=NEW.",
                "noTarget",
            )
    order = [volume.name for volume in by_case[0][0] if volume.name in shared]

    def in_order(volumes: Sequence[Volume]) -> list[Volume]:
        by_name = {volume.name: volume for volume in volumes}
        return [by_name[name] for name in order]

    return [list(map(in_order, phases)) for phases in by_case]


def require_same_prescriptions(
    first: Sequence[Volume], other: Sequence[Volume], names: tuple[str, str]
) -> None:
    ours, theirs = ({v.name: v.prescription_gy or 0 for v in each} for each in (first, other))
    for name in ours | theirs:
        doses_gy = ours.get(name, 0), theirs.get(name, 0)
        if not np.isclose(*doses_gy):
            found = "different prescriptions for {!r}, {:g} and {:g} Gy"
            cure = "Give both the same objectives, or give goals with the column prescription."
            raise _refusal(names, found.format(name, *doses_gy), cure)


def require_same_rbe(first: Quantity, other: Quantity, names: tuple[str, str]) -> None:
    """One page has one kind of dose."""
    words = [f"{each.rbe:g}" if each.is_linear else "variable" for each in (first, other)]
    if words[0] != words[1]:
        cure = "Calculate both with the same pln.bioModel, or score both with one rbe_model."
        raise _refusal(names, f"different RBEs, {words[0]} and {words[1]}", cure)


def _drawn(case: Case) -> dict[tuple[str, str, int], int]:
    """The places of the drawn structures, by name, kind and their count among namesakes."""
    found, seen = dict[tuple[str, str, int], int](), Counter[str]()
    for place, each in enumerate(case.structures):
        if each.derived_from is None:
            seen[each.name] += 1
            found[each.name, each.kind, seen[each.name]] = place
    return found


def _same_grid(first: Grid, other: Grid) -> bool:
    return (first.shape, first.axes) == (other.shape, other.axes) and all(
        np.allclose(first.centres_mm(axis), other.centres_mm(axis), 0, _SAME_MM) for axis in "xyz"
    )


def _both(names: tuple[str, str]) -> str:
    return f"The cases of the plans {names[0]!r} and {names[1]!r}"


def _refusal(names: tuple[str, str], found: str, cure: str) -> SenrError:
    return SenrError(
        f"{_both(names)} have {found}, so they cannot share a report. {cure} Or evaluate each "
        "by itself.",
        "mismatch",
    )

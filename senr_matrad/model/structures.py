"""From contours as drawn to the dose-grid voxels that are optimised."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import warn
from ..runtime.arrays import Bools, Ints
from .case import Case, Structure
from .grid import Grid
from .objectives import EUD, MeanDose, MinDVH, MinMaxDVH, SquaredDeviation, SquaredUnderdosing
from .resample import nearest, nearest_voxels

_BODY_NAMES = re.compile(
    r"(?i)(body|external|skin|patient|outline|(outer|body|patient|external)[ _]?(contour|outline))"
    r"[ _]?\d?"
)
_LARGE_ORGANS = re.compile("(?i)lung|liver|brain|bowel|breast")
_SUPPORTS = re.compile(r"(?i)couch|(?<![a-z])(table|tisch|support|rails?(?![a-z]))|board|headrest")
_FRAMES = re.compile(r"(?i)(?<![a-z])(ct|dose|calc)?(box|fov|grid|air)(?![a-z])")
_BODY_SHARE = 0.9  # of all contoured voxels


class Contoured(Protocol):
    """A `Case` or a `Patient`."""

    @property
    def ct_grid(self) -> Grid: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def structures(self) -> Sequence[Structure]: ...


def contour_mask(case: Contoured) -> Bools:
    """The union of all contours, flat on the CT grid: matRad calculates dose only there."""
    mask = np.zeros(case.ct_grid.size, bool)
    for structure in case.structures:
        mask[structure.voxels] = True
    return mask


def contoured(case: Contoured) -> Bools:
    """The same, flat on the dose grid."""
    return nearest(contour_mask(case), case.ct_grid, case.grid).ravel()


def interior(case: Contoured) -> Bools:
    """Where a dose of zero is a result and not a voxel that was skipped, flat on the dose grid.

    matRad skips more than what lies outside the contours: in interpolating depths it can also
    lose voxels that touch the outside.
    """
    return nearest(eroded(contour_mask(case), case.ct_grid), case.ct_grid, case.grid).ravel()


def eroded(mask: Bools, grid: Grid) -> Bools:
    """The voxels of a flat mask whose neighbours, diagonal ones too, all belong to it."""
    cube = mask.reshape(grid.shape).copy()
    lines: Any = cube.any(axis=0)
    spans = [np.flatnonzero(lines.any(axis=k)) for k in (1, 0)]
    box = cube[:, *(slice(max(s[0] - 1, 0), s[-1] + 2) for s in spans if s.size)]
    for axis in range(3):
        after = np.moveaxis(box, axis, 0)
        pairs = after[1:] & after[:-1]
        after[1:] &= pairs
        after[:-1] &= pairs
    return cube.ravel()


def planning_voxels(case: Contoured, margin_mm: float = 0.0) -> list[Ints]:
    """Each structure's dose-grid voxels: grown, cut by overlap priorities, then resampled."""
    drawn = [structure.voxels for structure in case.structures]
    if margin_mm and isinstance(case, Case):
        drawn = _with_margin(case, margin_mm)
    # Each dose voxel takes one CT voxel's side, so priorities can be settled on the smaller grid.
    drawn = [nearest_voxels(voxels, case.ct_grid, case.grid) for voxels in drawn]
    winner = np.full(case.grid.size, np.inf, np.float32)
    ranks = np.unique([s.priority for s in case.structures], return_inverse=True)[1]
    for structure, voxels, rank in zip(case.structures, drawn, ranks, strict=True):
        if structure.objectives:
            winner[voxels] = np.minimum(winner[voxels], rank)
    return [voxels[winner[voxels] >= rank] for voxels, rank in zip(drawn, ranks, strict=True)]


def _with_margin(case: Case, margin_mm: float) -> list[Ints]:
    """Targets take in the voxels within the margin, as far as dose was calculated there."""
    allowed = contour_mask(case)
    dosed = np.zeros(case.grid.size, bool)
    if case.source is None:  # another engine may calculate outside the contours
        dosed[case.matrix.indices] = True
        allowed |= nearest(dosed, case.grid, case.ct_grid).ravel()
    drawn, added = [], 0
    for structure in case.structures:
        voxels = structure.voxels
        if structure.kind == "target" and structure.objectives and voxels.size:
            wider = grown(voxels, case.ct_grid, margin_mm)
            voxels = wider[allowed[wider]]
            added += voxels.size > np.unique(structure.voxels).size
        drawn.append(voxels)
    if not added:
        warn(
            f"A margin of {margin_mm:g} mm adds no voxel to any target, because no dose is "
            "calculated around them. Draw the body outline."
        )
    return drawn


def grown(voxels: Ints, grid: Grid, margin_mm: float) -> Ints:
    """The voxels whose centre lies within the margin of one of `voxels`.

    Along an axis whose voxels are further apart than that, the margin is one voxel.
    """
    mask = np.zeros(grid.size, bool)
    mask[voxels] = True
    return np.flatnonzero(within(mask, grid, margin_mm))


def within(mask: Bools, grid: Grid, margin_mm: float) -> Bools:
    """The same for a flat mask. Only the box in which voxels can be added is worked on."""
    cube, most = mask.reshape(grid.shape), margin_mm * (1 + 1e-6)
    if not margin_mm or cube.all() or not cube.any():
        return mask
    sides_mm = np.minimum(grid.spacing_mm, margin_mm)
    reach = np.minimum(most // sides_mm, grid.shape).astype(int)
    box = []
    for axis, steps in enumerate(reach):
        across = tuple({0, 1, 2} - {axis})
        inside, outside = (np.flatnonzero(s) for s in (cube.any(across), ~cube.all(across)))
        low, high = max(inside[0], outside[0]), min(inside[-1], outside[-1])
        box.append(slice(max(low - steps, 0), high + steps + 1))
    squared: Any = np.where(cube[tuple(box)], np.float32(0), np.float32(np.inf))
    for axis, side in enumerate(sides_mm.tolist()):  # squared distances add up axis by axis
        before = np.moveaxis(squared.copy(), axis, 0)
        after = np.moveaxis(squared, axis, 0)
        for step in range(1, reach[axis] + 1):
            np.minimum(after[step:], before[:-step] + (step * side) ** 2, out=after[step:])
            np.minimum(after[:-step], before[step:] + (step * side) ** 2, out=after[:-step])
    wider = cube.copy()
    wider[tuple(box)] = squared <= most**2
    return wider.ravel()


def prescription_gy(structure: Structure) -> float:
    """The dose that a target's objectives and constraints ask for, or 0 if they ask for none."""
    on_dose = [function for function in structure.objectives if function.quantity is None]
    functions = [getattr(function, "objective", function) for function in on_dose]
    functions = [function for function in functions if getattr(function, "penalty", 1) > 0]
    by_preference = (
        [g.dose_gy for g in functions if isinstance(g, SquaredDeviation)],
        [g.dose_gy for g in functions if isinstance(g, SquaredUnderdosing | MinDVH)],
        [g.dose_gy for g in functions if isinstance(g, EUD | MeanDose)],
        [g.dose_gy for g in functions if isinstance(g, MinMaxDVH) and g.min_percent > 0],
        [getattr(g, "min_gy", 0.0) for g in functions],
    )
    return next((float(max(doses)) for doses in by_preference if max(doses, default=0) > 0), 0.0)


def is_support(structure: Structure) -> bool:
    """Whether it is named as the couch, or as something else that the patient lies on."""
    return structure.kind != "target" and bool(_SUPPORTS.search(structure.name))


def is_anatomy(structure: Structure) -> bool:
    """Whether it is part of the patient, unlike a support or a box around the CT."""
    is_frame = structure.kind != "target" and _FRAMES.search(structure.name)
    return not (is_frame or is_support(structure))


def is_body(case: Contoured, structure: Structure) -> bool:
    """Whether a structure is the body outline, which many a cst lists as an organ.

    Its type says so, or else its name. Failing both, it is guessed from its size, with a warning.
    """
    drawn = [each for each in case.structures if each.derived_from is None and each.voxels.size]
    if structure.kind == "external" or any(each.kind == "external" for each in drawn):
        return structure.kind == "external"
    drawn = list(filter(is_anatomy, drawn))
    if structure not in (organs := _organs_by_size(drawn)):
        return False
    if named := named_body(drawn):
        return structure is named
    if structure is not organs[0] or _LARGE_ORGANS.search(structure.name):
        return False
    inside = np.zeros(case.ct_grid.size, bool)
    for each in drawn:
        inside[each.voxels] = True
    if structure.voxels.size < _BODY_SHARE * np.count_nonzero(inside):
        return False
    warn(
        f"{structure.name!r} is taken to be the body outline, because it holds nearly all that is "
        "contoured. To settle it, name the outline BODY or give it the type EXTERNAL."
    )
    return True


def named_body(structures: Sequence[Structure]) -> Structure | None:
    """The one whose name says that it is the body outline."""
    drawn = [each for each in structures if each.voxels.size and is_anatomy(each)]
    organs = _organs_by_size(drawn)
    for named in (each for each in organs if _BODY_NAMES.fullmatch(each.name.strip())):
        # A "Skin" may also be a thin rind, which is small and holds no target.
        if 2 * named.voxels.size > organs[0].voxels.size or _holds_a_target(named, drawn):
            return named
    return None


def _organs_by_size(drawn: Sequence[Structure]) -> list[Structure]:
    return sorted((each for each in drawn if each.kind != "target"), key=lambda s: -s.voxels.size)


def _holds_a_target(structure: Structure, drawn: Sequence[Structure]) -> bool:
    targets = (each.voxels for each in drawn if each.kind == "target")
    return any(np.isin(voxels, structure.voxels).mean() >= _BODY_SHARE for voxels in targets)

"""Each voxel's photon alpha and beta: dij's, which must be those of cst, or else cst's own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import SenrError, doubt, warn
from ...matfile.values import cells, is_empty, numbers
from ...model.case import Case, Structure
from ...model.structures import planning_voxels, prescription_gy
from ...runtime.arrays import Floats, Ints, united

_MOST_GY = 5.0  # a fraction; above it matRad refuses to optimise a biological quantity


def tissues_of(dij: Mapping[str, Any], phase: int, anatomy: Case, quantity: str) -> dict[str, Any]:
    """The keywords alpha_x and beta_x of one phase, whose structures `anatomy` has.

    A plan on dose alone needs neither, so for it nothing is refused, and both may be missing.
    """
    structures, needed = anatomy.structures, quantity != "dose"
    try:
        alpha, beta = (_saved(dij, name, phase, anatomy.grid.size) for name in ("ax", "bx"))
    except SenrError:
        if needed:
            raise
        alpha = beta = None
    if alpha is not None and beta is not None:
        if needed:
            voxels = planning_voxels(anatomy)
            _require_same((alpha, beta), structures, voxels)
            _warn_of_no_tissue(quantity, beta, structures, voxels)
        return {"alpha_x": alpha, "beta_x": beta}
    if lacking := [s for s in structures if s.alpha_x is None and s.voxels.size]:
        if not needed:
            return {}
        _refuse(lacking[0])
    pairs = {(s.alpha_x, s.beta_x) for s in structures if s.voxels.size}
    if len(pairs) == 1:
        return dict(zip(("alpha_x", "beta_x"), pairs.pop(), strict=True))
    maps = np.zeros((2, anatomy.grid.size))  # as in matRad, the later row wins an overlap
    for structure, own in zip(structures, planning_voxels(anatomy), strict=True):
        maps[:, own] = [[structure.alpha_x or 0], [structure.beta_x or 0]]
    return {"alpha_x": maps[0], "beta_x": maps[1]}


def require_tissues(structures: Sequence[Structure], quantity: str, fractions: float) -> None:
    """What a biological quantity asks of the structures with objectives."""
    for structure in structures if quantity != "dose" else ():
        if structure.objectives and structure.alpha_x is None:
            _refuse(structure)
        if structure.kind == "target" and prescription_gy(structure) > _MOST_GY * fractions:
            warn(
                f"{structure.name!r} asks for over {_MOST_GY:g} Gy a fraction. matRad refuses that "
                f"for {quantity}, as outside the range of its base data. Check pln.numOfFractions."
            )


def warn_of_moving_outline(drawn: Sequence[Sequence[Structure]]) -> None:
    """Warn if the outlines differ, for phases whose variable RBE matRad calculated at once."""
    if len(drawn) < 2 or len({(s.alpha_x, s.beta_x) for s in drawn[0]}) < 2:
        return
    first, *others = (united([s.voxels for s in phase]) for phase in drawn)
    if not all(np.array_equal(first, other) for other in others):
        doubt(
            "The contours cover other voxels in some CT phases than in others. matRad 3.2.2 then "
            "calculates a variable RBE with the wrong tissue in some voxels. For the right "
            "matrices, use senr_exportCase or `senr-matrad dose`."
        )


def _refuse(structure: Structure) -> None:
    raise SenrError(
        f"{structure.name!r} has no valid alphaX and betaX, which a biological quantity needs. Set "
        "them in the fifth column of cst, such as 0.1 and 0.05."
    )


def _saved(dij: Mapping[str, Any], name: str, phase: int, size: int) -> Floats | None:
    """matRad 3 has a cell for each phase, matRad 2.10 one column, and matRad 2.1 none."""
    stored = cells(dij.get(name))
    if phase >= len(stored) or is_empty(stored[phase]):
        return None
    values = numbers(stored[phase], f"dij.{name}")
    if values.size != size or not 0 <= values.min() <= values.max() < np.inf:
        raise SenrError(
            f"dij.{name} is not a number from 0 for each dose voxel. Calculate dij again.",
            "mismatch",
        )
    return values


def _require_same(
    saved: tuple[Floats, Floats], structures: Sequence[Structure], voxels: Sequence[Ints]
) -> None:
    seen = saved[1] == 0
    for structure, own in reversed(list(zip(structures, voxels, strict=True))):
        if structure.kind not in ("target", "oar"):  # matRad gives the others no tissue
            continue
        own = own[~seen[own]]
        seen[own] = True
        pairs = zip(saved, (structure.alpha_x, structure.beta_x), strict=True)
        if any(new is not None and not np.allclose(old[own], new, 1e-6, 0) for old, new in pairs):
            raise SenrError(
                f"dij was calculated with another alphaX or betaX than {structure.name!r} has in "
                "cst, or with other contours or overlap priorities. Calculate dij again.",
                "mismatch",
            )


def _warn_of_no_tissue(
    quantity: str, beta: Floats, structures: Sequence[Structure], voxels: Sequence[Ints]
) -> None:
    for structure, own in zip(structures, voxels, strict=True):
        counts = structure.objectives and structure.kind != "ignored" and quantity != "effect"
        if counts and (missing := np.count_nonzero(beta[own] == 0)):
            doubt(
                f"dij has no tissue in {missing} of the {own.size} voxels of {structure.name!r}. "
                f"As in matRad their {quantity} is 0, whatever their dose. Give the structure the "
                "type OAR or TARGET and a betaX above 0, and calculate dij again."
            )

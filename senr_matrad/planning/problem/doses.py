"""The doses that objectives see: those of calculated matrices, or of the warp."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ...doses.choice import why_estimated
from ...doses.scenario_matrices import trusted_matrices
from ...errors import muted, warn
from ...influence.pieces import Piece
from ...model.case import Case, Scenario
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.quantity import ALPHA
from ...runtime.arrays import Ints
from .layout import ScenarioDoses
from .regions import Scope


def as_in_matrad(
    case: Case, scope: Scope, extra: Callable[[Case], Sequence[sparse.csc_array]] = lambda own: ()
) -> dict[int, ScenarioDoses]:
    """By phase: the nominal dose, and the scenarios' too if an objective has a robustness."""
    robust = [r for r in scope.regions if any(f.robustness != "none" for f in r.functions)]
    if robust and not case.scenarios and len(case.optimized_phases) == 1:
        warn(
            f"Objectives of {', '.join(repr(r.structure.name) for r in robust)} ask for "
            "robustness, but the case has no error scenarios, so as in matRad they see the nominal "
            "dose alone. Calculate scenarios, or use method 'wc-warp'."
        )
    return {
        k: calculated(own, own.scenarios if robust else (), extra(own))
        for k, own in case.optimized.items()
    }


def calculated(
    case: Case,
    scenarios: Sequence[Scenario],
    extra: Sequence[sparse.csc_array] = (),
    beam: int | None = None,
) -> ScenarioDoses:
    """One phase's nominal matrices and those of `scenarios`; `extra` ones join the first part.

    With `beam`, they are the doses of that beam alone.
    """

    def pieces(voxels: Ints, names: Sequence[str]) -> list[list[Piece]]:
        spots = None if beam is None else case.beams[beam].spots
        lines, found = np.eye(1 + len(scenarios) + len(extra), dtype=bool), []
        for k, name in enumerate(names):
            matrices = [*trusted_matrices(case, scenarios, name), *(() if k else extra)]
            found.append([Piece(m, spots, voxels, lines[i]) for i, m in enumerate(matrices)])
        return found

    weights = [case.nominal_weight, *(each.weight for each in scenarios)]
    return ScenarioDoses(pieces, weights, NOMINAL + ErrorSet.of(s.error for s in scenarios))


def warped(case: Case, errors: ErrorSet, sampled: bool = False) -> ScenarioDoses:
    """One phase's nominal matrices under `errors`; see `Warping`."""

    def pieces(voxels: Ints, names: Sequence[str]) -> list[list[Piece]]:
        from ...warp.tissues import Tissues, tissues_differ
        from ...warp.warping import warp_of  # slow to load, and most methods do without it

        with muted() as doubts:
            warp = warp_of(case, voxels, errors, sampled)
        if doubts and why_estimated(case, names, case.correction is not None):
            for doubt in doubts:  # where doses can be calculated, no verdict rests on the warp
                warn(doubt)
        if ALPHA in names and tissues_differ(case):
            tissues = Tissues(case)
            return [tissues.warped(warp, name) for name in names]
        return [warp.of(case.part(name)) for name in names]

    count = len(errors) + 1
    return ScenarioDoses(pieces, [1 / count] * count, NOMINAL + errors)

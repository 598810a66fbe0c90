"""Biological parts in a form that may be warped.

Alpha x dose jumps where the tissue changes, and that jump stays with the anatomy while an error
moves the beam. So the tissue is taken out before the warp, and each voxel's own is put back after
it. What is warped is the dose, what the ions add to the photons' alpha in units of the photons'
beta, and the ratio of sqrt(beta) to the photons'. In Wedenberg's model those do not depend on the
tissue at all, and in the other proton models hardly. For carbon they differ by up to a quarter
in the Bragg peak, between matRad's two tissues.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..errors import warn
from ..influence.pieces import Piece
from ..model.case import Case
from ..model.quantity import ALPHA, DOSE, SQRT_BETA
from ..runtime.arrays import Floats, Ints
from .warping import Warping


def tissues_differ(case: Case) -> bool:
    """Among the voxels that have a tissue."""
    if case.alpha_x is None or case.beta_x is None:
        return False
    known = case.beta_x > 0
    return bool(known.any() and (np.ptp(case.alpha_x[known]) or np.ptp(case.beta_x[known])))


class Tissues:
    """For a case whose tissues differ. Taking them out and putting them back is linear."""

    def __init__(self, case: Case) -> None:
        assert case.alpha_x is not None and case.beta_x is not None
        self._case, self._alpha, self._beta = case, case.alpha_x, case.beta_x
        self._known = self._beta > 0
        # This much dose is added to alpha's part, which keeps it from being negative.
        self._lift = np.max(self._alpha[self._known] / self._beta[self._known])
        if getattr(case.source, "radiation_mode", None) != "protons":
            warn(
                "The tissues differ in alpha or beta, so where two of them meet, the warp's RBE "
                "under errors is approximate for any ion but protons. Check it on scenarios."
            )

    def taken_out(self, name: str) -> sparse.csc_array:
        """The matrix to warp in place of a part's."""
        matrix = self._case.part(name)
        if name not in (ALPHA, SQRT_BETA):
            return matrix
        per_beta = np.divide(1, self._beta, np.zeros(self._beta.size), where=self._known)
        if name == SQRT_BETA:
            return _rows_times(matrix, np.sqrt(per_beta))
        rest = _rows_times(self._case.matrix, self._lift - self._alpha * per_beta)
        return _rows_times(matrix, per_beta) + rest

    def warped(self, warp: Warping, name: str) -> list[Piece]:
        """A part under the errors of the dose's `warp`; `put_back` as pieces of an influence."""
        alpha, beta = self._alpha[warp.voxels], self._beta[warp.voxels]
        pieces = warp.of(self.taken_out(name))
        if name == ALPHA:
            of_dose = [each.times(alpha - self._lift * beta) for each in warp.of(self._case.matrix)]
            return of_dose + [each.times(beta) for each in pieces]
        return [each.times(np.sqrt(beta)) for each in pieces] if name == SQRT_BETA else pieces

    def put_back(self, warped: Mapping[str, Floats], voxels: Ints) -> dict[str, Floats]:
        """The true parts, from the warped ones and the warped dose; `voxels` are the last axis."""
        alpha, beta, dose = self._alpha[voxels], self._beta[voxels], warped[DOSE]
        return {
            **warped,
            ALPHA: np.maximum(alpha * dose + beta * (warped[ALPHA] - self._lift * dose), 0),
            SQRT_BETA: np.sqrt(beta) * warped[SQRT_BETA],
        }


def _rows_times(matrix: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    values = factors.astype(np.float32)[matrix.indices]
    values *= matrix.data
    return sparse.csc_array((values, matrix.indices, matrix.indptr), matrix.shape)

"""The warp as pieces of an influence, so that every solver and objective works on it."""

import numpy as np
from scipy import sparse

from ..influence.pieces import Piece
from ..influence.remap import Remap
from ..model.case import Case
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..runtime.arrays import Ints
from .field import fields_of
from .limits import warn_of_limits


class Warping:
    """Scenario 0 is the nominal dose at `voxels`, and scenario k that under `errors[k - 1]`.

    A scenario is the sum over beams of each beam's nominal dose, interpolated where the error takes
    each voxel. If the errors are those of a beam alone, so is scenario 0.

    For `sampled` errors, depths are not traced anew. An `earlier` warp that differs in its voxels
    alone hands over what it has for ours.
    """

    def __init__(
        self,
        case: Case,
        voxels: Ints,
        errors: ErrorSet,
        sampled: bool = False,
        earlier: "Warping | None" = None,
    ) -> None:
        alone = next((error.beam for error in errors if error.alone), None)
        self.voxels, self._errors = voxels, NOMINAL.of_beam(alone) + errors
        # Tracing again follows the noise of matRad's tracer, which an accurate engine lacks. A
        # correction cancels that noise only as it is with no error.
        retrace = not sampled and case.correction is None
        beams = {beam.spots[0]: k for k, beam in enumerate(case.beams) if beam.spots.size}
        fields = [f for f in fields_of(case, self._errors) if alone in (None, beams[f.spots[0]])]
        suffered = [
            ErrorSet.of(e.suffered_by(beams[field.spots[0]]) or Error() for e in self._errors)
            for field in fields
        ]
        self._unmoved, new = [each.is_nominal for each in suffered], voxels
        if earlier is not None:
            new = np.setdiff1d(voxels, earlier.voxels, assume_unique=True)
            shared = np.isin(earlier.voxels, voxels, assume_unique=True)
            places = np.where(shared, voxels.searchsorted(earlier.voxels), -1)
        self._spots = [field.spots for field in fields]
        self._remaps: list[Remap] = []
        for k, field in enumerate(fields):
            remap = field.remap(new, suffered[k], retrace)
            if earlier is not None:
                remap = remap.renumbered(voxels.searchsorted(new), voxels.size)
                remap = earlier._remaps[k].renumbered(places, voxels.size).joined(remap)
            self._remaps.append(remap)

    def of(self, matrix: sparse.csc_array) -> list[Piece]:
        """The warp of the dose, or of another matrix of the same spots, such as LET times dose."""
        by_beam = zip(self._spots, self._unmoved, self._remaps, strict=True)
        pieces = [Piece(matrix, s, self.voxels, unmoved, remap) for s, unmoved, remap in by_beam]
        no_dose = Piece(matrix, self.voxels[:0], self.voxels, np.zeros(len(self._errors), bool))
        return pieces or [no_dose]

    def warn(self, case: Case) -> None:
        """Warn if the case or the errors go beyond what the warp is known to do well."""
        warn_of_limits(case, self.voxels, self._errors, [each.strays for each in self._remaps])


def warp_of(case: Case, voxels: Ints, errors: ErrorSet, sampled: bool = False) -> Warping:
    """A warp that is kept for the next plan. Only voxels that the last one lacks are worked out."""

    def extended(last: Warping | None) -> Warping:
        if last is not None and np.array_equal(last.voxels, voxels):
            return last
        return Warping(case, voxels, errors, sampled, last)

    inputs = fields_of(case, errors), case.correction is None, errors
    kind = sampled, [(error.beam, error.alone) for error in errors[:1]]  # a plan may need several
    warp = case.derived.update(f"warp {kind}", inputs, extended)
    if not sampled:
        warp.warn(case)
    return warp

"""The warp as an influence, so that every solver and objective works on it."""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..influence.row_blocks import Factors
from ..influence.stack import Stack
from ..model.case import Case
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from .field import fields_of
from .limits import warn_of_limits
from .remap import Remap

# Newton steps do without the weights below this share of a row's largest, which are most of them.
FAINT = 0.1


class WarpInfluence:
    """Scenario 0 is the nominal dose at `voxels`, and scenario k that under `errors[k - 1]`.

    A scenario is the sum over beams of each beam's nominal dose, interpolated where the error takes
    each voxel. If the errors are those of a beam alone, so is scenario 0.

    If `moved` is given, the other voxels get no dose under the errors. For `sampled` errors, depths
    are not traced anew. An `earlier` warp that differs in its voxels alone hands over what it has
    for ours.
    """

    def __init__(
        self,
        case: Case,
        voxels: Ints,
        errors: ErrorSet,
        moved: Ints | None = None,
        sampled: bool = False,
        earlier: "WarpInfluence | None" = None,
    ) -> None:
        self._voxels, self._moved = voxels, voxels if moved is None else moved
        alone = next((error.beam for error in errors if error.alone), None)
        self._errors = errors = NOMINAL.of_beam(alone) + errors
        self.shape = (len(errors), voxels.size, case.n_spots)
        # Tracing again follows the noise of matRad's tracer, which an accurate engine lacks. A
        # correction cancels that noise only as it is with no error.
        retrace = not sampled and case.correction is None
        beams = {beam.spots[0]: k for k, beam in enumerate(case.beams) if beam.spots.size}
        fields = [each for each in fields_of(case, errors) if alone in (None, beams[each.spots[0]])]
        suffered = [
            ErrorSet.of(error.suffered_by(beams[field.spots[0]]) or Error() for error in errors)
            for field in fields
        ]
        self._unmoved, new = [each.is_nominal for each in suffered], self._moved
        if earlier is not None:
            new = np.setdiff1d(new, earlier._moved, assume_unique=True)
            shared = np.isin(earlier._voxels, self._moved, assume_unique=True)
            places = np.where(shared, voxels.searchsorted(earlier._voxels), -1)
        used = np.zeros(case.grid.size, bool)
        used[voxels] = True
        self._remaps: list[Remap] = []
        for k, field in enumerate(fields):
            remap = field.remap(new, suffered[k], retrace)
            if new.size < voxels.size:
                remap = remap.renumbered(voxels.searchsorted(new), voxels.size)
            if earlier is not None:
                old = earlier._remaps[k].renumbered(places, voxels.size)
                sources = earlier._read.astype(np.uint32)[old.sources]
                remap = replace(old, sources=sources).joined(remap)
            used[remap.sources] = True
            self._remaps.append(remap)
        place = np.cumsum(used, dtype=np.uint32) - np.uint32(1)
        for remap in self._remaps:
            remap.sources[:] = place[remap.sources]
        self._own = place[voxels].astype(np.int64)
        self._spots = [field.spots for field in fields]
        self._read: Ints = np.flatnonzero(used)
        self._beams = Stack([case.matrix] * len(fields), self._read, self._spots)

    def covers(self, voxels: Ints, moved: Ints | None) -> bool:
        """Whether it was made for just these."""
        moved = voxels if moved is None else moved
        return np.array_equal(voxels, self._voxels) and np.array_equal(moved, self._moved)

    def on(self, matrix: sparse.csc_array) -> "WarpInfluence":
        """The same warp of another matrix of the same spots, such as LET times dose."""
        other = copy.copy(self)
        other._beams = Stack([matrix] * len(self._spots), self._read, self._spots)
        return other

    def warn(self, case: Case) -> None:
        """Warn if the case or the errors go beyond what the warp is known to do well."""
        warn_of_limits(case, self._voxels, self._errors, [each.strays for each in self._remaps])

    def forward(self, weights: Floats) -> Floats:
        by_beam, dose = self._beams.forward(weights), np.zeros(self.shape[:2])
        for remap, unmoved, values in zip(self._remaps, self._unmoved, by_beam, strict=True):
            dose[unmoved] += values[self._own]
            remap.add_to(dose.reshape(-1), values)
        return dose

    def adjoint(self, slopes: Floats, spots: Ints | None = None) -> Floats:
        by_beam = np.zeros(self._beams.shape[:2])
        if any(line.any() for line in slopes[1:]):  # a nominal mean has none under errors
            flat = np.ascontiguousarray(slopes, float).reshape(-1)
            by_beam[:] = [remap.transposed(flat, by_beam.shape[1]) for remap in self._remaps]
        for values, unmoved in zip(by_beam, self._unmoved, strict=True):
            values[self._own] += slopes[unmoved].sum(axis=0)
        return self._beams.adjoint(by_beam, spots)

    def rows(self, combination: sparse.csr_array, spots: Ints) -> Factors:
        return self._beams.rows(self._on_beams(combination), spots)

    def _on_beams(self, combination: sparse.csr_array) -> sparse.csr_array:
        """A combination of our doses, as one of the beams' nominal doses."""
        scenario, voxel = np.divmod(combination.indices, self.shape[1])
        unmoved = [np.where(each[scenario], self._own[voxel], -1) for each in self._unmoved]
        entries = [r.entries_of(combination.indices, combination.shape[1]) for r in self._remaps]
        starts, size = combination.indptr.astype(np.int64), self._beams.shape[1]

        def part(first: int, stop: int) -> sparse.csr_array:
            by_beam = [
                r.combined(starts[first : stop + 1], combination.data, its, still, size, FAINT)
                for r, its, still in zip(self._remaps, entries, unmoved, strict=True)
            ]
            return sparse.hstack(by_beam, format="csr")

        return sparse.vstack(threads.run(part, threads.split(starts, least=5000)), format="csr")


def warp_of(
    case: Case, voxels: Ints, errors: ErrorSet, moved: Ints | None = None, sampled: bool = False
) -> WarpInfluence:
    """A warp that is kept for the next plan. Only voxels that the last one lacks are worked out."""

    def extended(last: WarpInfluence | None) -> WarpInfluence:
        if last is not None and last.covers(voxels, moved):
            return last
        return WarpInfluence(case, voxels, errors, moved, sampled, last)

    inputs = fields_of(case, errors), case.correction is None, errors
    kind = sampled, [(error.beam, error.alone) for error in errors[:1]]  # a plan may need several
    warp = case.derived.update(f"warp {kind}", inputs, extended)
    if not sampled:
        warp.warn(case)
    return warp.on(case.matrix)  # a copy, with work arrays of its own

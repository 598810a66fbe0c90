"""The dose of finished plans under any number of errors."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..runtime.arrays import Bools, Floats, Ints
from .field import beam_dose, farthest, fields_of
from .limits import warn_of_limits
from .treatments import MOST_NODES

__all__ = ["Estimator", "farthest"]

# Voxels times errors. Errors that go together share most of the work, so voxels are cut finer.
_HELD, _BATCH = 5_000_000, 1_000_000


class Estimator:
    """For `weights` of shape (plans, spots), under errors no larger than those in `errors`.

    Plans that are `corrected` by an accurate engine do not follow the noise of matRad's tracer.
    With several `matrices`, such as dose and LET times dose, each plan counts once for each of
    them: first all plans on the first matrix, then all on the second.
    """

    def __init__(
        self,
        case: Case,
        weights: Floats,
        errors: ErrorSet,
        corrected: Bools | None = None,
        matrices: Sequence[sparse.csc_array] | None = None,
    ) -> None:
        self._case = case
        matrices = matrices or [case.matrix]
        corrected = np.zeros(len(weights), bool) if corrected is None else corrected
        self._corrected = np.tile(corrected | (case.correction is not None), len(matrices))
        self._fields = fields_of(case, errors)
        self._nominal = [
            np.array([beam_dose(matrix, f.spots, plan) for matrix in matrices for plan in weights])
            for f in self._fields
        ]
        pairs = zip(self._fields, self._nominal, strict=True)
        self._wanted = [field.reading(np.asarray(doses.any(axis=0))) for field, doses in pairs]

    def doses(self, voxels: Ints, errors: ErrorSet, sampled: bool = False) -> Iterator[Floats]:
        """For each error, the dose per fraction at the sorted `voxels`, shape (plans, voxels).

        For `sampled` errors depths are not traced anew, and large ones raise no warning. More
        of them than any plan is made for are interpolated without weights, which is faster.
        """
        count = max(1, max(_HELD // self._corrected.size, _BATCH) // max(voxels.size, 1))
        for first in range(0, len(errors), count):
            batch, strays = errors[first : first + count], []
            out = np.zeros((self._corrected.size, len(batch), voxels.size))
            step = max(1, _BATCH // len(batch))
            for start in range(0, voxels.size, step):
                some, part = voxels[start : start + step], out[..., start : start + step]
                if sampled and len(errors) > MOST_NODES:
                    self._add_interpolated(some, batch, part)
                    continue
                for rows in self._add_as_planned(some, batch, sampled, part):
                    scenarios, places = np.divmod(rows.astype(np.int64), some.size)
                    strays.append(scenarios * voxels.size + start + places)
            if not sampled:
                warn_of_limits(self._case, voxels, batch, strays)
            if (still := batch.is_nominal).any():
                out[:, still] = np.sum([doses[:, None, voxels] for doses in self._nominal], axis=0)
            yield from np.maximum(out, 0, out=out).swapaxes(0, 1)

    def _add_interpolated(self, voxels: Ints, errors: ErrorSet, out: Floats) -> None:
        for field, doses, wanted in zip(self._fields, self._nominal, self._wanted, strict=True):
            places, values = field.interpolated(doses, voxels, errors, wanted)
            out[..., places if places.size < voxels.size else slice(None)] += values

    def _add_as_planned(
        self, voxels: Ints, errors: ErrorSet, sampled: bool, out: Floats
    ) -> list[Ints]:
        """With the rounded weights of planning, so that a goal's score is the planned one.

        Returns each beam's `strays`.
        """
        traced, strays = [not (sampled or each) for each in self._corrected], []
        sums = np.zeros(out.shape)
        for field, doses, wanted in zip(self._fields, self._nominal, self._wanted, strict=True):
            remaps = {each: field.remap(voxels, errors, each, wanted) for each in set(traced)}
            strays.append(remaps[traced[0]].strays)
            for own, dose, each in zip(sums, doses, traced, strict=True):
                remaps[each].add_to(own.reshape(-1), dose)
        out += sums
        return strays

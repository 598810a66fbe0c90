"""A quick guess, on the high side, of each voxel's highest dose under some errors."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from .field import Field, beam_dose, fields_of

_AROUND = 12  # samples; a point's dose lies between theirs, but for a peak's last few percent
_BATCH = 400_000  # voxels times errors


class Ceiling:
    """For sorted `voxels`. It keeps only each point's nearest sample: a twentieth of a warp."""

    def __init__(self, fields: Sequence[Field], voxels: Ints, errors: ErrorSet) -> None:
        self._fields, self._voxels, self._errors = fields, voxels, len(errors)
        self._batches = []
        count = max(_BATCH // len(errors), 1)
        for first in range(0, voxels.size, count):
            found = []
            for field in fields:
                places, _, anchors, _ = field.locate(voxels[first : first + count], errors, True)
                small = np.uint16 if anchors.max(initial=0) < 2**16 else np.uint32
                found.append((places.astype(np.int32), anchors.astype(small)))
            self._batches.append((slice(first, first + count), found))

    def of(self, matrix: sparse.csc_array, weights: Floats) -> Floats:
        """In the units of ``matrix @ weights``. The dose with no error counts too."""
        doses = [beam_dose(matrix, field.spots, weights) for field in self._fields]
        tops = [f.highest_near(dose, _AROUND) for f, dose in zip(self._fields, doses, strict=True)]
        out = np.sum([dose[self._voxels] for dose in doses], axis=0)
        for part, found in self._batches:
            sums = np.zeros((self._errors, out[part].size), np.float32)
            for (places, anchors), top in zip(found, tops, strict=True):
                _add(places, anchors, top, sums)
            np.maximum(out[part], sums.max(axis=0), out=out[part])
        return out


@kernel
def _add(places: Ints, anchors: Ints, values: Floats, sums: Floats) -> None:
    for e in range(anchors.shape[0]):
        for i in range(places.size):
            sums[e, np.uint32(places[i])] += values[anchors[e, i]]


def ceiling_of(case: Case, voxels: Ints, errors: ErrorSet) -> Ceiling:
    """A ceiling that is kept for the next plan."""
    inputs = fields_of(case, errors), voxels, errors
    return case.derived.get("ceiling", inputs, lambda: Ceiling(*inputs))

"""What a worst-case solve has learnt beside its weights, kept for plans that start from it.

Which errors are the worst ones in each voxel takes most of a solve to find, and changes little
with a penalty or a dose level. It only speeds a solve up: the optimum does not depend on it.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.memo import fingerprint, remembered
from ...terms.local import Sum, Term
from ...terms.robustness import VoxelWorst
from ..problem.formulate import Problem

_PLANS = 3  # that were last made or started from


class _Shares(NamedTuple):
    """The `state` of one `VoxelWorst`, with its voxels as sites."""

    sign: int
    sites: Ints
    softness: float
    shares: Floats


class Learnt(NamedTuple):
    """The smoothing of a problem's worst doses, and the working voxels."""

    terms: list[_Shares]
    taken: Ints

    @classmethod
    def of(cls, problem: Problem, taken: Ints) -> "Learnt":
        terms = [_Shares(term.sign, sites, *term.state()) for term, sites in _worst(problem)]
        return cls(terms, taken)

    def apply(self, problem: Problem) -> None:
        """Each term takes over from the one with which it shares most voxels."""
        for term, sites in _worst(problem):
            like = [
                t for t in self.terms if (t.sign, t.shares.shape[1]) == (term.sign, term.scenarios)
            ]
            common = [np.intersect1d(sites, t.sites, return_indices=True)[1:] for t in like]
            fits = [
                own.size / max(sites.size, t.sites.size)
                for (own, _), t in zip(common, like, strict=True)
            ]
            if max(fits, default=0) > 0.5:
                best = int(np.argmax(fits))
                own, theirs = common[best]
                term.resume(like[best].softness, own, like[best].shares[theirs])


def _worst(problem: Problem) -> Iterator[tuple[VoxelWorst, Ints]]:
    def within(term: Term) -> Iterator[VoxelWorst]:
        if isinstance(term, VoxelWorst):
            yield term
        for _, part in term.parts if isinstance(term, Sum) else ():
            yield from within(part)

    for term in within(problem.terms):
        if term.voxels.max(initial=0) < problem.voxels.size:  # not a further quantity, such as LET
            yield term, problem.voxels[term.voxels]


class EarlierPlans:
    """Those on one matrix, with the same `inputs`."""

    def __init__(self, matrix: object, inputs: Hashable) -> None:
        self._plans: dict[Hashable, Learnt] = remembered(matrix, "earlier plans", inputs, dict)

    def recall(self, weights: Floats) -> Learnt | None:
        if learnt := self._plans.get(fingerprint(weights)):
            self.keep(weights, learnt)
        return learnt

    def keep(self, weights: Floats, learnt: Learnt) -> None:
        self._plans.pop(key := fingerprint(weights), None)
        self._plans[key] = learnt
        if len(self._plans) > _PLANS:
            del self._plans[next(iter(self._plans))]

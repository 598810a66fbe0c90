"""What a worst-case solve has found beside its weights, for plans that start from it.

Which errors are the worst ones in each voxel takes most of a solve to find, and changes little
with a penalty or a dose level. It only speeds a solve up: the optimum does not depend on it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...terms.local import Sum, Term
from ...terms.robustness import VoxelWorst
from ..problem.formulate import Problem


class _Shares(NamedTuple):
    """The `state` of one `VoxelWorst`, with its voxels as sites."""

    sign: int
    sites: Ints
    softness: float
    shares: Floats


class WarmStart(NamedTuple):
    """The smoothing of a problem's worst doses, and the working voxels.

    `made_for` is the method and the errors, and `weights` the plan.
    """

    made_for: object
    weights: Floats
    terms: list[_Shares]
    taken: Ints

    @classmethod
    def of(cls, made_for: object, weights: Floats, problem: Problem, taken: Ints) -> "WarmStart":
        terms = [_Shares(term.sign, sites, *term.state()) for term, sites in _worst(problem)]
        return cls(made_for, weights.copy(), terms, taken)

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
        for _, inner in term.terms if isinstance(term, Sum) else ():
            yield from within(inner)

    for term in within(problem.terms):
        columns, sites = term.slots.columns, problem.layout.sites
        if columns.max(initial=0) < sites.size:  # not a further quantity, such as LET
            yield term, sites[columns]

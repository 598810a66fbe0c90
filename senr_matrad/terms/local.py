"""A function of dose near one dose: its value, gradient and curvature."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from .slots import Slots


class Patch(NamedTuple):
    """Numbers (m, L) that belong to the doses of m voxels in L scenarios."""

    slots: Slots
    values: Floats

    def times(self, factor: float) -> "Patch":
        return Patch(self.slots, self.values * factor)


class Outer(NamedTuple):
    """Curvature that couples voxels: the squares of the rows of ``mix @ vectors``."""

    mix: Floats
    vectors: list[list[Patch]]


@dataclass
class Local:
    """A term's value and derivatives.

    Kinks and constraints are smoothed with multipliers. `value` and the derivatives are those of
    the smooth function, which in a convex problem lies below the true one wherever the
    constraints hold. So its minimum bounds the true optimum from below.

    Attributes
    ----------
    exact
        The true objective, to which constraints add nothing.
    smoothing
        How far smooth and true value lie apart, summed over terms without cancelling.
    violation
        The largest violation of a constraint, in units of its tolerance.
    slopes
        The gradient is the sum of these.
    squares, rows, outers
        The curvature, never negative: each row r of a patch adds r'r. So does each row of `rows`,
        which run over all doses.
    """

    value: float = 0.0
    exact: float = 0.0
    smoothing: float = 0.0
    violation: float = 0.0
    slopes: list[Patch] = field(default_factory=list)
    squares: list[Patch] = field(default_factory=list)
    rows: list[sparse.csr_array] = field(default_factory=list)
    outers: list[Outer] = field(default_factory=list)

    def add(self, other: "Local", factor: float = 1.0) -> None:
        self.value += factor * other.value
        self.exact += factor * other.exact
        self.smoothing += factor * other.smoothing
        self.violation = max(self.violation, other.violation)
        root = factor**0.5
        self.slopes += [p if factor == 1 else p.times(factor) for p in other.slopes]
        self.squares += [p if factor == 1 else p.times(root) for p in other.squares]
        self.rows += [rows if factor == 1 else rows * root for rows in other.rows]
        self.outers += [Outer(outer.mix * root, outer.vectors) for outer in other.outers]

    def slope_along(self, change: Floats) -> float:
        """The derivative along a change of dose."""
        return sum(_dot(*_plain(patch), change) for patch in self.slopes)


def dense(patches: Iterable[Patch], size: int) -> Floats:
    """The sum of patches, as an array of all doses."""
    out = np.zeros(size)
    for patch in patches:
        _add(*_plain(patch), out)
    return out


def _plain(patch: Patch) -> tuple[Ints, Ints, Floats]:
    """A patch in the types for which the kernels are compiled."""
    columns, lines = (np.ascontiguousarray(each, np.int64) for each in patch.slots)
    return columns, lines, np.ascontiguousarray(patch.values, float)


@kernel
def _dot(columns: Ints, lines: Ints, values: Floats, dose: Floats) -> float:
    total = 0.0
    for i in range(columns.size):
        for k in range(lines.size):
            total += values[i, k] * dose[np.uint64(columns[i] + lines[k])]
    return total


@kernel
def _add(columns: Ints, lines: Ints, values: Floats, out: Floats) -> None:
    for i in range(columns.size):
        for k in range(lines.size):
            out[np.uint64(columns[i] + lines[k])] += values[i, k]


class Term(Protocol):
    """A function of the flat array of all doses, in which `Slots` find their own."""

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        """Value and gradient; with `reach`, curvature too.

        `reach` says, for each dose, how far it may soon move. A voxel that close to being
        penalised already counts towards the curvature, which keeps Newton steps from overshooting.
        """

    def tighten(self, dose: Floats) -> None:
        """Update the multipliers at a minimum of the smooth function."""


@dataclass
class Sum:
    """Terms, each times a factor."""

    terms: list[tuple[float, Term]]

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        total = Local()
        for factor, term in self.terms:
            total.add(term.at(dose, reach), factor)
        return total

    def tighten(self, dose: Floats) -> None:
        for _, term in self.terms:
            term.tighten(dose)

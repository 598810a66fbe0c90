"""Many limits z_i <= 0 at once, as an augmented Lagrangian that never changes.

With multipliers m, stiffnesses r and caps c, the term is

    sum_i  y_i z_i - (y_i - m_i)^2 / 2 r_i,    with  y = clip(m + r z, 0, c).

At a minimum, y are the multipliers of the next problem (Bertsekas, Constrained Optimization and
Lagrange Multiplier Methods, chapter 3). A limit with a finite cap gives way at that price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from .local import Local, Outer, Patch, Term
from .slots import Slots

_FAINT = 0.003  # of a stiffness; less curvature is left out


class Springs(NamedTuple):
    """The m, r and c of some limits."""

    multipliers: Floats
    stiffness: Floats
    caps: Floats

    def forces(self, excess: Floats) -> Floats:
        """The y."""
        return np.clip(self.multipliers + self.stiffness * excess, 0, self.caps)

    def at(self, some: Ints) -> "Springs":
        return Springs(self.multipliers[some], self.stiffness[some], self.caps[some])

    @property
    def idle(self) -> float:
        """The value while no limit has a force."""
        return -float(self.multipliers @ (self.multipliers / self.stiffness)) / 2

    def local(self, excess: Floats, forces: Floats) -> Local:
        moved = forces - self.multipliers
        value = float(forces @ excess - moved @ (moved / self.stiffness) / 2)
        return Local(value, value)

    def curvature(self, excess: Floats, reach: Floats | float) -> Floats:
        """r where y is not clipped. Beyond, it falls with the squared distance over `reach`.

        That is a barrier's curvature, which keeps a step from running far into limits near by.
        """
        free = excess + self.multipliers / self.stiffness
        outside = np.maximum(np.maximum(-free, free - self.caps / self.stiffness), 0)
        share = (1 + outside / (reach + 1e-300)) ** -2
        return self.stiffness * share * (share > _FAINT)


class Pressed(NamedTuple):
    """Some of a term's limits, among which are all that have a force."""

    at: Ints
    excess: Floats
    springs: Springs


@dataclass(frozen=True, eq=False)
class RowLimits:
    """See `Term`. z = rows @ dose - levels - slack, where `slack` is a place among the doses."""

    rows: sparse.csr_array
    levels: Floats
    slack: int | None
    springs: Springs

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints, Floats]:
        starts, columns = (each.astype(np.uint32) for each in (self.rows.indptr, self.rows.indices))
        return starts, columns, self.rows.data

    @cached_property
    def _onsets(self) -> Floats:
        """The ``rows @ dose`` from which each limit has a force, without the slack."""
        return self.levels - self.springs.multipliers / self.springs.stiffness

    @cached_property
    def _idle(self) -> float:
        return self.springs.idle

    def excess(self, dose: Floats) -> Floats:
        return self.rows @ dose - self.levels - (0 if self.slack is None else dose[self.slack])

    def pressed(self, dose: Floats, reach: Floats | None = None) -> Pressed:
        """Those with a force and, given a `reach`, those with any curvature. Most have neither."""
        slack = 0.0 if self.slack is None else dose[self.slack]
        near = (dose, 0.0) if reach is None else (reach, _FAINT**-0.5 - 1)
        shared = *self._arrays, self._onsets, dose, slack, *near
        ranges = threads.split(self._arrays[0], least=100_000)
        found = threads.run(_above_onsets, [(*shared, *each) for each in ranges])
        at, sums = map(np.concatenate, zip(*found, strict=True))
        return Pressed(at, sums - self.levels[at] - slack, self.springs.at(at))

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        at, excess, springs = self.pressed(dose, reach)
        if not at.size:
            return Local(self._idle, self._idle)
        forces, slack = springs.forces(excess), -1 if self.slack is None else self.slack
        value = springs.local(excess, forces).value + self._idle - springs.idle
        values, columns, _ = _scaled_rows(*self._arrays, slack, at, forces)
        local = Local(value, value, slopes=[Patch(Slots(columns), values[:, None])])
        if reach is not None:
            starts, columns, _ = self._arrays
            roots = np.sqrt(springs.curvature(excess, reach[columns[starts[at]]]))
            rows = _scaled_rows(*self._arrays, slack, at, roots)
            local.rows.append(sparse.csr_array(rows, (rows[2].size - 1, dose.size)))
        return local

    def tighten(self, dose: Floats) -> None:
        """New multipliers make a new term."""


@kernel
def _above_onsets(
    starts: Ints,
    columns: Ints,
    values: Floats,
    onsets: Floats,
    dose: Floats,
    slack: float,
    reach: Floats,
    reaches: float,
    first: int,
    stop: int,
) -> tuple[Ints, Floats]:
    """The rows that are beyond their onset, or within some `reaches` of it; and their sums."""
    at, sums, count = np.empty(stop - first + 1, np.int64), np.empty(stop - first + 1), 0
    for row in range(first, stop):
        total = 0.0
        for p in range(starts[row], starts[row + 1]):
            total += values[p] * dose[columns[p]]
        at[count], sums[count] = row, total
        near = reaches * reach[columns[starts[row]]] if reaches else 0.0
        count += total - slack + near > onsets[row]
    return at[:count], sums[:count]


@kernel
def _scaled_rows(
    starts: Ints, columns: Ints, values: Floats, slack: int, at: Ints, factors: Floats
) -> tuple[Floats, Ints, Ints]:
    """The CSR arrays of the rows `at` times `factors`, with a -1 for the slack if that is a place.

    Rows whose factor is zero are left out.
    """
    size = 0
    for k in range(at.size):
        size += (np.int64(starts[at[k] + 1] - starts[at[k]]) + (slack >= 0)) * (factors[k] != 0)
    scaled, places, ends = np.empty(size), np.empty(size, np.int64), np.zeros(at.size + 1, np.int64)
    count = rows = 0
    for k in range(at.size):
        if factors[k] != 0:
            for p in range(starts[at[k]], starts[at[k] + 1]):
                scaled[count], places[count] = factors[k] * values[p], columns[p]
                count += 1
            if slack >= 0:
                scaled[count], places[count] = -factors[k], slack
                count += 1
            rows += 1
            ends[rows] = count
    return scaled, places, ends[: rows + 1]


@dataclass(frozen=True, eq=False)
class TermLimits:
    """See `Term`. z = mix @ (the values of `terms`) - levels - slack."""

    terms: Sequence[Term]
    mix: Floats
    levels: Floats
    slack: int | None
    springs: Springs

    def excess(self, dose: Floats, own: Sequence[Local] = ()) -> Floats:
        values = [each.value for each in own or [term.at(dose) for term in self.terms]]
        return self.mix @ values - self.levels - (0 if self.slack is None else dose[self.slack])

    def pressed(self, dose: Floats) -> Pressed:
        return Pressed(np.arange(self.levels.size), self.excess(dose), self.springs)

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        own = [term.at(dose, reach) for term in self.terms]
        excess = self.excess(dose, own)
        forces, summed = self.springs.forces(excess), Local()
        local = self.springs.local(excess, forces)
        for factor, each in zip(forces @ self.mix, own, strict=True):
            if factor > 0:
                summed.add(each, factor)
            elif factor < 0:  # a mixture's weight can be negative, and then adds no curvature
                summed.slopes += [patch.times(factor) for patch in each.slopes]
        summed.value = summed.exact = summed.smoothing = 0.0
        local.add(summed)
        vectors, mix = [each.slopes for each in own], self.mix
        if self.slack is not None:
            vectors.append([Patch(Slots(np.array([self.slack])), -np.ones((1, 1)))])
            local.slopes.append(vectors[-1][0].times(forces.sum()))
            mix = np.column_stack([mix, np.ones(len(mix))])
        if reach is not None:
            curvature = self.springs.curvature(excess, 0.0)
            if (at := np.flatnonzero(curvature)).size:
                used = np.flatnonzero(mix[at].any(axis=0))
                roots = np.sqrt(curvature[at, None]) * mix[np.ix_(at, used)]
                local.outers.append(Outer(roots, [vectors[k] for k in used]))
        return local

    def tighten(self, dose: Floats) -> None:
        """New multipliers make a new term."""

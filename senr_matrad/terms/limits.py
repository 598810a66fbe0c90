"""Many limits z_i <= 0 at once, as an augmented Lagrangian that never changes.

With multipliers m, stiffnesses r and caps c, the term is

    sum_i  y_i z_i - (y_i - m_i)^2 / 2 r_i,    with  y = clip(m + r z, 0, c).

At a minimum, y are the multipliers of the next problem (Bertsekas, Constrained Optimization and
Lagrange Multiplier Methods, chapter 3). A limit with a finite cap gives way at that price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from .local import Local, Outer, Patch, Term

_FAINT = 0.003  # of a stiffness; less curvature is left out


class Springs(NamedTuple):
    """The m, r and c of some limits."""

    multipliers: Floats
    stiffness: Floats
    caps: Floats

    def forces(self, excess: Floats) -> Floats:
        """The y."""
        return np.clip(self.multipliers + self.stiffness * excess, 0, self.caps)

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


@dataclass(frozen=True, eq=False)
class RowLimits:
    """See `Term`. z = rows @ dose.ravel() - levels - slack, with the slack as a nominal voxel."""

    rows: sparse.csr_array
    levels: Floats
    slack: int | None
    springs: Springs

    def excess(self, dose: Floats) -> Floats:
        slack = 0 if self.slack is None else dose[0, self.slack]
        return self.rows @ dose.ravel() - self.levels - slack

    def at(self, dose: Floats, reach: Floats | None = None) -> Local:
        excess, width = self.excess(dose), dose.shape[1]
        forces = self.springs.forces(excess)
        local, at = self.springs.local(excess, forces), np.flatnonzero(forces)
        pressed = self.rows[at]
        values = pressed.data * np.repeat(forces[at], np.diff(pressed.indptr))
        local.slopes += _patches(pressed.indices // width, pressed.indices % width, values)
        if self.slack is not None:
            local.slopes.append(Patch(0, np.array([self.slack]), np.array([[-forces.sum()]])))
        if reach is not None:
            firsts = self.rows.indices[self.rows.indptr[:-1]] % width
            curvature = self.springs.curvature(excess, reach[firsts])
            at = np.flatnonzero(curvature)
            rows = self.rows[at]
            if self.slack is not None:
                entries = np.ones(at.size), np.full(at.size, self.slack), np.arange(at.size + 1)
                rows = rows - sparse.csr_array(entries, shape=rows.shape)
            rows.data *= np.repeat(np.sqrt(curvature[at]), np.diff(rows.indptr))
            local.rows.append(rows)
        return local

    def tighten(self, dose: Floats) -> None:
        """New multipliers make a new term."""


def _patches(scenarios: Ints, voxels: Ints, values: Floats) -> list[Patch]:
    order = np.argsort(scenarios.astype(np.uint16), kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(scenarios[order])) + 1) if order.size else []
    return [Patch(scenarios[at[0]], voxels[at], values[at, None]) for at in groups]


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
        return self.mix @ values - self.levels - (0 if self.slack is None else dose[0, self.slack])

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
            vectors.append([Patch(0, np.array([self.slack]), -np.ones((1, 1)))])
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

"""Interpolation weights as a linear map from one beam's nominal dose to its dose under errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inlined, kernel
from ..runtime.lanes import AHEAD, LANES, aligned, load, prefetch, store, total

COUNT = 2 * LANES  # the sources of one entry


@dataclass(frozen=True, eq=False)
class Remap:
    """Entry `rows[i]` of an array (errors, voxels) is a weighted sum over `sources[anchors[i]]`.

    The weights are ``units[i] * levels[i]``, a byte each, since they are most of the warp's memory.
    `anchors` is sorted, so one lookup serves a run of entries.
    `strays` lists the entries whose point has no sample near, and so is extrapolated.
    `samples` names each anchor by its place in the field.
    """

    rows: Ints
    anchors: Ints
    units: Floats
    levels: Ints
    sources: Ints
    strays: Ints
    samples: Ints

    def _shares(self) -> list[tuple[Any, ...]]:
        return [
            (self.rows[s], self.anchors[s], self.units[s], self.levels[s], self.sources)
            for s in threads.shares(self.rows.size)
        ]

    def renumbered(self, places: Ints, size: int) -> "Remap":
        """The map to `size` voxels, among which ours have these `places`; -1 leaves one out."""
        kept, rows = _renumber(self.rows, places, size)
        strays = _renumber(self.strays, places, size)[1]
        if kept.size == self.rows.size:
            return replace(self, rows=rows, strays=strays)
        anchors, units, levels = self.anchors[kept], self.units[kept], self.levels.take(kept, 0)
        used = np.bincount(anchors, minlength=len(self.sources)) > 0
        anchors = (np.cumsum(used, dtype=np.int32) - 1)[anchors]
        return Remap(rows, anchors, units, levels, self.sources[used], strays, self.samples[used])

    def joined(self, other: "Remap") -> "Remap":
        """One map with the entries of both, ordered by anchor and row as if it were made at once.

        So its sums round alike, and a plan does not depend on the plans before it.
        """

        def both(name: str) -> Any:
            return np.concatenate([getattr(self, name), getattr(other, name)])

        samples, first, place = np.unique(both("samples"), return_index=True, return_inverse=True)
        anchors = np.concatenate([self.anchors, other.anchors + len(self.samples)])
        anchors, rows = place.astype(np.int32)[anchors], both("rows")
        span = np.int64(rows.max(initial=0)) + 1
        order = np.argsort(anchors.astype(np.int64) * span + rows.astype(np.int64), kind="stable")
        weights = both("units")[order], both("levels").take(order, 0)
        sources = both("sources")[first]
        return Remap(rows[order], anchors[order], *weights, sources, both("strays"), samples)

    def times(self, factors: Floats) -> "Remap":
        """With a factor on each voxel."""
        return replace(self, units=(self.units * factors[self.rows % factors.size]).astype("f"))

    def add_to(self, out: Floats, dose: Floats) -> None:
        """Add the remapped `dose` to the flat array `out`."""
        threads.run(_gather, [(*share, dose, out) for share in self._shares()])

    def add_transposed(self, slopes: Floats, cubes: Sequence[Floats]) -> None:
        """Add the transpose times the flat array `slopes` to the sum of `cubes`, one a thread."""
        pairs = zip(self._shares(), cubes, strict=False)
        threads.run(_scatter, [(*share, slopes, cube) for share, cube in pairs])

    def entries_of(self, rows: Ints) -> Ints:
        """Where each of `rows` stands among ours, or -1."""
        return self._entries.take(rows, mode="clip")

    @cached_property
    def _entries(self) -> Ints:
        entries = np.full(int(self.rows.max(initial=0)) + 2, -1, np.int32)
        entries[self.rows] = np.arange(self.rows.size)
        return entries

    def combined(
        self, starts: Ints, factors: Floats, entries: Ints, unmoved: Ints, size: int, faint: float
    ) -> sparse.csr_array:
        """Sums of `entries` times `factors`, without the weights below `faint` of each's largest.

        Sum k has the terms from `starts[k]` to `starts[k + 1]`. What the faint weights add up to
        is shared among the rest, so a uniform dose is still mapped exactly. Term p is the source
        `unmoved[p]` itself, where that is not negative.
        """
        # Room for the most there could be; pages that stay untouched cost nothing.
        room = (starts[-1] - starts[0]) * COUNT
        out = np.empty(room, np.float32), np.empty(room, np.int32), np.zeros(starts.size, np.int32)
        own = self.anchors, self.units, self.levels, self.sources
        _combine(starts, factors, unmoved, entries, *own, size, faint, *out)
        kept = out[0][: out[2][-1]], out[1][: out[2][-1]], out[2]
        return sparse.csr_array(kept, shape=(starts.size - 1, size))


def _renumber(rows: Ints, places: Ints, size: int) -> tuple[Ints, Ints]:
    scenarios, old = np.divmod(rows, places.size)
    kept = np.flatnonzero(places[old] >= 0)
    new = scenarios[kept].astype(np.int64) * size + places[old[kept]]
    return kept, new.astype(np.uint32 if new.max(initial=0) < 2**32 else np.uint64)


@kernel
def _gather(
    rows: Ints,
    anchors: Ints,
    units: Floats,
    levels: Ints,
    sources: Ints,
    values: Floats,
    out: Floats,
) -> None:
    near, last = aligned(1, COUNT, np.float64)[0], -1
    for i in range(rows.size):
        prefetch(out, rows[min(i + AHEAD, rows.size - 1)])
        if anchors[i] != last:
            last = anchors[i]
            for k in range(COUNT):
                near[k] = values[sources[last, k]]
        inner = load(levels, i * COUNT) * load(near, 0)
        outer = load(levels, i * COUNT + LANES) * load(near, LANES)
        out[rows[i]] += units[i] * total(inner + outer)


@kernel
def _scatter(
    rows: Ints,
    anchors: Ints,
    units: Floats,
    levels: Ints,
    sources: Ints,
    slopes: Floats,
    out: Floats,
) -> None:
    near, pending = aligned(1, COUNT, np.float64)[0], False
    for i in range(rows.size):
        prefetch(slopes, rows[min(i + AHEAD, rows.size - 1)])
        slope = slopes[rows[i]] * units[i]
        if slope != 0:
            pending = True
            for half in range(0, COUNT, LANES):
                store(near, half, load(near, half) + load(levels, i * COUNT + half) * slope)
        if pending and (i + 1 == rows.size or anchors[i + 1] != anchors[i]):
            pending = False
            for k in range(near.size):
                out[sources[anchors[i], k]] += near[k]
                near[k] = 0


@kernel
def _combine(
    starts: Ints,
    factors: Floats,
    unmoved: Ints,
    entries: Ints,
    anchors: Ints,
    units: Floats,
    levels: Ints,
    sources: Ints,
    size: int,
    faint: float,
    out_weights: Floats,
    out_sources: Ints,
    out_starts: Ints,
) -> None:
    """Weights are dropped only after adding up, since a row is often a difference of two doses."""
    sums, seen_in = np.zeros(size), np.zeros(size, np.int32)
    seen, kept = np.empty(size + 1, np.uint32), 0
    for row in range(starts.size - 1):
        count = 0
        for p in range(starts[row], starts[row + 1]):
            i, factor = entries[p], factors[p]
            later = entries[min(p + 8, entries.size - 1)]
            if later >= 0:
                prefetch(levels, np.int64(later) * COUNT)
                prefetch(units, later)
                prefetch(sources, np.int64(anchors[later]) * COUNT)
            if unmoved[p] >= 0:
                count = _add(np.uint32(unmoved[p]), factor, row, count, sums, seen, seen_in)
            elif i >= 0:
                near, weights, factor = sources[anchors[i]], levels[i], factor * units[i]
                for k in range(near.size):
                    count = _add(near[k], factor * weights[k], row, count, sums, seen, seen_in)
        least = 0.0
        for source in seen[:count]:
            least = max(least, faint * abs(sums[source]))
        dropped = bulk = 0.0
        for source in seen[:count]:
            weight, sums[source] = sums[source], 0
            if abs(weight) > least:
                out_weights[kept], out_sources[kept] = weight, source
                kept += 1
                bulk += abs(weight)
            else:
                dropped += weight
        for p in range(out_starts[row], kept):
            out_weights[p] += dropped * abs(out_weights[p]) / bulk
        out_starts[row + 1] = kept


@inlined
def _add(
    source: int, weight: float, row: int, count: int, sums: Floats, seen: Ints, seen_in: Ints
) -> int:
    """Add to a source's sum, and list it in `seen` if this row has not. Returns the new count."""
    sums[source] += weight
    seen[np.uint64(count)] = source
    is_new, seen_in[source] = seen_in[source] <= row, row + 1
    return count + is_new

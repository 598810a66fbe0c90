"""The dose that an engine calculated for one plan under one error, with its noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Ints
from .grid import Grid


@dataclass(frozen=True, eq=False)
class ForwardDose:
    """Physical dose per fraction.

    Parameters
    ----------
    batches
        Independent estimates of equal worth at `voxels` of `grid`, shape (batches, voxels). An
        engine without noise gives one.
    density
        At `voxels`. Monte Carlo dose in air is mostly noise, so it counts by its mass.
    parts
        Further linear parts, such as LET x dose, at `voxels`.
    """

    grid: Grid
    voxels: Ints | slice = field(repr=False)
    batches: Floats = field(repr=False)
    density: Floats | None = field(default=None, repr=False)
    primaries: int = 0
    seeds: tuple[int, ...] = field(default=(), repr=False)
    parts: Mapping[str, Floats] = field(default_factory=dict, repr=False)

    @property
    def noisy(self) -> bool:
        return len(self.batches) > 1

    def flat(self, values: Floats | None = None) -> Floats:
        """The dose, or other `values` at `voxels`, flat on the grid."""
        out = np.zeros(self.grid.size)
        out[self.voxels] = self.batches.mean(axis=0) if values is None else values
        return out

    def within(self, voxels: Ints) -> "ForwardDose":
        """A Monte Carlo dose at those of its voxels that are among `voxels`."""
        assert self.density is not None and not isinstance(self.voxels, slice)
        kept = np.isin(self.voxels, voxels)
        return replace(
            self,
            voxels=self.voxels[kept],
            batches=self.batches[:, kept],
            density=self.density[kept],
        )

    def noises(self) -> Floats:
        """Samples of noise like that of the dose itself, shape (batches, voxels)."""
        return (self.batches - self.batches.mean(axis=0)) / max(len(self.batches) - 1, 1) ** 0.5

    def record(self) -> dict[str, Any]:
        """What is reported of a simulation."""
        seeds = list(self.seeds)
        return {"primaries": self.primaries, "noise_percent": self.noise_percent, "seeds": seeds}

    @cached_property
    def noise_percent(self) -> float:
        """The standard error of a voxel in tissue that gets over half of the highest dose."""
        if not self.noisy:
            return 0.0
        assert self.density is not None
        tissue = self.batches[:, self.density > min(0.1, self.density.max() / 2)].astype(float)
        mean = tissue.mean(axis=0)
        high = mean > np.sort(mean)[-20:].mean() / 2  # one voxel alone may be a spike of noise
        if not high.any():
            return 0.0
        variance = tissue[:, high].var(axis=0, ddof=1).mean() / len(tissue)
        return float(100 * np.sqrt(variance) / mean[high].mean())

"""Where the doses of some voxels lie in the flat array of all doses."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints


class Slots(NamedTuple):
    """The dose of voxel i in scenario k is at ``columns[i] + lines[k]``."""

    columns: Ints
    lines: Ints = np.zeros(1, np.int64)

    @classmethod
    def of_block(cls, first: int, scenarios: int, voxels: int) -> "Slots":
        """Those of an array (scenarios, voxels) that begins at `first`."""
        return cls(first + np.arange(voxels), voxels * np.arange(scenarios))

    @property
    def flat(self) -> Ints:
        """Shape (scenarios, voxels)."""
        return self.lines[:, None] + self.columns

    def at(self, voxels: Ints | slice) -> "Slots":
        return Slots(self.columns[voxels], self.lines)

    def in_scenario(self, scenario: int) -> "Slots":
        return Slots(self.columns, self.lines[scenario : scenario + 1])

    def doses(self, dose: Floats) -> Floats:
        """Shape (scenarios, voxels)."""
        out = np.empty((self.lines.size, self.columns.size))
        for line, values in zip(self.lines, out, strict=True):
            dose[line:].take(self.columns, out=values, mode="clip")  # that mode needs no buffer
        return out

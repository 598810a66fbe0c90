"""From Hounsfield units to stopping power relative to water."""

import numpy as np

from ..runtime.arrays import Bools, Floats

# HU and stopping power in matRad's matRad_default.hlut.
DEFAULT_TABLE = np.array(
    [[-1024, -999, -90, -45, 0, 100, 350, 3000], [0.001, 0.001, 0.95, 0.99, 1, 1.095, 1.199, 2.505]]
)


def stopping_power(hu: Floats, table: Floats = DEFAULT_TABLE, where: Bools | None = None) -> Floats:
    """A cube in single precision, converted slice by slice to spare memory; 0 outside `where`."""
    out = np.zeros(np.shape(hu), np.float32)
    for k, given in enumerate(hu):
        part = ... if where is None else where[k]
        out[k][part] = np.interp(given[part], *table)
    return out

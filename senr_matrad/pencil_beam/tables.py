"""A machine's base data in the form that the kernel reads, and the lateral cut-off.

As in matRad, a spot is cut off at the radius that holds nearly all of its dose. That radius is
sought on logarithmic shells, at depths between which equal shares of the dose lie, and its square
is interpolated.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import SenrError
from ..model.machine import BaseData
from ..model.physics import LATERAL_MODELS, Physics
from ..model.quantity import ALPHA, LET
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from .biology import alpha_beta
from .kernel import DEPTH, DOSE_COLUMN, GAUSSIANS, STEP_MM

_TO_GY = 1.6021766208e-2  # from MeV cm^2 / g for one particle to Gy mm^2 for a million
_SHELLS_MM = np.append(0, np.logspace(-1, 3, 120))
_STEPS = 18  # of the cut-off's depths, up to the peak and behind it
_UNCUT_MM2 = 1e12


class Tables:
    """For some energies. Each has knots of depth, between which everything is linear.

    Attributes
    ----------
    columns
        Shape (energies, columns, knots); kernel.py names them.
    knot_at
        For each step of depth from the first knot on, the knot that it follows.
    ends_mm
        The first and the last knot, shape (energies, 2).
    """

    def __init__(self, energies: Sequence[BaseData], physics: Physics) -> None:
        self.energies, self._kept_share = energies, physics.kept_share
        models = LATERAL_MODELS[physics.lateral_model]
        model = next((m for m in models if all(m in data.gaussians for data in energies)), None)
        if model is None or len({data.gaussians[model].shares.shape[1] for data in energies}) > 1:
            raise SenrError(
                "The machine's energies have no lateral model in common.", "unsupported"
            )
        cut_depths = [_cut_off_depths(data) for data in energies]
        self._knots = [
            np.unique(np.round(np.append(data.depths_mm, more), 3))
            for data, more in zip(energies, cut_depths, strict=True)
        ]
        count, most = energies[0].gaussians[model].shares.shape[1], max(map(len, self._knots))
        self.ends_mm = np.array([knots[[0, -1]] for knots in self._knots], np.float32)
        steps = np.arange(int(np.ptp(self.ends_mm, axis=1).max() / STEP_MM) + 3) * STEP_MM
        self.columns = np.zeros((len(energies), GAUSSIANS + 2 * count, most), np.float32)
        self.knot_at = np.zeros((len(energies), steps.size), np.uint16)
        self._cut_knots = np.full((len(energies), max(map(len, cut_depths))), -1)
        for e, (data, knots) in enumerate(zip(energies, self._knots, strict=True)):
            rows, (sigmas, shares) = self.columns[e].T[: knots.size], data.gaussians[model]
            rows[:, DEPTH] = knots
            rows[:, DOSE_COLUMN] = self._at_knots(e, data.dose) * _TO_GY / physics.kept_share
            for g in range(count):
                rows[:, GAUSSIANS + 2 * g] = self._at_knots(e, sigmas[:, g])
                rows[:, GAUSSIANS + 2 * g + 1] = self._at_knots(e, shares[:, g])
            self.knot_at[e] = knots[1:-1].searchsorted(knots[0] + steps, "right")
            places = np.unique(knots.searchsorted(np.round(cut_depths[e], 3)))
            self._cut_knots[e, : places.size] = places
        if not np.isfinite(self.columns).all():
            raise SenrError("The machine's base data holds NaN. Correct its file.", "badFile")

    def _at_knots(self, energy: int, values: Floats) -> Floats:
        return np.interp(self._knots[energy], self.energies[energy].depths_mm, values)

    def factors(self, parts: Sequence[str], model: str, tissues: Floats) -> Floats:
        """What takes the dose to further parts, shape (energies, parts, tissues x knots)."""
        shape = len(self.energies), len(parts), max(len(tissues), 1), self.columns.shape[2]
        factors = np.ones(shape, np.float32)
        for e, p, t in np.ndindex(shape[:3]):
            data = self.energies[e]
            if parts[p] == LET:
                assert data.let is not None
                values = self._at_knots(e, data.let)
            else:
                alpha, beta = (self._at_knots(e, v) for v in alpha_beta(model, data, *tissues[t]))
                values = alpha if parts[p] == ALPHA else np.sqrt(beta)
            factors[e, p, t, : values.size] = values
        return factors.reshape(*shape[:2], shape[2] * shape[3])

    def cut_offs(self, widest_mm2: Floats) -> Floats:
        """The squared radius at each knot, for each energy's largest variance at the skin.

        An energy whose variance is NaN is not in use.
        """
        squares = np.zeros(self.columns.shape[::2], np.float32)
        rows = self.columns.swapaxes(1, 2)
        _cut_offs(rows, self._cut_knots, widest_mm2, self._kept_share, _SHELLS_MM, squares)
        return squares


def _cut_off_depths(data: BaseData) -> Floats:
    depths, dose = data.depths_mm, data.dose
    given = np.append(0, np.cumsum(np.diff(depths) * (dose[1:] + dose[:-1]) / 2))
    peak = min(int(dose.argmax()), dose.size - 2)
    tail = given[peak + 1] + (given[-1] - given[peak]) / _STEPS * np.arange(_STEPS + 1)
    shares = np.append(np.linspace(0, given[peak], _STEPS + 1), tail[tail < given[-1]])
    return np.append(np.interp(shares, given, depths), depths[-1])


@kernel
def _cut_offs(
    rows: Floats, cut_knots: Ints, widest: Floats, kept: float, shells: Floats, squares: Floats
) -> None:
    for e in range(len(rows)):
        if math.isnan(widest[e]):
            continue
        before = -1
        for knot in cut_knots[e]:
            if knot < 0:
                break
            row, held, square = rows[e, knot], 0.0, _UNCUT_MM2
            for s in range(shells.size - 1 if kept < 1 else 0):
                radius = (shells[s] + shells[s + 1]) / 2
                for g in range(GAUSSIANS, row.size, 2):
                    variance = row[g] ** 2 + widest[e]
                    density = row[g + 1] * math.exp(-radius * radius / (2 * variance)) / variance
                    held += density * radius * (shells[s + 1] - shells[s])
                if held >= kept:
                    square = radius * radius
                    break
            squares[e, : knot + 1][before + 1 :] = square
            for k in range(before + 1, knot if before >= 0 else 0):
                share = (rows[e, k, DEPTH] - row[DEPTH]) / (rows[e, before, DEPTH] - row[DEPTH])
                squares[e, k] = square + share * (squares[e, before] - square)
            before = knot

"""Whole treatments with errors drawn at random, as mixtures of the doses under a few errors.

Dose changes smoothly with the error, so it is interpolated between some errors, the nodes. A
treatment's dose is then a weighted sum of the nodes' doses, however many fractions it has. The
idea is that of Fredriksson et al. (arXiv 2601.08644); the interpolation here is kriging.

There are 100 to 160 nodes. A probability goal is optimised on 300 treatments, and its limits are
adjusted on 4,000 more, to two standard errors above its share. The reported share comes from a
fresh 1,000. If these fall short, the plan aims higher still.
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..model.error_sets import ErrorSet
from ..model.uncertainty import Uncertainty
from ..runtime.arrays import Floats

# Over these changes of (x mm, y mm, z mm, range %) doses are alike.
_LENGTHS = np.array([9.0, 9.0, 9.0, 6.0])
_RESIDUAL, MOST_NODES = 1e-4, 160  # nodes are added until this share of variance is left
_NUGGET = 1e-7
FRESH_SEED, FRESH_COUNT = 0, 1000  # the sample that is reported; no weight is fitted to it


def systematic_errors(setup_mm: float, range_percent: float, count: int, seed: int) -> ErrorSet:
    """Normal errors, with each size as two standard deviations."""
    return ErrorSet.from_rows(_drawn(setup_mm, range_percent, count, seed))


def _drawn(setup_mm: float, range_percent: float, count: int, seed: int) -> Floats:
    """The same, as points of the four-dimensional space in which doses are interpolated."""
    spread = np.array([setup_mm] * 3 + [range_percent]) / 2
    return np.random.default_rng(seed).standard_normal((count, 4)) * spread


class Treatments:
    """Each has one of `systematic_errors`, and in each fraction a further normal shift.

    `nodes` are the errors whose doses are needed; the first is no error.
    """

    def __init__(
        self, setup_mm: float, range_percent: float, random_mm: float, fractions: float
    ) -> None:
        self._sizes, self._random_mm = (setup_mm, range_percent), random_mm
        self._fractions = max(round(fractions), 1) if random_mm else 1
        widest_mm = math.hypot(setup_mm, 2 * random_mm)
        self._points = _nodes(_drawn(widest_mm, range_percent, 600, seed=100))
        self.nodes = ErrorSet.from_rows(self._points)
        covariance = _covariance(self._points, self._points) + _NUGGET * np.eye(len(self.nodes))
        self._factor = cho_factor(covariance)

    @classmethod
    def of(cls, uncertainty: Uncertainty, fractions: float) -> "Treatments":
        return cls(*uncertainty.sizes, uncertainty.random_setup_mm, fractions)

    def mixtures(self, count: int, seed: int) -> Floats:
        """Each treatment's weights on the nodes, shape (count, nodes). They add up to 1."""
        errors = _drawn(*self._sizes, count, seed)
        shifts, near = np.random.default_rng([seed, 1]), np.zeros((count, len(self.nodes)))
        for _ in range(self._fractions):
            own = np.pad(shifts.normal(0, self._random_mm, (count, 3)), ((0, 0), (0, 1)))
            near += _covariance(errors + own, self._points) / self._fractions
        weights = cho_solve(self._factor, near.T).T
        mean = cho_solve(self._factor, np.ones(len(self.nodes)))
        return weights + np.outer(1 - weights.sum(axis=1), mean / mean.sum())


def _covariance(first: Floats, second: Floats) -> Floats:
    squares = (((first[:, None] - second) / _LENGTHS) ** 2).sum(axis=2)
    return 1 / np.sqrt(1 + squares)


def _nodes(likely: Floats) -> Floats:
    """One by one, the error that the nodes so far predict worst: a pivoted Cholesky factor."""
    errors = np.vstack([np.zeros(4), likely])
    left, factor, chosen = np.ones(len(errors)), np.zeros((len(errors), 0)), [0]
    while True:
        last = chosen[-1]
        column = (_covariance(errors, errors[[last]])[:, 0] - factor @ factor[last]) / left[
            last
        ] ** 0.5
        factor, left = np.column_stack([factor, column]), left - column**2
        if left.mean() < _RESIDUAL or len(chosen) == MOST_NODES:
            return errors[chosen]
        chosen.append(int(left.argmax()))

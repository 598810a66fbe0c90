"""Minimise f(x) with each spot off or at a minimum weight m or more: x_j = 0 or x_j >= m.

Each round minimises f within the bounds so far. Of the light spots, 0 < x_j < m, the half that lie
farthest from m / 2 then get a bound: x_j = 0 if x_j < m / 2, and otherwise x_j >= m. The result is
optimal for the spots that were kept; the choice of them is a heuristic.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError
from ..runtime.arrays import Floats
from .driver import Result
from .program import Program

_OPEN_ROUNDS = 6  # after these, spots that are off stay off, so that the search ends


def with_minimum_weight(
    program: Program,
    start: Floats,
    minimum: float,
    minimise: Callable[[Program, Floats], Result],
) -> Result:
    lower = np.where(program.lower > 0, np.maximum(program.lower, minimum), 0.0)
    upper = np.where(program.upper < minimum, 0, program.upper)
    if (lower > upper).any():
        raise InfeasibleError(
            f"min_weight = {minimum:g} is above the upper bound of a spot that must be on. "
            "Lower it, or turn pln.propOpt.boundMU off."
        )
    weights, iterations, rounds = start, 0, 0
    while True:
        bounded = replace(program, lower=lower.copy(), upper=upper.copy())
        result = minimise(bounded, np.clip(weights, lower, upper))
        weights, iterations, rounds = (
            result.point.weights,
            iterations + result.iterations,
            rounds + 1,
        )
        light = np.flatnonzero((weights > 0) & (weights < minimum))
        if not light.size:
            return result._replace(iterations=iterations)
        shares = weights[light] / minimum
        clearest = np.argsort(-np.abs(shares - 0.5), kind="stable")
        settled = clearest[: max(light.size // 2, 20)]
        off = shares[settled] < 0.5
        upper[light[settled[off]]] = 0
        lower[light[settled[~off]]] = minimum
        if rounds >= _OPEN_ROUNDS:
            upper[weights == 0] = 0

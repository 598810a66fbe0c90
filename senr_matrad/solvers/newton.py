"""Minimise a smooth f within bounds by damped Newton steps on a working set: the default solver.

Few spots have weight at the optimum, and f is nearly piecewise quadratic. With the gradient g:

    W = the spots with weight, and those that most violate the optimality conditions
    d = argmin g_W'd + d'(H_WW + damping diag H_WW) d / 2,   with x + d within the bounds
    x <- x + a d,   with a in [0, 1] from a line search on f itself

H comes from a sample of the voxels. That changes only the speed, since the search is on f itself.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from ..runtime.scratch import Scratch
from .box_quadratic import BoxQuadratic
from .gram import FAINT, hessian
from .program import Point, Program

# Levenberg damping, as a share of the diagonal. Below the least, float32 factors break down.
_LEAST_DAMPING = 5e-7
# Rows of curvature that are sampled for H; half as many far from the optimum. More make a step
# dearer and hardly better.
_ROWS_PER_SPOT = 5.0
FAR = 0.3  # a step that gains this share of the objective is far from the optimum
# A rough H drops more of its small entries. It is cheaper but overstates the curvature, so it
# serves only while a step gains over this share of the objective, and the gap is then scaled up.
_ROUGH, _ROUGH_FAINT = 0.02, 3e-4
_NEWCOMERS, _GROWTH = 400, 0.25  # room in the working set for spots on a bound: at least; its share
# Neighbouring spots give much the same dose, and few of them get weight together. So for the
# ranking a predicted gain, g^2 / 2 H_jj, is divided by this for each neighbour that promises more.
_RIVAL = 10.0
# How far the next step may move a dose: this share of the last move, or of the last such guess.
_REACH, _REACH_KEPT = 0.25, 0.55
_LEAST_NEWCOMERS = 150  # where fewer violate the conditions, those that come nearest join
# From weights that are far from a plan: the share of spots from which some that lie apart keep
# their weight, how many may join in a step, and the first damping.
_COLD_SHARE, _COLD_NEWCOMERS, _COLD_DAMPING = 0.7, 500, 2e-5


class Model(NamedTuple):
    """The Hessian on a working set of `spots`, whose weights it takes times `scales`."""

    spots: Ints
    scales: Floats
    quadratic: BoxQuadratic

    def step(
        self, program: Program, weights: Floats, gradient: Floats, enough: float
    ) -> tuple[Floats, float, bool]:
        """See `BoxQuadratic.minimise`."""
        spots, scales, quadratic = self
        low, high = program.lower[spots] - weights[spots], program.upper[spots] - weights[spots]
        move, gain, solved = quadratic.minimise(
            gradient[spots] / scales, low * scales, high * scales, enough
        )
        step = np.zeros(weights.size)
        step[spots] = np.where(move <= low * scales, low, move / scales)
        return step, gain, solved


class Newton:
    """See `Solver`. The gap is the Newton decrement: what the model says is left to gain."""

    iteration_limit, likely, decrement = 1000, np.inf, np.inf
    under_errors = False  # if so, a sample of the curvature is too rough to be worth pivoting

    def __init__(
        self,
        program: Program,
        start: Floats,
        rows_per_spot: float = _ROWS_PER_SPOT,
        dose: Floats | None = None,
        reach: float = 0.0,
    ) -> None:
        """With the `dose` of `start`, it begins exactly there, and expects moves of `reach`."""
        self.program, self._rows_per_spot = program, rows_per_spot
        self._scratch, self._gain = Scratch(), 0.0
        self._rough = self._far = dose is None and is_cold(start, program.lower)
        self._damping = _COLD_DAMPING if self._far else _LEAST_DAMPING
        if self._far:
            self.point = _thinned(program, start)
        else:
            point = program.point(start, dose)
            self.point = _rescaled(program, point) if dose is None else point
        self._reach = reach + (0.02 if self._far else 5e-4) * np.abs(self.point.dose)

    def restart(self) -> None:
        self.point = self.program.point(self.point.weights, self.point.dose)

    def move_to(self, program: Program, weights: Floats, dose: Floats) -> None:
        """Go on with a like problem, keeping the damping and the work arrays."""
        self.program, self.point = program, program.point(weights, dose)

    def step(self) -> float:
        program, point = self.program, self.point
        weights = point.weights
        local = program.objective.at(point.dose, self._reach)
        gradient = program.gradient(local, weights)
        spots, taken, left_out = self._working_set(gradient)
        if not spots.size:
            self.decrement = 0.0
            return 0.0
        spots = spots[np.argsort(program.slabs[spots], kind="stable")]  # so that H is banded
        budget = int(self._rows_per_spot * (spots.size + 500) * (0.5 if self._far else 1))
        faint = _ROUGH_FAINT if self._rough else FAINT
        matrix = hessian(program, local, point.dose, spots, budget, self._scratch, faint)
        sampled = budget < sum(len(p.values) for p in local.squares) + sum(
            r.shape[0] for r in local.rows
        )
        del local  # its curvature can be as large as the warp of a beam
        if program.anchor is not None:
            matrix.flat[:: spots.size + 1] += (program.anchor.stiffness / program.diagonal)[spots]
        matrix.flat[:: spots.size + 1] += self._damping * np.maximum(matrix.diagonal(), 1e-2)
        quadratic = BoxQuadratic(matrix, is_rough=sampled and self.under_errors)
        model = Model(spots, np.sqrt(program.diagonal[spots]), quadratic)
        step, gain, solved = model.step(program, weights, gradient, FAR * point.value)
        change = program.influence.forward(step)
        self.point, length = line_search(program, point, step, change)
        # Moves shrink as the root of the gain. A reach that stayed long would let stiff limits
        # nearby hold back the next steps, whose small gains would then pass for convergence.
        kept = min(_REACH_KEPT, 2 * (gain / max(self._gain, gain, 1e-300)) ** 0.5)
        _follow(self._reach, kept, change, _REACH * length**0.5)
        self._gain = gain
        gained = point.value - self.point.value
        # A damped or unfinished model underestimates what is left to gain.
        doubt = (2 if solved and not self._rough else 20) * (self._damping / _LEAST_DAMPING) ** 0.5
        if length > 0.7:
            self._damping = max(self._damping / 4, _LEAST_DAMPING)
        elif length < 0.3 and not sampled:
            self._damping = min(self._damping * 4, 1e3)
        self._far = gained > FAR * point.value
        self._rough &= gained > _ROUGH * point.value
        self.likely = gained if length > 0.3 else np.inf
        # Spots that were left out are taken to gain in proportion to what they promise alone.
        self.decrement = max(gain, gained) * (1 + min(left_out / (taken + 1e-300), 3))
        self._after_step(model, sampled)
        return doubt * self.decrement

    def _after_step(self, model: Model, sampled: bool) -> None:
        """For a solver that has more use for a step's model."""

    def _working_set(self, gradient: Floats) -> tuple[Ints, float, float]:
        """Spots with weight and the worst violators; and the promise of those taken, and left."""
        program, weights = self.program, self.point.weights
        inside = (weights > program.lower) & ((weights < program.upper) | (gradient > 0))
        promise = np.where(
            ~inside & (gradient < 0) & (weights < program.upper),
            gradient**2 / (2 * program.diagonal),
            0,
        )
        rivals = (promise[program.neighbours] > promise[:, None]).sum(axis=1)
        ranked = np.argsort(-promise / _RIVAL**rivals, kind="stable")[: np.count_nonzero(promise)]
        room = max(_COLD_NEWCOMERS if self._far else _NEWCOMERS, int(_GROWTH * inside.sum()))
        inside[ranked[:room]] = True
        # A step makes further spots useful. Without them, the model would understate the gap.
        if (spare := _LEAST_NEWCOMERS - ranked.size) > 0:
            idle = np.flatnonzero(~inside & (weights < program.upper))
            slopes = gradient[idle] / np.sqrt(program.diagonal[idle])
            inside[idle[np.argsort(slopes, kind="stable")[:spare]]] = True
        return (
            np.flatnonzero(inside),
            float(promise[ranked[:room]].sum()),
            float(promise[ranked[room:]].sum()),
        )


def is_cold(weights: Floats, lower: Floats | float) -> bool:
    """An optimised plan leaves many spots empty, so weights on nearly all are far from one."""
    return bool(np.mean(weights > lower) > 0.9)


def line_search(
    program: Program, start: Point, step: Floats, change: Floats, trials: int = 25
) -> tuple[Point, float]:
    """A point near the lowest on the way to ``start + step``, and its share of that way."""

    def slope_at(point: Point) -> float:
        return point.local.slope_along(change) + float(program.cost_slopes(point.weights) @ step)

    first_slope = slope_at(start)
    best, best_length = start, 0.0
    low, low_slope, high, high_slope, length = 0.0, first_slope, 1.0, np.inf, 1.0
    for _ in range(trials if first_slope < 0 else 0):
        weights = np.clip(start.weights + length * step, program.lower, program.upper)
        trial = program.point(weights, start.dose + (change if length == 1 else length * change))
        slope = slope_at(trial)
        improved = trial.value < best.value
        if improved:
            best, best_length = trial, length
            # The full step puts spots exactly on their bounds, so it is taken more readily.
            if slope < -0.5 * first_slope if length == 1 else abs(slope) < -0.2 * first_slope:
                break
        if slope < 0 and improved:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        share = low_slope / (low_slope - high_slope) if high_slope > 0 else 0.5
        length = low + (high - low) * min(max(share, 0.2), 0.8)
    return best, best_length


def _rescaled(program: Program, point: Point) -> Point:
    """The best multiple of a plan, within 5%. It follows a changed prescription at no cost."""
    if program.lower.any() or np.isfinite(program.upper).any():
        return point
    own = point.dose if program.offset is None else point.dose - program.offset
    share = -0.05 * np.sign(point.local.slope_along(own) + program.linear @ point.weights)
    return line_search(program, point, share * point.weights, share * own, trials=3)[0]


def _thinned(program: Program, weights: Floats) -> Point:
    """From weights on nearly all spots to weights on useful ones that lie apart."""
    extra = weights - program.lower
    scaled = extra * np.sqrt(program.diagonal)
    ranked = np.argsort(-scaled, kind="stable")
    keep = _apart(ranked[: max(int(_COLD_SHARE * ranked.size), 1)], program.neighbours)
    step = np.zeros(scaled.size)
    step[keep] = extra[keep] * 1.5 * scaled.sum() / max(scaled[keep].sum(), 1e-300)
    step = np.minimum(step, program.upper - program.lower)
    floor = program.point(program.lower)
    return line_search(program, floor, step, program.influence.forward(step))[0]


@kernel
def _follow(reach: Floats, kept: float, change: Floats, share: float) -> None:
    for i in range(reach.size):
        reach[i] = max(kept * reach[i], share * abs(change[i]))


@kernel
def _apart(ranked: Ints, neighbours: Ints) -> Ints:
    """Each of the `ranked` spots in turn, unless one of its neighbours has been taken."""
    taken = np.zeros(len(neighbours), np.bool_)
    for j in ranked:
        taken[j] = not taken[neighbours[j]].any()
    return np.flatnonzero(taken)

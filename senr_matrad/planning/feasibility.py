"""Checks on a finished plan: the cst's hard constraints, targets that are left out, hot spots."""

import numpy as np

from ..errors import InfeasibleError, warn
from ..influence.columns import dose_of
from ..model.case import Case
from ..model.error_sets import NOMINAL
from ..model.goals.defaults import CEILING_PERCENT
from ..model.resample import nearest_voxels
from ..runtime.arrays import Floats, Ints
from ..solvers import driver
from ..solvers.program import Point
from .problem.formulate import Problem
from .problem.regions import prescriptions
from .problem.scaling import level_of

_LEFT_OUT = 0.05  # of a target


def require_feasible(
    problem: Problem, point: Point, result: driver.Result | None = None, rules: str = ""
) -> None:
    """Fail, naming the constraints that the closest plan still breaks, and the delivery `rules`."""
    if point.local.violation <= 1 + 1e-6:
        return
    misses: dict[str, float] = {}
    seen, units = problem.seen(point.dose), problem.builder.limit_units
    for label, term, loss in problem.builder.limits:
        if (violation := term.at(seen).violation) > 1:
            miss_gy = violation * loss.tolerance / units[label].per_gy
            misses[label] = max(miss_gy, misses.get(label, 0))
    sizes = {label: f"{miss:.3g} {units[label].name}".strip() for label, miss in misses.items()}
    listed = "; ".join(f"{label} (by {size})" for label, size in sizes.items())
    cure = "" if result is None else f" {result.message} Raising max_iterations may help too."
    if rules:
        cure = f" The plan was also held to {rules}, which may be the cause.{cure}"
    if any(region.in_cube for region in problem.regions):
        cure = (
            " They must hold on the CT's voxels, to which the dose is interpolated. A dose grid "
            f"that is coarser than the CT blurs each edge, so a finer one may help.{cure}"
        )
    raise InfeasibleError(
        f"No plan was found that meets the hard constraints. The closest one misses {listed}. "
        "These conflict with each other, or with what the spots and their weight limits can "
        f"deliver. Relax one, or make it an objective.{cure}"
    )


def warn_of_cold_targets(problem: Problem, point: Point) -> None:
    """An optimum can leave much of a target out, and its convergence says nothing of that."""
    case, seen = problem.case, problem.seen(point.dose)
    for region, dose_gy in prescriptions(problem.regions):
        doses = problem.layout.nominal(region.phase, region.voxels).doses(seen)
        half = level_of(case.in_phase(region.phase), region.structure, region.voxels, dose_gy / 2)
        if (share := np.mean(doses < half * problem.scales.units.per_gy)) > _LEFT_OUT:
            warn(
                f"{share:.0%} of {region.structure.name!r} gets less than half of its {dose_gy:g} "
                f"Gy. {_why_cold(case.in_phase(region.phase), region.voxels)}"
            )


def _why_cold(case: Case, voxels: Ints) -> str:
    from .spot_limits import causes_in  # few plans need it, and it loads the ray tracer

    return causes_in(case, voxels, NOMINAL) or (
        "Either other objectives or goals outweigh it, or the spots in stf do not reach that "
        "part; `senr-matrad dose --goals` and senr_generateStf place new ones."
    )


def warn_of_hot_spot(problem: Problem, weights: Floats) -> None:
    """Objectives are means, so an optimum can hide a very hot voxel, in a structure or outside."""
    top_gy = max(dose_gy for _, dose_gy in prescriptions(problem.regions))
    for phase, case in problem.case.optimized.items():
        quantity = case.weighted_dose
        doses = [dose_of(case.part(name), weights) for name in quantity.parts]
        if case.correction is not None:
            doses[0] = doses[0] + case.correction
        doses_gy = quantity.total(doses)
        voxel = np.argmax(doses_gy, keepdims=True)
        if (percent := 100 * doses_gy.max() / top_gy) > CEILING_PERCENT:
            around = [
                each
                for each in case.structures
                if voxel[0] in nearest_voxels(each.voxels, case.ct_grid, case.grid)
            ]
            inner = min(around, key=lambda each: each.voxels.size, default=None)
            where = "outside the contours" if inner is None else f"in {inner.name!r}"
            if name := problem.case.phase_name(phase):
                where += f" in {name}"
            x, y, z = case.grid.positions_mm(voxel)[0]
            warn(
                f"The plan has a hot spot of {doses_gy.max():.1f} Gy, {percent:.0f}% of the "
                f"prescription, {where} at ({x:.0f}, {y:.0f}, {z:.0f}) mm. Limit it with goals or "
                "a constraint on the maximum, or allow more layers, spots or beams."
            )

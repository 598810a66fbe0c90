"""Sets of setup and range errors, as rows of (x mm, y mm, z mm, range %)."""

import itertools

import numpy as np

from ..runtime.arrays import Floats
from .case import Case, Scenario

USUAL_SIZE = 3.0  # in mm and in %
# matRad's scenarios cannot have a range error of exactly 0 mm, so they carry a tiny one.
NEGLIGIBLE = 0.005


def errors_of(
    error_set: str | None, setup_mm: float | None = None, range_percent: float | None = None
) -> Floats:
    """The set of that name, by default "axes"; a size that is not given is the usual one."""
    sizes = (USUAL_SIZE if size is None else size for size in (setup_mm, range_percent))
    return (combined_errors if error_set == "combined" else paper_errors)(*sizes)


def paper_errors(setup_mm: float, range_percent: float) -> Floats:
    """Plus and minus each size, one axis at a time."""
    sizes = np.diag([setup_mm] * 3 + [range_percent]).astype(float)
    return np.array([sign * row for row in sizes if row.any() for sign in (-1, 1)]).reshape(-1, 4)


def combined_errors(setup_mm: float, range_percent: float) -> Floats:
    """A shift towards each face and corner of a cube, all of one length, with each range error."""
    corners = np.array(list(itertools.product((-1, 1), repeat=3))) / np.sqrt(3)
    directions = np.vstack([paper_errors(1, 0)[:, :3], corners]) if setup_mm else np.zeros((1, 3))
    ranges = (-range_percent, range_percent) if range_percent else (0,)
    rows = np.array([[*(setup_mm * way), size] for way in directions for size in ranges]) + 0.0
    return rows[rows.any(axis=1)]


def scenario_for(case: Case, row: Floats, phase: int = 0) -> Scenario | None:
    """The case's scenario for one error, if it has one."""
    for each in case.scenarios:
        apart = np.abs([*each.shift_mm, each.range_percent, each.range_mm] - np.append(row, 0))
        if apart.max() < NEGLIGIBLE and each.phase == phase:
            return each
    return None


def has_scenarios_for(case: Case, errors: Floats) -> bool:
    """Whether each phase that is optimised has a scenario for each of them."""
    return all(scenario_for(case, row, k) for k in case.optimized_phases for row in errors)


def sizes_for(
    case: Case, setup_mm: float | None, range_percent: float | None
) -> tuple[float, float]:
    """The sizes given; else those of the case's scenarios, if they are a whole set; else 3."""
    shift_mm = max((float(np.linalg.norm(s.shift_mm)) for s in case.scenarios), default=0.0)
    percent = max((abs(s.range_percent) for s in case.scenarios), default=0.0)
    sets = combined_errors(shift_mm, percent), paper_errors(shift_mm, percent)
    whole = any(has_scenarios_for(case, errors) for errors in sets)
    own = [round(size * whole, 6) or USUAL_SIZE for size in (shift_mm, percent)]
    return (
        own[0] if setup_mm is None else setup_mm,
        own[1] if range_percent is None else range_percent,
    )

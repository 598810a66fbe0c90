"""The dose cubes of a resultGUI, as matRad_calcCubes makes them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import warn
from ..influence.stack import dose_of
from ..matfile.write import MOST_BYTES
from ..model.case import Case
from ..runtime.arrays import Floats, Ints
from .grids import streamed_cube
from .read import Saved
from .stf import spots_by_beam

_LET_THRESHOLD = 0.01  # of the highest dose; below it matRad shows no LET


class _Dosed(NamedTuple):
    voxels: Ints
    values: Floats


def result_cubes(case: Case, weights: Floats, correction: Floats | None = None) -> dict[str, Any]:
    """w, MU and the cubes; with a suffix _scenN too, for the scenarios that dij itself held.

    A `correction` is of the total dose alone, so it leaves no cubes for single beams or for LET.
    """
    saved = case.source if isinstance(case.source, Saved) else None
    rbe = case.rbe if case.rbe != 1 or saved is None else saved.rbe
    rbe = None if saved is None and rbe == 1 else rbe
    further = saved.further if saved else [{}]
    if len(further) != len(case.scenarios) + 1:
        further = further[:1]
    beams = spots_by_beam(case.beams, saved.beam_numbers if saved else None)
    if correction is not None:
        beams, further = [], [{} for _ in further]
    kinds = 1 + (rbe is not None) + len(further[0])
    kind, per_beam, per_scenario = _what_fits(case, kinds, len(beams), len(further))

    vectors = {"w": weights[:, None]}
    if saved and saved.particles_per_mu is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            vectors["MU"] = (weights * 1e6 / saved.particles_per_mu)[:, None]
    result: dict[str, Any] = {}
    for k, others in enumerate(further if per_scenario else further[:1]):
        matrix = case.scenario_matrix(case.scenarios[k - 1]) if k else case.matrix
        shown = beams if per_beam > bool(k) else []
        cubes = _cubes(case, {"physicalDose": matrix, **others}, weights, shown, correction)
        for name in [n for n in cubes if rbe and n.partition("_beam")[0] == "physicalDose"]:
            cubes[name.replace("physicalDose", "RBExDose")] = cubes[name]._replace(
                values=cubes[name].values * rbe
            )
        cubes = {
            n: streamed_cube(c[0], c[1], case.grid, case.ct_grid, kind) for n, c in cubes.items()
        }
        if k == 0:
            result |= vectors | cubes
        if per_scenario and len(further) > 1:
            kept = {n: c for n, c in cubes.items() if per_beam == 2 or "_beam" not in n}
            result |= {f"{name}_scen{k + 1}": value for name, value in (vectors | kept).items()}
    return result


def _what_fits(case: Case, kinds: int, beams: int, scenarios: int) -> tuple[Any, int, bool]:
    """Precision; whether beams have cubes nowhere (0), nominally (1) or always; and scenarios."""
    extra = scenarios if scenarios > 1 else 0
    choices: list[tuple[Any, int, bool, str]] = [
        (np.float64, 2, True, ""),
        (np.float32, 2, True, "."),
        (np.float32, 1, True, ", and the scenarios have none per beam."),
        (np.float32, 0, True, ", and there are none per beam."),
        (np.float32, 0, False, ", and there are none per beam or scenario."),
    ]
    for kind, per_beam, per_scenario, loss in choices:  # noqa: B007
        count = 1 + beams * (per_beam > 0) + extra * per_scenario * (1 + beams * (per_beam == 2))
        size = kinds * count * case.ct_grid.size * np.dtype(kind).itemsize
        if size < 0.95 * MOST_BYTES:
            break
    if loss:
        warn(
            f"To keep resultGUI below 2 GB, its cubes are in single precision{loss} "
            "matRad_calcCubes(resultGUI.w, dij) gives them all."
        )
    return kind, per_beam, per_scenario


def _cubes(
    case: Case,
    matrices: Mapping[str, sparse.csc_array],
    weights: Floats,
    beams: Sequence[Ints],
    correction: Floats | None,
) -> dict[str, Any]:
    parts = {"": weights}
    for count, spots in enumerate(beams, start=1):
        parts[f"_beam{count}"] = np.where(np.isin(np.arange(weights.size), spots), weights, 0)
    cubes, threshold = {}, 0.0
    for suffix, part in parts.items():
        doses = {name: dose_of(matrix, part) for name, matrix in matrices.items()}
        if correction is not None:
            doses["physicalDose"] = np.maximum(doses["physicalDose"] + correction, 0)
        physical = doses["physicalDose"]
        threshold = threshold or _LET_THRESHOLD * physical.max()
        if "mLETDose" in doses:
            high = physical > threshold
            doses["LET"] = np.divide(
                doses.pop("mLETDose"), physical, np.zeros(high.size), where=high
            )
        for name, dose in doses.items():
            voxels = np.flatnonzero(dose)
            cubes[name + suffix] = _Dosed(voxels, dose[voxels])
    return cubes

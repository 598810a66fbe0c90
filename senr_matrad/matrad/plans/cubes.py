"""Which cubes a resultGUI holds: those of matRad_calcCubes, for each beam and each scenario."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import warn
from ...influence.columns import dose_of
from ...matfile.write import MOST_BYTES
from ...model.case import Case
from ...model.quantity import ALPHA, DOSE, LET
from ...runtime.arrays import Floats, Ints
from ..read import Saved
from ..variables.grids import streamed_cube
from ..variables.stf import spots_by_beam
from .cube_values import cube_values

_MAIN = ("physicalDose", "RBExDose", "LET")


class _Shown(NamedTuple):
    """A scenario that gets cubes. `error` is its place in the case's scenarios, if it has one."""

    phase: int
    error: int | None
    further: Mapping[str, sparse.csc_array]


class _Room(NamedTuple):
    """What fits in the file. Beams have cubes nowhere (0), nominally (1) or always (2)."""

    dtype: Any
    per_beam: int
    per_scenario: bool
    all_kinds: bool
    loss: str


_ROOMS = (
    _Room(np.float64, 2, True, True, ""),
    _Room(np.float32, 2, True, True, "."),
    _Room(np.float32, 1, True, True, ", and the scenarios have none per beam."),
    _Room(np.float32, 0, True, True, ", and there are none per beam."),
    _Room(np.float32, 0, False, True, ", and there are none per beam or scenario."),
    _Room(np.float32, 0, False, False, ", and show only the nominal dose and LET of all beams."),
)


def result_cubes(case: Case, weights: Floats, correction: Floats | None = None) -> dict[str, Any]:
    """w, MU and the cubes; with a suffix _scenN too, for the phases and for the errors in dij.

    A `correction` is of the total dose alone, so it leaves no cubes for single beams or for LET.
    """
    saved = case.source if isinstance(case.source, Saved) else None
    shown = _scenarios(case, saved)
    beams = spots_by_beam(case.beams, saved.beam_numbers if saved else None)
    beams = beams if correction is None else []
    vectors = {"w": weights[:, None]}
    if saved and saved.particles_per_mu is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            vectors["MU"] = (weights * 1e6 / saved.particles_per_mu)[:, None]

    nominal = list(_values(case, shown[0], weights, beams, correction))
    room = _what_fits(case, len(nominal[0][2]), len(beams), len(shown))

    def streamed(sets: Any, with_beams: bool) -> dict[str, Any]:
        return vectors | {
            name + suffix: streamed_cube(voxels, values, case.grid, case.ct_grid, room.dtype)
            for suffix, voxels, cubes in sets
            for name, values in cubes.items()
            if (with_beams or not suffix) and (room.all_kinds or name in _MAIN)
        }

    result = streamed(nominal, room.per_beam > 0)
    for k, each in enumerate(shown if room.per_scenario and len(shown) > 1 else []):
        own = beams if room.per_beam == 2 else []
        sets = _values(case, each, weights, own, correction) if k else nominal
        result |= {f"{n}_scen{k + 1}": value for n, value in streamed(sets, bool(own)).items()}
    return result


def _scenarios(case: Case, saved: Saved | None) -> list[_Shown]:
    """In matRad's order, unless the case no longer has those that it was read with."""
    if saved is None:
        return [_Shown(phase, None, {}) for phase in range(case.n_phases)]
    shown = [_Shown(*pair, more) for pair, more in zip(saved.order, saved.further, strict=False)]
    errors = sum(each.error is not None for each in shown)
    as_read = errors in (0, len(case.scenarios)) and all(s.phase < case.n_phases for s in shown)
    return shown if as_read else shown[:1]


def _what_fits(case: Case, kinds: int, beams: int, scenarios: int) -> _Room:
    for room in _ROOMS:
        extra = scenarios * (scenarios > 1) * room.per_scenario
        count = 1 + beams * (room.per_beam > 0) + extra * (1 + beams * (room.per_beam == 2))
        if kinds * count * case.ct_grid.size * np.dtype(room.dtype).itemsize < 0.95 * MOST_BYTES:
            break
    if room.loss:
        warn(
            f"To keep resultGUI below 2 GB, its cubes are in single precision{room.loss} "
            "matRad_calcCubes(resultGUI.w, dij) gives them all."
        )
    return room


def _values(
    case: Case, shown: _Shown, weights: Floats, beams: Sequence[Ints], correction: Floats | None
) -> Iterator[tuple[str, Ints, dict[str, Floats]]]:
    """For all beams and then for each: the suffix, the voxels with dose, and the cubes there."""
    matrices, rbe, total = _matrices(case, shown, correction is None), _constant_rbe(case), None
    for count, spots in enumerate([np.arange(weights.size), *beams]):
        own = np.zeros(weights.size)
        own[spots] = weights[spots]
        doses = {name: dose_of(matrix, own) for name, matrix in matrices.items()}
        if correction is not None:
            doses[DOSE] = np.maximum(doses[DOSE] + correction, 0)
        if total is None:
            total = doses[DOSE]
        dosed = np.logical_or.reduce([dose != 0 for dose in doses.values()])
        dosed[total.argmax()] = True  # thresholds are shares of the highest dose
        voxels = np.flatnonzero(dosed)
        doses = {name: dose[voxels] for name, dose in doses.items()}
        cubes = cube_values(case.in_phase(shown.phase), rbe, voxels, doses, total[voxels])
        yield f"_beam{count}" if count else "", voxels, cubes


def _matrices(case: Case, shown: _Shown, with_parts: bool) -> dict[str, sparse.csc_array]:
    if shown.error is None:
        phase = case.in_phase(shown.phase)
        found = {name: phase.part(name) for name in [DOSE, *phase.parts]}
    else:
        error = case.scenarios[shown.error]
        found = {name: case.scenario_matrix(error, name) for name in [DOSE, *error.parts]}
    further = {LET if name == "mLETDose" else name: m for name, m in shown.further.items()}
    return further | found if with_parts else {DOSE: found[DOSE]}


def _constant_rbe(case: Case) -> float | None:
    """As in matRad, a dij with an RBE gives RBExDose cubes even if physical dose was planned."""
    if case.quantity != DOSE and ALPHA in case.parts:
        return None
    if case.rbe != 1:
        return case.rbe
    return case.source.rbe if isinstance(case.source, Saved) else None

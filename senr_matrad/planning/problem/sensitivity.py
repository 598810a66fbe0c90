"""Spot sensitivities: section 2.A of Gu et al. (2019).

A spot's sensitivity along a direction is its dose's absolute gradient along it, summed over the
voxels. Dose is calculated only inside the contours, so a column ends abruptly at the skin. That
step is not a change of dose that an error could cause, and it would weigh on every spot by its
entrance dose. So only calculated voxels count, with one-sided differences at their edge.

Monte Carlo noise would add to every absolute value; `noisy_gradients` keeps it out.

With a variable RBE, a spot's dose is the RBE-weighted dose that it adds to a voxel which is at the
prescription. With several CT phases, sensitivities are the mean over those that are optimised.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SenrError
from ...influence import gradients, noisy_gradients
from ...influence.checks import checked_matrix
from ...influence.columns import Columns
from ...matfile.values import fields, text
from ...matrad.read import Saved
from ...matrad.variables.pln import samples_finely
from ...model.case import Case
from ...model.quantity import ALPHA, SQRT_BETA
from ...model.resample import nearest
from ...model.settings import Settings
from ...model.spots import Beam
from ...model.structures import contour_mask, contoured, interior, prescription_gy
from ...runtime import threads
from ...runtime.arrays import Floats, Ints
from .scaling import Scales, typical_parts

_USUAL_FRACTION_GY = 2.0  # where no objective gives a prescription
LAMBDAS = {"lambda_b": 1.0, "lambda_u": 1.0, "lambda_v": 0.0, "raw_lambda": False}


def lambdas_of(settings: Settings) -> list[float]:
    return [settings.lambda_b or 0.0, settings.lambda_u or 0.0, settings.lambda_v or 0.0]


def unit_cost(scales: Scales) -> float:
    """What a sensitivity term with a lambda of 1 costs at the plain start weights."""
    return 1e-3 * scales.zero_dose_objective


def sensitivities(case: Case, kind: str = "gradient") -> Floats:
    """The rows s_b, s_u and s_v, shape (3, spots), in Gy/mm per unit weight, RBE included."""
    if kind == "uniform":
        return np.ones((3, case.n_spots))
    return np.mean([_in_one_phase(own, kind) for own in case.optimized.values()], 0)


def _in_one_phase(case: Case, kind: str) -> Floats:
    inputs = (case.grid, case.ct_grid, case.beams, contour_mask(case), _is_noisy(case))
    if not case.weighted_dose.is_linear:
        slopes = _slopes_at_prescription(case)
        return case.derived.get(
            "sensitivities",
            (inputs, kind, case.part(ALPHA), case.part(SQRT_BETA), slopes),
            lambda: _in_one_phase(_linear(case, slopes), kind),
        )
    values = case.derived.get("sensitivities", inputs, lambda: _summed(case))
    return case.rbe * (_between_neighbours(case, values) if kind == "neighbour" else values)


def sensitivity_matrix(case: Case, axis: int) -> sparse.csc_array:
    """The paper's matrix for b, u or v (`axis` 0, 1 or 2), in Gy/mm per unit weight.

    A variable RBE is included, and a constant one is not.
    """
    if not case.weighted_dose.is_linear:
        case = _linear(case, _slopes_at_prescription(case))
    if _is_noisy(case):
        return _noisy_matrix(case, axis)
    columns, inside = Columns(case.matrix), _inside(case)

    def visit(cursors: Ints, rows: Ints, values: Floats) -> None:
        arrays = columns.starts, columns.rows, columns.doses
        for beam in _beams(case):
            rest = inside, _frame(case, beam)[axis], cursors, rows, values
            shares = columns.shares(beam.spots)
            threads.run(gradients.slope_columns, [(*arrays, spots, *rest) for spots in shares])

    sizes = np.zeros(case.n_spots, np.int64)
    visit(sizes, np.empty(0, np.int32), np.empty(0, np.float32))
    starts = np.concatenate([[0], np.cumsum(sizes)])
    rows, values = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
    visit(starts[:-1].copy(), rows, values)
    index = np.int32 if starts[-1] < 2**31 else np.int64
    return sparse.csc_array((values, rows, starts.astype(index)), shape=case.matrix.shape)


def _slopes_at_prescription(case: Case) -> list[Floats]:
    """By each part, if every voxel had the highest target's dose, and its quality of radiation."""
    targets = [(prescription_gy(s), s.voxels) for s in case.structures if s.kind == "target"]
    drawn = [target for target in targets if target[1].size]
    top_gy, voxels = max(drawn, key=lambda target: target[0], default=(0.0, None))
    top_gy = top_gy or _USUAL_FRACTION_GY * case.fractions
    mask = (
        contour_mask(case) if voxels is None else np.bincount(voxels, None, case.ct_grid.size) > 0
    )
    at = np.flatnonzero(nearest(mask, case.ct_grid, case.grid))
    at = at if at.size else np.flatnonzero(contoured(case))
    quantity, dose = case.weighted_dose, top_gy / case.fractions
    roots = np.sqrt(quantity.beta_x)
    typical = typical_parts(case, np.ones(case.n_spots), at, top_gy, ())
    root_part = roots * (typical[SQRT_BETA] / roots[at].mean())
    effect = dose * (quantity.alpha_x + quantity.beta_x * dose)
    return quantity.slopes([effect - root_part**2, root_part])


def _linear(case: Case, slopes: Sequence[Floats]) -> Case:
    """The case with the RBE-weighted dose, made linear by `slopes`, as its matrix."""

    def scaled(name: str, slope: Floats) -> sparse.csc_array:
        part = case.part(name)
        doses = slope.astype(np.float32)[part.indices]
        doses *= part.data
        return sparse.csc_array((doses, part.indices, part.indptr), shape=part.shape)

    first, second = map(scaled, case.weighted_dose.parts, slopes)
    matrix = checked_matrix(first + second, "The RBE-weighted dose", signed=True)
    return replace(case, matrix=matrix, rbe=1.0, quantity="dose")


def _is_noisy(case: Case) -> bool:
    source = case.source
    if not isinstance(source, Saved) or not source.scatters:
        return False
    return not samples_finely(fields(source.variables["pln"]))


def _ion(case: Case) -> str:
    pln = fields(case.source.variables["pln"]) if isinstance(case.source, Saved) else {}
    return text(pln.get("radiationMode")) or "protons"


def _noisy_slopes(case: Case, axes: list[int], keep: Callable[[Ints, Floats], Any]) -> list[Any]:
    """What `keep` makes of each spot's voxels and their slopes along `axes`."""
    inside = contoured(case).reshape(case.grid.shape)
    kept: list[Any] = [None] * case.n_spots

    def visit(spots: Ints, frame: Floats) -> None:
        found = noisy_gradients.signed_slopes(case.matrix, spots, inside, frame)
        for spot, (voxels, slopes) in zip(spots, found, strict=True):
            kept[spot] = keep(voxels, slopes)

    for beam in _beams(case):
        shares = np.array_split(beam.spots, threads.count())
        threads.run(visit, [(spots, _frame(case, beam)[axes]) for spots in shares])
    return kept


def _noisy_matrix(case: Case, axis: int) -> sparse.csc_array:
    """Some entries are negative, so that the noise cancels between the spots of a plan."""
    columns = _noisy_slopes(case, [axis], lambda at, slopes: (slopes[0], at.astype(np.int32)))
    starts = np.cumsum([0, *(at.size for _, at in columns)])
    values, rows = (np.concatenate(each) for each in zip(*columns, strict=True))
    return sparse.csc_array((values.astype(np.float32), rows, starts), shape=case.matrix.shape)


def _beams(case: Case) -> list[Beam]:
    if not case.beams:
        raise SenrError(
            "Sensitivities need the beams' directions, and the case has none. Save stf with the "
            "workspace, or in MATLAB pass it: senr_fluenceOptimization(dij, cst, pln, 'stf', stf).",
            "noStf",
        )
    return list(case.beams)


def _frame(case: Case, beam: Beam) -> Floats:
    """b, u and v as factors on the differences along the cube's axes."""
    order = ["xyz".index(axis) for axis in case.grid.axes]
    return np.ascontiguousarray(beam.frame[:, order] / case.grid.spacing_mm, np.float32)


def _inside(case: Case) -> Floats:
    """Where dose was calculated: well inside a contour, or wherever the engine put some."""
    columns = Columns(case.matrix)
    marks = interior(case).astype(np.uint8)
    pieces = [
        columns.rows[columns.starts[s[0]] : columns.starts[s[-1] + 1]]
        for s in columns.shares()
        if s.size
    ]
    copies = [marks.copy() for _ in pieces]
    threads.run(gradients.mark_rows, list(zip(pieces, copies, strict=True)))
    return gradients.padded(np.max([marks, *copies], axis=0).reshape(case.grid.shape))


def _summed(case: Case) -> Floats:
    if _is_noisy(case):
        sums = _noisy_slopes(case, [0, 1, 2], lambda _, slopes: slopes.sum(axis=1, dtype=float))
        return np.maximum(np.transpose(sums), 0)
    columns, inside = Columns(case.matrix), _inside(case)
    arrays = columns.starts, columns.rows, columns.doses
    out = np.zeros((3, case.n_spots))
    for beam in _beams(case):
        rest = inside, _frame(case, beam), out
        threads.run(
            gradients.summed_slopes, [(*arrays, s, *rest) for s in columns.shares(beam.spots)]
        )
    return out


def _between_neighbours(case: Case, gradient_values: Floats) -> Floats:
    """The other reading of section 2.A: the summed dose difference to the next spot, per mm.

    A spot with no neighbour along an axis keeps its value from the gradient.
    """
    values = gradient_values.copy()
    if (ion := _ion(case)) != "protons":
        raise SenrError(
            f"sensitivity='neighbour' knows only the range of protons, not of {ion}. "
            "Use sensitivity='gradient'.",
            "unsupported",
        )
    for beam in case.beams:
        if beam.energies_mev is None or beam.positions_mm is None:
            raise SenrError(
                "sensitivity='neighbour' needs each spot's energy and position. "
                "Save stf with the workspace, or use sensitivity='gradient'.",
                "noStf",
            )
        range_mm = 0.022 * beam.energies_mev**1.77  # Bragg-Kleeman rule for protons in water
        shifters_mm = 0 if beam.range_shifters_mm is None else beam.range_shifters_mm
        places = np.column_stack([range_mm - shifters_mm, beam.positions_mm]).round(3)
        for axis in range(3):
            others = np.delete(places, axis, axis=1)
            order = np.lexsort((places[:, axis], *others.T))
            gaps_mm = np.diff(places[order, axis])
            paired = (np.diff(others[order], axis=0) == 0).all(axis=1) & (gaps_mm > 0)
            first, second = beam.spots[order[:-1][paired]], beam.spots[order[1:][paired]]
            rates = (
                abs(case.matrix[:, first] - case.matrix[:, second]).sum(axis=0) / gaps_mm[paired]
            )
            ends = np.concatenate([first, second])
            counts = np.bincount(ends, minlength=case.n_spots)
            sums = np.bincount(ends, np.tile(rates, 2), case.n_spots)
            np.divide(sums, counts, out=values[axis], where=counts > 0)
    return values

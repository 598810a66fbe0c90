"""Which target voxels the errors take beyond the spots, in a phantom whose depths are known."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import senr_matrad as sm
from senr_matrad.model.error_sets import NOMINAL, ErrorSet, combined_errors
from senr_matrad.planning.spot_reach import uncovered, warn_of_narrow_spots

GRID = sm.Grid((40, 21, 21), (2.0, 2.0, 2.0), (1.0, -20.0, -20.0))
X, Y, Z = GRID.positions_mm(np.arange(GRID.size)).T
TARGET = np.flatnonzero((abs(X - 50) < 6) & (abs(Y) <= 4) & (abs(Z) <= 4))
RAYS, LAYERS = np.arange(-12, 13, 4), np.arange(37, 62, 4)


def slab(peaks_mm=lambda y: LAYERS, beside=1.0, listed=True, entrance=0.3):
    """One beam along x. Where y > 0, the first 40 mm have the density `beside`."""
    density = np.where((Y > 0) & (X < 40), beside, 1.0)
    depth = 2 * density.reshape(GRID.shape).cumsum(axis=0).ravel() - density
    spots = np.array([(y, z, d) for y in RAYS for z in RAYS for d in peaks_mm(y)], float)
    columns = []
    for y, z, peak in spots:
        bragg = np.exp(-((depth - peak) ** 2) / 8) + entrance * (depth < peak / 4)
        dose = bragg * np.exp(-((Y - y) ** 2 + (Z - z) ** 2) / 18)
        columns.append(sparse.csc_array(np.where(dose > 0.05, dose, 0)[:, None]))
    beam = sm.Beam((1, 0, 0), np.arange(len(spots)), lateral=(0, 1, 0))
    if listed:
        across = np.column_stack([0 * spots[:, 0], spots[:, :2]]) @ beam.frame[1:].T
        beam = replace(beam, isocenter_mm=(50, 0, 0), energies_mev=spots[:, 2], positions_mm=across)
    structures = [sm.Structure("Body", "oar", np.arange(GRID.size))]
    structures.append(sm.Structure("CTV", "target", TARGET))
    matrix = sparse.hstack(columns, format="csc")
    return sm.Case(matrix, GRID, structures, [beam], density=density.reshape(GRID.shape))


def missed(case, *error):
    return uncovered(case, ErrorSet.from_rows([error]))[1].tolist()


@pytest.mark.parametrize("options", [{}, {"listed": False}, {"entrance": 1.5}])
def test_the_voxels_that_pass_the_last_ray_or_layer_are_found(options):
    case = slab(**options)
    assert {k: v.size for k, v in uncovered(case, combined_errors(5, 5)).items()} == {1: 0}
    assert missed(case, 0, 12, 0, 0) == TARGET[Y[TARGET] < 0].tolist()
    assert missed(case, 0, 0, -10, 0) == TARGET[Z[TARGET] > 2].tolist()
    assert missed(case, 0, 0, 0, 20) == TARGET[X[TARGET] > 52].tolist()
    assert missed(case, 30, 0, 0, 0) == []


def test_a_shift_beside_lung_needs_other_depths_on_a_ray():
    tissue, lung = np.arange(41, 62, 4), np.arange(13, 34, 4)
    own = slab(lambda y: np.r_[tissue if y <= 0 else [], lung if y >= 0 else []], beside=0.3)
    assert uncovered(own, NOMINAL)[1].size == 0
    assert missed(own, 0, -4, 0, 0) == TARGET[np.isin(Y[TARGET], (-2, 0))].tolist()
    with pytest.warns(sm.SenrWarning, match=r"% of 'CTV'.*senr_generateStf"):
        warn_of_narrow_spots(own, combined_errors(4, 0))
    with warnings.catch_warnings(action="error"):
        warn_of_narrow_spots(slab(lambda y: np.r_[tissue, lung], 0.3), combined_errors(4, 0))


def test_one_beam_that_reaches_is_enough():
    wide, short = slab(), slab(lambda y: LAYERS[:3])
    assert uncovered(short, NOMINAL)[1].size
    second = replace(wide.beams[0], spots=short.n_spots + wide.beams[0].spots)
    matrix = sparse.hstack([short.matrix, wide.matrix], format="csc")
    both = sm.Case(matrix, GRID, wide.structures, [*short.beams, second], density=wide.density)
    assert uncovered(both, NOMINAL)[1].size == 0


def test_with_no_ct_the_shifts_are_still_judged():
    case = replace(slab(), density=None)
    assert missed(case, 0, 4, 0, 0) == [] and len(missed(case, 0, 20, 0, 0)) == TARGET.size


def test_only_phases_that_are_optimised_count():
    case = slab()
    moved = TARGET + 10 * 21 * 21
    phase = sm.Phase(case.matrix, [np.arange(GRID.size), moved], density=case.density)
    assert uncovered(replace(case, phases=[phase]), NOMINAL)[1].size == 0
    both = replace(case, phases=[phase], optimized_phases=(0, 1))
    assert np.array_equal(uncovered(both, NOMINAL)[1], moved)

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from synthetic import small_case

import senr_matrad as sm
from senr_matrad.planning.problem import sensitivity
from senr_matrad.planning.problem.sensitivity import sensitivities, sensitivity_matrix


def one_spot(grid, dose, beam, inside=None):
    voxels = np.arange(grid.size) if inside is None else np.flatnonzero(inside)
    return sm.Case(
        sparse.csc_array(dose[:, None]), grid, [sm.Structure("a", "oar", voxels)], [beam]
    )


@pytest.mark.parametrize("axes", ["xyz", "zxy"])
@pytest.mark.parametrize("direction", [(0, 1, 0), (1, 0, 0), (0, 0, 1), (1, 1, 0), (-2, 1, 1.5)])
def test_gaussian_spot_has_the_closed_form(direction, axes):
    grid = sm.Grid((91, 73, 61), (1.0, 1.25, 1.5), (-45, -45, -45), axes)
    beam, sigmas = sm.Beam(direction, [0]), np.array([9.0, 6.0, 7.5])
    along = grid.positions_mm(np.arange(grid.size)) @ beam.frame.T
    dose = np.exp(-0.5 * ((along / sigmas) ** 2).sum(axis=1))
    # Each line through the spot rises to its peak and falls again: twice the projected area.
    expected = 2 * 2 * np.pi * sigmas.prod() / sigmas / np.prod(grid.spacing_mm)
    assert sensitivities(one_spot(grid, dose, beam))[:, 0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("last_mm", [18, 16])  # matRad can skip the contour's last layer
def test_the_skin_is_not_a_gradient(last_mm):
    grid = sm.Grid((12, 9, 7), (2.0, 3.0, 4.0))
    points = grid.positions_mm(np.arange(grid.size))
    inside = (np.abs(points - (11, 12, 12)) < 9).all(axis=1)
    dosed = inside & (points[:, 0] <= last_mm)
    case = one_spot(grid, dosed * (5 + 0.5 * points[:, 0]), sm.Beam((1, 0, 0), [0]), inside)
    assert sensitivities(case)[:, 0] == pytest.approx([0.5 * dosed.sum(), 0, 0], abs=1e-3)


def test_matrices_equal_numpy_gradients_and_sum_to_the_vectors():
    case = small_case()
    matrices = [sensitivity_matrix(case, axis).toarray() for axis in range(3)]
    for beam in case.beams:
        cubes = case.matrix[:, beam.spots].toarray().astype(float).reshape(*case.grid.shape, -1)
        gradient = np.gradient(cubes, *case.grid.spacing_mm, axis=(0, 1, 2))
        for matrix, vector in zip(matrices, beam.frame, strict=True):
            expected = np.abs(np.tensordot(vector, gradient, 1)).reshape(case.grid.size, -1)
            assert matrix[:, beam.spots] == pytest.approx(expected, abs=1e-8)
    assert sensitivities(case) == pytest.approx(case.rbe * np.sum(matrices, axis=1), rel=1e-5)


def test_remembered_sensitivities_follow_the_beams():
    case = small_case()
    before = sensitivities(case)
    turned = [dataclasses.replace(b, direction=b.frame[1], lateral=b.frame[0]) for b in case.beams]
    after = sensitivities(dataclasses.replace(case, beams=turned))
    assert after[[1, 0, 2]] == pytest.approx(before, rel=1e-5)


def test_neighbour_reading_is_the_difference_between_spots():
    case = small_case()
    places = np.column_stack([5.0 * np.arange(60), np.zeros(60)])
    beam = sm.Beam((0, 1, 0), np.arange(60), energies_mev=np.full(60, 100), positions_mm=places)
    case = dataclasses.replace(case, beams=[beam])
    values, columns = sensitivities(case, "neighbour"), case.matrix.toarray()
    assert values[1, 0] == pytest.approx(1.1 * np.abs(columns[:, 0] - columns[:, 1]).sum() / 5)
    assert values[0] == pytest.approx(sensitivities(case)[0])


def test_monte_carlo_noise_does_not_add_to_a_sensitivity(monkeypatch):
    grid, beam = sm.Grid((41, 25, 25), (3.0, 3.0, 3.0), (-60, -36, -36)), sm.Beam((1, 0, 0), [0])
    dose = np.exp(-0.5 * ((grid.positions_mm(np.arange(grid.size)) / (30, 8, 8)) ** 2).sum(axis=1))
    counts = np.random.default_rng(0).poisson(200 * dose) / 200
    true, plain = (sensitivities(one_spot(grid, d, beam))[:, 0] for d in (dose, counts))
    assert plain[0] > 1.5 * true[0]
    monkeypatch.setattr(sensitivity, "_is_noisy", lambda case: True)
    noisy = one_spot(grid, counts, beam)
    assert sensitivities(noisy)[:, 0] == pytest.approx(true, rel=0.15)
    assert sensitivity_matrix(noisy, 0).sum() == pytest.approx(sensitivities(noisy)[0, 0], rel=1e-3)
    assert sensitivities(one_spot(grid, dose, beam))[:, 0] == pytest.approx(true, rel=0.01)

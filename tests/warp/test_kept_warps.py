"""Warps that are kept between plans, and plans on a working set of voxels."""

import gc
import pickle
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from objective import objective_and_gradient
from scipy import ndimage, sparse
from warped import influence_of, warped

import senr_matrad as sm
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.model.settings import Settings
from senr_matrad.planning.problem.regions import regions
from senr_matrad.planning.worst_case import working_voxels
from senr_matrad.warp.ceiling import ceiling_of
from senr_matrad.warp.field import Field
from senr_matrad.warp.warping import Warping, warp_of

ROWS = np.array([[2.0, -1, 2, 3], [0, 3, 0, -3]])
ERRORS, OPPOSITE = ErrorSet.from_rows(ROWS), ErrorSet.from_rows(-ROWS)


@pytest.fixture
def case():
    return replace(sm.load(DEMO_CASE), scenarios=())


def afresh(case):
    return replace(case, matrix=sparse.csc_array(case.matrix, copy=True))


def scaled_column(case):
    case.matrix.data[: case.matrix.indptr[1]] *= 2
    return case


def denser(case):
    case.density[7] *= 1.2
    return case


def deeper(case):
    depth_mm = np.random.default_rng(0).uniform(0, 90, case.grid.size)
    return replace(case, beams=[replace(beam, depth_mm=depth_mm) for beam in case.beams])


def moved_isocentre(case):
    case.beams[0].isocenter_mm[:] += 40
    return case


def smaller_body(case):
    *others, body = case.structures
    return replace(case, structures=[*others, replace(body, voxels=body.voxels[::2])])


def corrected(case):
    return replace(case, correction=np.zeros(case.grid.size))


@pytest.mark.parametrize(
    "change", [scaled_column, denser, deeper, moved_isocentre, smaller_body, corrected]
)
def test_a_kept_warp_is_dropped_when_what_it_depends_on_changes(case, change):
    voxels, weights = np.sort(case.structures[0].voxels), np.ones(case.n_spots)
    before = warped(case, weights, voxels, ERRORS, make=warp_of)
    changed = change(case)
    after = warped(changed, weights, voxels, ERRORS, make=warp_of)
    assert not np.array_equal(after, before)
    assert np.array_equal(after, warped(afresh(changed), weights, voxels, ERRORS))


def test_a_warp_for_other_voxels_or_errors_equals_a_new_one(case):
    body, weights = np.sort(case.structures[2].voxels), np.ones(case.n_spots)
    for voxels, errors in [
        (body[::2], ERRORS),
        (body[::3], ERRORS),
        (body[::6], ERRORS),
        (body[::4], ERRORS),
        (body[::4], OPPOSITE),
    ]:
        new = influence_of(case, voxels, errors)
        kept = influence_of(case, voxels, errors, make=warp_of)
        dose = new.forward(weights)
        assert np.array_equal(kept.forward(weights), dose)
        assert kept.adjoint(dose) == pytest.approx(new.adjoint(dose), rel=1e-12)


def test_the_ceiling_is_above_the_warped_doses_but_not_far(case):
    body, weights = np.sort(case.structures[2].voxels), sm.optimize(case).weights
    highest = warped(case, weights, body, ERRORS).max(axis=0)
    ceiling = ceiling_of(case, body, ERRORS).of(case.matrix, weights)
    for level in np.array([0.2, 0.5, 0.8]) * highest.max():
        assert ceiling[highest > level].min() > working_voxels._NEAR * level
        cube = np.zeros(case.grid.shape, bool)
        cube.flat[body] = highest > level
        assert np.sum(ceiling > level) < ndimage.binary_dilation(cube, iterations=2).sum()


def test_working_voxels_give_the_whole_problems_objective_and_optimum(case, monkeypatch):
    partial = working_voxels.WorkingVoxels(case, regions(case, 0), ERRORS)
    plan = sm.optimize(case, "wc-warp", errors=ROWS)
    assert 0 < partial.near(plan.weights).size < 0.6 * case.structures[2].voxels.size
    whole = objective_and_gradient(case, plan.weights, Settings(method="wc-warp", errors=ROWS))
    assert plan.objective == pytest.approx(whole[0], rel=1e-6)
    monkeypatch.setattr(working_voxels, "_LEAST_VOXELS", np.inf)
    best = sm.optimize(afresh(case), "wc-warp", errors=ROWS, tolerance=5e-4)
    assert best.objective * 0.9995 < plan.objective < best.objective * 1.005


def test_a_replan_takes_in_the_voxels_that_a_lower_level_needs(case):
    first, body = sm.optimize(case, "wc-warp", errors=ROWS), case.structures[2]
    lower = case.with_objectives(
        body.name, [replace(f, dose_gy=f.dose_gy / 4) for f in body.objectives]
    )
    again = sm.optimize(lower, "wc-warp", errors=ROWS, start=first)
    whole = objective_and_gradient(lower, again.weights, Settings(method="wc-warp", errors=ROWS))
    assert again.objective == pytest.approx(whole[0], rel=1e-6)
    new = sm.optimize(afresh(lower), "wc-warp", errors=ROWS)
    assert again.objective == pytest.approx(new.objective, rel=0.005)


def test_replans_build_no_field_and_take_no_more_memory(case, monkeypatch):
    plan, target = sm.optimize(case, "wc-warp", errors=ROWS), case.structures[0]
    monkeypatch.delattr(Field, "__init__")
    sizes = []
    tracemalloc.start()
    for k in range(12):
        functions = [replace(f, penalty=f.penalty * (1 + k % 2 / 10)) for f in target.objectives]
        changed = case.with_objectives(target.name, functions)
        plan = sm.optimize(changed, "wc-warp", errors=ROWS, start=plan)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[5] + 100_000


def test_what_is_kept_goes_with_its_matrix():
    case = sm.load(DEMO_CASE)
    sm.optimize(case, "wc-warp", errors=ROWS)
    doses = weakref.ref(case.matrix.data)
    del case
    gc.collect()
    assert doses() is None


def test_two_threads_on_one_matrix_each_get_their_own_warp(case, monkeypatch):
    body, weights = np.sort(case.structures[2].voxels), np.ones(case.n_spots)
    wishes = [(body[::2], ERRORS), (body[1::2], ERRORS), (body[::2], OPPOSITE)]
    right = [warped(case, weights, *wish) for wish in wishes]
    # Each thread goes on only when all have stored their warp.
    stored = threading.Barrier(len(wishes))
    monkeypatch.setattr(Warping, "warn", lambda self, case: stored.wait())
    with ThreadPoolExecutor(len(wishes)) as pool:
        doses = list(pool.map(lambda wish: warped(case, weights, *wish, make=warp_of), wishes))
    assert all(map(np.array_equal, doses, right))


def test_a_plan_carries_its_warm_start_to_a_copy_that_has_kept_nothing(case):
    plan = sm.optimize(case, "wc-warp", errors=ROWS)
    copied = pickle.loads(pickle.dumps(replace(plan, case=replace(case, source=None))))
    assert copied.case.derived.matrix is copied.case.matrix
    cold, warm = (
        sm.optimize(afresh(case), "wc-warp", errors=ROWS, start=start)
        for start in (plan.weights, copied)
    )
    assert warm.iterations < cold.iterations
    assert np.array_equal(
        sm.optimize(case, "wc-warp", errors=ROWS, start=plan.weights).weights, warm.weights
    )


def test_a_plan_on_a_sample_of_the_body_is_as_good_on_all_of_it(case, monkeypatch):
    options = {"method": "wc-warp", "errors": ROWS, "tolerance": 1e-4}
    whole = sm.optimize(case, **options)
    monkeypatch.setattr(working_voxels, "_LEAST_SAMPLE", 1000)
    body = regions(case, 0)[-1]
    assert working_voxels.sampled(case, body).voxels.size <= body.voxels.size / 2.9
    plan = sm.optimize(case, **options)
    value, _ = objective_and_gradient(case, plan.weights, Settings(**options))
    assert plan.objective != whole.objective
    assert value == pytest.approx(whole.objective, rel=0.005)

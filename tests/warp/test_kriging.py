"""The kernel's one-byte weights, against kriging written out in NumPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from senr_matrad.warp import kriging
from senr_matrad.warp.neighbours import COUNT, neighbours_of, walk


@pytest.mark.parametrize("count", [1, 5, 32])
def test_rounded_weights_interpolate_as_exact_ones_do(count):
    rng = np.random.default_rng(count)
    samples = rng.uniform(-5, 5, (count, 3)).astype(np.float32)
    samples = samples[np.argsort(np.linalg.norm(samples, axis=1))]
    points = rng.uniform(-1.5, 1.5, (200, 3)).astype(np.float32)
    units, levels = np.empty(200, np.float32), np.empty((200, COUNT), np.int8)
    neighbours = np.arange(COUNT, dtype=np.uint32) % count
    lookup = samples, neighbours[None], points, np.arange(200, dtype=np.uint32)
    kriging.weigh(*lookup, np.zeros(200, np.int32), np.full(3, 1 / 16), 1e-5, units, levels)

    def covariances(others):
        values = (1 + cdist(samples, others, "sqeuclidean") / 256) ** -0.5
        return np.vstack([values, np.ones(len(others))])

    system = np.column_stack([covariances(samples), [1] * count + [0]])
    exact = np.linalg.solve(system + np.diag([1e-5] * count + [0]), covariances(points))[:-1].T
    weights = units[:, None] * levels @ np.eye(count)[neighbours]
    dose = np.exp(-(np.linalg.norm(samples - [4, 0, 2], axis=1) ** 2) / 128)
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-6)
    assert np.abs((weights - exact) @ dose).max() < 2e-3
    if count == 32:
        plain = np.rint(exact / units[:, None])
        plain /= plain.sum(axis=1, keepdims=True)
        assert np.std((weights - exact) @ dose) < 0.5 * np.std((plain - exact) @ dose)


@pytest.mark.parametrize(("count", "spread"), [(3, 9), (40, 90), (1500, 4), (1500, 14)])
def test_neighbours_and_anchors_are_the_nearest_samples(count, spread):
    rng = np.random.default_rng(count)
    samples = (rng.normal(size=(count, 3)) * spread).astype(np.float32)
    neighbours = neighbours_of(samples, 3.0)
    nearest = np.argsort(cdist(samples, samples), axis=1)[:, :COUNT]
    assert np.array_equal(neighbours, nearest[:, np.arange(COUNT) % count])
    points = (samples + rng.normal(size=(2, count, 3)) * spread / 20).astype(np.float32)
    anchors, distances = np.empty((2, count), np.int32), np.empty((2, count), np.float32)
    walk(
        samples, neighbours, points, np.arange(count, dtype=np.int32), 0, count, anchors, distances
    )
    gaps = cdist(points.reshape(-1, 3), samples)
    assert np.array_equal(anchors.ravel(), gaps.argmin(axis=1))
    assert distances.ravel() == pytest.approx(gaps.min(axis=1), rel=1e-4)

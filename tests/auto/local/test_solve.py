import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kstarnn._auto.local.covariance import Covariance
from kstarnn._auto.local.solve import krige
from kstarnn._weights.blocks import Block


def textbook(points, query, covariance, noise):
    """Solve the ordinary kriging system, with its Lagrange multiplier."""
    every = np.vstack([points, query])
    smooth, rough = every * covariance.matern_scales, every * covariance.laplace_scales
    r, share = cdist(smooth, smooth), covariance.matern_share
    full = share * (1 + r) * np.exp(-r) + (1 - share) * np.exp(-cdist(rough, rough, "cityblock"))
    system = np.pad(full[:-1, :-1] + np.diag(noise), (0, 1), constant_values=1)
    system[-1, -1] = 0
    return np.linalg.solve(system, np.append(full[-1, :-1], 1))[:-1]


def weights_of(lists, queries, points, covariance, noise):
    indptr = np.cumsum([0, *map(len, lists)])
    rows = np.concatenate(lists).astype(np.int32)
    block = Block(np.arange(len(lists)), indptr, rows, None, None, None)
    return np.split(krige(block, queries, points, covariance, noise[rows]), indptr[1:-1])


@pytest.mark.parametrize("spread", [1e-3, 1, 300])
@pytest.mark.parametrize("width", [1, 5])
def test_weights_solve_the_kriging_system_at_every_size(rng, width, spread):
    points, noise = spread * rng.normal(size=(200, width)), rng.uniform(0.01, 0.5, 200)
    lists = [rng.permutation(200)[:size] for size in [130, *range(1, 35), 62, 126]]
    queries = spread * rng.normal(size=(len(lists), width))
    covariance = Covariance(rng.uniform(0.2, 1, width), rng.uniform(0, 1, width), 0.7, 0.1)
    found = weights_of(lists, queries, points, covariance, noise)
    for rows, query, weights in zip(lists, queries, found, strict=True):
        expected = textbook(points[rows], query, covariance, noise[rows])
        np.testing.assert_allclose(weights, expected, atol=1e-7)


def test_a_query_has_the_same_weights_whatever_is_solved_beside_it(rng):
    """One-hot columns give each query its own list of axes, and the counts differ too."""
    points = np.c_[rng.normal(size=(90, 2)), np.eye(19)[rng.integers(19, size=90)]]
    noise = rng.uniform(0.01, 0.5, 90)
    lists = [rng.permutation(90)[:size] for size in rng.integers(40, size=21)]
    queries = points[:21] + 0.1 * np.eye(21)[0]
    covariance = Covariance(rng.uniform(0.2, 1, 21), rng.uniform(0, 1, 21), 0.7, 0.1)
    together = weights_of(lists, queries, points, covariance, noise)
    for rows, query, weights in zip(lists, queries, together, strict=True):
        (alone,) = weights_of([rows], query[None], points, covariance, noise)
        np.testing.assert_array_equal(weights, alone)
        if len(rows):
            expected = textbook(points[rows], query, covariance, noise[rows])
            np.testing.assert_allclose(weights, expected, atol=1e-7)


def test_a_crowd_shares_its_weight_and_a_slope_is_followed():
    points = np.array([[-1.0], [1.0], [1.0], [1.0], [2.0]])
    covariance = Covariance(np.array([0.05]), np.zeros(1), 1.0, 0.0)
    lists = [np.arange(4), np.array([1, 4])]
    crowd, slope = weights_of(lists, np.zeros((2, 1)), points, covariance, np.full(5, 1e-7))
    np.testing.assert_allclose(crowd, [1 / 2, 1 / 6, 1 / 6, 1 / 6], atol=1e-3)
    np.testing.assert_allclose(slope, [2, -1], atol=0.1)

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kstarnn import kstar_weights


def root(kind, size, rng):
    """R, where the covariance is R'R."""
    if kind == "low rank":
        return rng.normal(size=(rng.integers(1, 4), size))
    if kind == "copies":
        return np.eye(4)[:, rng.integers(0, 4, size)]
    full = rng.normal(size=(size, size)) / np.sqrt(size)
    if kind == "positive":
        return np.abs(full)
    if kind == "some exact":
        return full * (rng.random(size) < 0.7)
    return full * 10 ** rng.uniform(-2, 2, size) if kind == "uneven" else full


def convex_optimum(costs, R):
    alpha = cp.Variable(len(costs), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.norm(R @ alpha) + costs @ alpha), [cp.sum(alpha) == 1])
    return problem.solve(cp.CLARABEL), alpha.value


@pytest.mark.parametrize("kind", ["full", "positive", "low rank", "copies", "some exact", "uneven"])
def test_the_optimum_is_that_of_a_convex_solver(kind):
    rng = np.random.default_rng(0)
    for size in [1, 2, 3, 5, 8, 13, 30, 90] * 2:
        R, distances = root(kind, size, rng), rng.random(size)
        ratio = 10 ** rng.uniform(-2, 1.5)
        found = kstar_weights(distances, ratio, covariance=R.T @ R)
        (weights,) = found.weights.toarray()
        optimum, expected = convex_optimum(ratio * distances, R)
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1)
        value = np.linalg.norm(R @ weights) + ratio * distances @ weights
        assert_allclose([found.objective[0], value], optimum, rtol=1e-6, atol=1e-7)
        if kind == "full":
            assert_allclose(weights, expected, atol=1e-3)


@pytest.mark.parametrize("ratio", [1e-3, 1, 30])
@pytest.mark.parametrize("shift", [0, 1e9])
def test_the_identity_gives_algorithm_1(ratio, shift):
    rng = np.random.default_rng(1)
    distances, masses = rng.random((5, 100)).round(2) + shift, rng.choice([0, 0.3, 1, 4], 100)
    distances[:, :10] = np.inf
    for sample_weight in (None, masses):
        plain = kstar_weights(distances, ratio, sample_weight)
        found = kstar_weights(distances, ratio, sample_weight, sparse.eye_array(100))
        assert_allclose(found.weights.toarray(), plain.weights.toarray(), atol=1e-12)
        assert_array_equal(found.distances.toarray(), plain.distances.toarray())
        assert_allclose(found.objective, plain.objective, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_scaling_the_noise_is_scaling_the_ratio(scale):
    rng = np.random.default_rng(2)
    R, distances = root("full", 20, rng), rng.random(20)
    scaled = kstar_weights(distances, scale, covariance=scale**2 * R.T @ R)
    expected = kstar_weights(distances, 1, covariance=R.T @ R)
    assert_allclose(scaled.weights.toarray(), expected.weights.toarray(), atol=1e-10)


def test_a_near_copy_is_passed_over_for_a_farther_independent_row():
    S = [[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1]]
    assert kstar_weights([0, 0.1, 0.2], 1, covariance=S).weights.indices.tolist() == [0, 2]


def test_opposite_noise_cancels_even_from_beyond_the_radius():
    found = kstar_weights([0, 1.5], 1, covariance=[[1, -1], [-1, 1]])
    assert_allclose(found.weights.toarray(), [[0.5, 0.5]])
    assert_allclose(found.radius, 0.75)


def test_with_no_noise_the_nearest_rows_share():
    found = kstar_weights([2, 1, 1], 3, covariance=np.zeros((3, 3)))
    assert_allclose(found.weights.toarray(), [[0, 0.5, 0.5]])
    assert_allclose(found.objective, 3)


def test_a_singular_float32_covariance_survives_its_rounding():
    R = np.random.default_rng(3).normal(size=(3, 40)).astype(np.float32)
    found = kstar_weights(np.linspace(0, 1, 40), 1, covariance=R.T @ R)
    assert found.objective[0] == pytest.approx(
        convex_optimum(np.linspace(0, 1, 40), R)[0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0.5], [0.2, 1]], r"not symmetric: \[0, 1\] is 0.5"),
        ([[1, 2], [2, 1]], "not positive semi-definite.*-1"),
        ([[1e-20, 2e-10], [2e-10, 1]], "not positive semi-definite"),
        ([[0, 1], [1, 1]], "not positive semi-definite"),
        ([[0, 1e-20], [1e-20, 0]], "not positive semi-definite"),
        ([[1, 0], [0, -1]], "row 1 has the negative variance"),
        ([[1, np.nan], [0, 1]], "nan at row 0, column 1"),
        (np.eye(3), r"shape \(3, 3\), but there are 2"),
        ([1, 1], r"shape \(2,\)"),
    ],
)
def test_an_impossible_covariance_is_refused(covariance, message):
    with pytest.raises(ValueError, match=message):
        kstar_weights([0, 1], 1, covariance=covariance)

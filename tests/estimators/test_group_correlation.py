import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.theory.repeated import trial
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor, kstar_weights


def clustered(seed=0, n_groups=25):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(n_groups), rng.geometric(0.2, n_groups)))
    X = rng.random((n_groups, 2))[groups] + rng.normal(0, 0.03, (len(groups), 2))
    return X, rng.normal(size=len(X)), groups, rng.random((12, 2))


def covariance(groups, rho, weights=1.0):
    return rho * (groups[:, None] == groups) + (1 - rho) * np.eye(len(groups)) / weights


@pytest.mark.parametrize("algorithm", ["tree", "brute"])
@pytest.mark.parametrize("rho", [1e-9, 0.3, 0.95, 1 - 1e-12, 1])
@pytest.mark.parametrize("ratio", [0.05, 2, 40])
def test_the_search_reaches_the_optimum_over_all_rows(algorithm, rho, ratio):
    X, y, groups, Q = clustered()
    rng = np.random.default_rng(1)
    for weights in (np.ones(len(X)), rng.uniform(0.001, 0.01, len(X)), rng.uniform(1, 50, len(X))):
        model = KStarNeighborsRegressor(ratio=ratio, algorithm=algorithm, group_correlation=rho)
        actual = model.fit(X, y, weights, groups).neighborhoods(Q)
        expected = kstar_weights(cdist(Q, X), ratio, covariance=covariance(groups, rho, weights))
        assert_allclose(actual.weights.toarray(), expected.weights.toarray(), atol=1e-8)
        assert_allclose(actual.objective, expected.objective, rtol=1e-10)


def test_the_weights_are_those_of_a_convex_solver():
    X, y, groups, Q = clustered(n_groups=10)
    model = KStarNeighborsRegressor(1.0, group_correlation=0.6).fit(X, y, groups=groups)
    alpha, R = cp.Variable(len(X), nonneg=True), np.linalg.cholesky(covariance(groups, 0.6)).T
    cost = cp.norm(R @ alpha) + cdist(Q, X)[0] @ alpha
    optimum = cp.Problem(cp.Minimize(cost), [cp.sum(alpha) == 1]).solve(cp.CLARABEL)
    actual = model.neighborhoods(Q[:1])
    assert actual.objective[0] == pytest.approx(optimum)
    assert_allclose(actual.weights.toarray()[0], alpha.value, atol=1e-3)


def test_a_crowd_from_one_group_does_not_hide_a_farther_group():
    X, y, groups = [[0.0]] * 5000 + [[0.5]], [0] * 5000 + [1], ["a"] * 5000 + ["b"]
    plain = KStarNeighborsClassifier(1.0).fit(X, y, groups=groups)
    aware = KStarNeighborsClassifier(1.0, group_correlation=1).fit(X, y, groups=groups)
    assert_allclose(plain.predict_proba([[0]]), [[1, 0]])
    assert_allclose(aware.predict_proba([[0]]), kstar_weights([0, 0.5], 1).weights.toarray())


@pytest.mark.parametrize("rho", [0.5, 1])
def test_integer_weights_equal_repeats_within_the_group(rho):
    X, y, groups, Q = clustered()
    counts = np.random.default_rng(2).integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), counts)
    weighted = KStarNeighborsRegressor(2.0, group_correlation=rho).fit(X, y, counts, groups)
    repeated = KStarNeighborsRegressor(2.0, group_correlation=rho)
    repeated.fit(X[rows], y[rows], groups=groups[rows])
    assert_allclose(weighted.predict(Q), repeated.predict(Q))
    bounds = [model.error_bound(Q, lipschitz=1, noise=1) for model in (weighted, repeated)]
    assert_allclose(*bounds)


def test_the_tuning_curve_is_that_of_refits_without_each_group():
    X, y, groups, _ = clustered(n_groups=8)
    curve = KStarNeighborsRegressor(group_correlation=0.7).fit(X, y, groups=groups).tuning_curve_
    assert curve["mean_k"][-1] < 1.5
    for ratio, loss in zip(curve["ratio"][::5], curve["loss"][::5], strict=True):
        model, errors = KStarNeighborsRegressor(ratio, group_correlation=0.7), []
        for out in groups == np.unique(groups)[:, None]:
            errors.extend(model.fit(X[~out], y[~out], groups=groups[~out]).predict(X[out]) - y[out])
        assert loss == pytest.approx(np.mean(np.square(errors)))


def test_a_very_far_query_and_a_pickled_model_work():
    X, y, groups, _ = clustered()
    model = KStarNeighborsRegressor(1.0, group_correlation=0.5).fit(X, y, groups=groups)
    near, far = pickle.loads(pickle.dumps(model)).predict([[1e6, 0.5], [1e9, 0.5]])
    assert far == pytest.approx(near, abs=1e-4)


@pytest.mark.parametrize("rho", [-0.1, 1.5, np.nan, "auto", None, True])
def test_a_correlation_outside_0_to_1_is_refused(rho):
    X, y, groups, _ = clustered()
    with pytest.raises(ValueError, match="group_correlation must be a number from 0 to 1"):
        KStarNeighborsRegressor(group_correlation=rho).fit(X, y, groups=groups)


@pytest.mark.parametrize("ratio", ["auto", 1.0])
def test_a_correlation_without_groups_is_refused(ratio):
    with pytest.raises(ValueError, match=r"no groups. Call fit\(X, y, groups="):
        KStarNeighborsRegressor(ratio, group_correlation=0.5).fit(*clustered()[:2])


def test_added_rows_join_old_and_new_groups():
    X, y, groups, Q = clustered()
    whole = KStarNeighborsRegressor(2.0, group_correlation=0.5).fit(X, y, groups=groups)
    grown = KStarNeighborsRegressor(2.0, group_correlation=0.5)
    for rows in np.split(np.arange(len(X)), [5, 40]):
        grown.partial_fit(X[rows], y[rows], groups=groups[rows])
    assert_allclose(grown.predict(Q), whole.predict(Q))


def test_it_lowers_the_error_on_new_groups():
    errors = np.mean([trial(0.8, 0.8, uneven=True, seed=seed) for seed in range(3)], axis=0)
    without_groups, with_groups, with_correlation = errors
    assert with_correlation < 0.9 * with_groups < 0.9 * without_groups


@pytest.mark.parametrize("back_end", ["tree", "brute", "sparse", "grown", "canberra"])
@pytest.mark.parametrize("correlation", [0.5, 1.0])
def test_many_queries_get_what_each_would_alone(rng, back_end, correlation):
    """Groups lie together in one corner only, so that queries there must be searched again."""
    X, Q, weights = rng.random((600, 2)), rng.random((300, 2)), rng.uniform(0.5, 2, 600)
    groups = np.where((X < 0.25).all(axis=1), 0, 1 + np.arange(600) % 200)
    options = {"algorithm": back_end} if back_end in ("tree", "brute") else {}
    options |= {"metric": back_end} if back_end == "canberra" else {}
    model = KStarNeighborsRegressor(4.0, group_correlation=correlation, **options)
    X, Q = map(sparse.csr_array if back_end == "sparse" else np.asarray, (X, Q))
    for part in np.split(np.arange(600), [560] if back_end == "grown" else []):
        model.partial_fit(X[part], part, sample_weight=weights[part], groups=groups[part])
    actual = model.neighborhoods(Q).weights.toarray()
    alone = [model.neighborhoods(Q[at : at + 50]).weights.toarray() for at in range(0, 300, 50)]
    np.testing.assert_allclose(actual, np.vstack(alone), atol=1e-12)

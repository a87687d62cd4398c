import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from benchmarks.theory.bound import CASES, DELTA, simulate
from kstarnn import (
    KStarNeighborsClassifier,
    KStarNeighborsRegressor,
    NadarayaWatsonRegressor,
    ratio_from_bounds,
)

ASSUMED = {"lipschitz": 3.0, "noise": 0.4, "delta": 0.1}
C = 0.4 * math.sqrt(2 * math.log(20))


@pytest.fixture
def data(rng):
    return rng.random((80, 2)), rng.normal(size=80), rng.random((15, 2))


@pytest.mark.parametrize("name", CASES)
def test_the_bound_holds_exactly_when_its_assumptions_do(name):
    bounds, errors = simulate(CASES[name], draws=400)
    worst = (errors <= bounds[:, None]).mean(axis=1).min()
    assert (worst >= 1 - DELTA) == CASES[name].told
    if CASES[name].shape == "cone":
        assert np.median(bounds / np.quantile(errors, 1 - DELTA, axis=1)) < 1.5


@pytest.mark.parametrize(
    "model",
    [
        KStarNeighborsRegressor(0.7),
        KStarNeighborsClassifier(0.7, class_weight={True: 50}),
        NadarayaWatsonRegressor(bandwidth=0.2),
    ],
)
def test_the_formula_for_any_weights(model, data):
    X, y, Q = data
    weights = model.fit(X, y > 0).neighborhoods(Q).weights.toarray()
    expected = C * np.linalg.norm(weights, axis=1) + 3 * (weights * cdist(Q, X)).sum(axis=1)
    assert_allclose(model.error_bound(Q, **ASSUMED), expected)


@pytest.mark.parametrize("rho", [0, 0.6])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_matching_ratio_gives_c_times_lambda_and_no_other_does_better(data, rng, weighted, rho):
    X, y, Q = data
    rows = {
        "sample_weight": rng.uniform(0, 5, 80) if weighted else None,
        "groups": np.arange(80) % 7,
    }
    ratio = ratio_from_bounds(**ASSUMED)
    assert ratio == pytest.approx(3 / C)
    best, *others = (
        KStarNeighborsRegressor(ratio * factor, group_correlation=rho).fit(X, y, **rows)
        for factor in (1, 0.7, 1.4)
    )
    bound = best.error_bound(Q, **ASSUMED)
    assert_allclose(bound, C * best.neighborhoods(Q).objective)
    assert all((bound <= other.error_bound(Q, **ASSUMED) + 1e-12).all() for other in others)


@pytest.mark.parametrize("weight", [None, 3])
def test_many_copies_of_a_point_give_hoeffdings_bound(weight):
    X, Q = np.repeat([[0.0], [100.0]], 5000, axis=0), np.full((300, 1), 2.0)
    model = KStarNeighborsRegressor(1.0).fit(X, np.zeros(len(X)), weight)
    assert_allclose(model.error_bound(Q, **ASSUMED), C / math.sqrt(5000 * (weight or 1)) + 3 * 2)


def test_no_slope_or_no_noise_leaves_the_other_term():
    model = KStarNeighborsRegressor(1.0).fit([[0]], [5])
    assert_allclose(model.error_bound([[2]], **ASSUMED | {"noise": 0}), 6)
    assert_allclose(model.error_bound([[2]], **ASSUMED | {"lipschitz": 0}), C)


@pytest.mark.parametrize(
    ("name", "value"),
    [("lipschitz", -1), ("noise", np.nan), ("noise", "1"), ("delta", 0), ("delta", 95)],
)
def test_a_bad_assumption_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        ratio_from_bounds(**ASSUMED | {name: value})
    with pytest.raises(ValueError, match=f"^{name} must"):
        KStarNeighborsRegressor().fit([[0]], [5]).error_bound([[2]], **ASSUMED | {name: value})


def test_the_model_must_be_fitted():
    with pytest.raises(NotFittedError):
        KStarNeighborsRegressor().error_bound([[2]], **ASSUMED)

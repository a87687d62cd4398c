import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import parametrize_with_checks

from kstarnn import NadarayaWatsonClassifier, NadarayaWatsonRegressor

FORMULAS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "triangular": lambda u: np.maximum(1 - u, 0),
}
kernels = pytest.mark.parametrize("kernel", FORMULAS)


def sample(rows=150, columns=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, columns))
    return X, np.sin(2 * X[:, 0]) + rng.normal(0, 0.3, rows), rng.uniform(-2, 2, (40, columns))


def expected_failures(estimator):
    if estimator.bandwidth != "auto":
        return {}
    reason = "Leave-one-out removes a row with its whole weight, but only one of its copies."
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@parametrize_with_checks(
    [
        NadarayaWatsonRegressor(),
        NadarayaWatsonClassifier(),
        NadarayaWatsonRegressor("triangular", 2.0),
        NadarayaWatsonClassifier("epanechnikov", 30.0),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("bandwidth", [0.1, 0.5, 4.0])
def test_gaussian_agrees_with_statsmodels(bandwidth):
    from statsmodels.nonparametric.kernel_regression import KernelReg

    X, y, Q = sample()
    peer = KernelReg(y, X, "cc", reg_type="lc", bw=[bandwidth] * 2, rng=0)
    ours = NadarayaWatsonRegressor(bandwidth=bandwidth).fit(X, y)
    assert_allclose(ours.predict(Q), peer.fit(Q)[0], atol=1e-12)


@kernels
@pytest.mark.parametrize("algorithm", ["tree", "brute"])
def test_weights_follow_the_formula(kernel, algorithm):
    X, y, Q = sample()
    masses = np.random.default_rng(1).choice([0, 0.5, 1, 7], len(X))
    expected = FORMULAS[kernel](cdist(Q, X) / 1.1) * masses
    model = NadarayaWatsonRegressor(kernel, 1.1, algorithm=algorithm).fit(X, y, masses)
    actual = model.neighborhoods(Q).weights.toarray()
    assert_allclose(actual, expected / expected.sum(axis=1, keepdims=True), atol=1e-14)


def test_a_heavy_row_counts_from_far_away():
    model = NadarayaWatsonRegressor(bandwidth=1).fit([[0], [10]], [0, 1], [1, np.exp(50)])
    assert_allclose(model.predict([[0]]), 0.5)


@kernels
@pytest.mark.parametrize("bandwidth", [1e-3, 1e-305])
def test_a_tiny_bandwidth_on_unscaled_data_gives_the_nearest_row(kernel, bandwidth):
    X, y, Q = sample()
    model = NadarayaWatsonRegressor(kernel, bandwidth).fit(X * 1e5, y)
    assert_array_equal(model.predict(Q * 1e5), y[cdist(Q, X).argmin(axis=1)])


@kernels
@pytest.mark.parametrize("bandwidth", [0.01, 1.0])
def test_nearest_rows_that_tie_share_by_row_weight(kernel, bandwidth):
    X, y = [[1, 0], [0, 1], [50, 50]], [0, 8, 100]
    model = NadarayaWatsonRegressor(kernel, bandwidth).fit(X, y, [3, 1, 1])
    assert_allclose(model.predict([[0, 0]]), 2)


@kernels
def test_the_tuning_curve_is_that_of_real_refits(kernel):
    X, y, _ = sample(rows=30)
    model = NadarayaWatsonRegressor(kernel).fit(X, y)
    curve = model.tuning_curve_
    for bandwidth, loss in zip(curve["bandwidth"][::6], curve["loss"][::6], strict=True):
        fixed = NadarayaWatsonRegressor(kernel, bandwidth)
        left_out = [
            fixed.fit(np.delete(X, row, 0), np.delete(y, row)).predict(X[[row]])[0]
            for row in range(len(X))
        ]
        assert loss == pytest.approx(np.mean((left_out - y) ** 2))
    assert model.bandwidth_ == curve["bandwidth"][curve["loss"].argmin()]


@kernels
@pytest.mark.parametrize("columns", [1, 12])
def test_auto_is_as_good_as_a_fine_wide_grid_at_any_scale(kernel, columns):
    X, y, _ = sample(rows=300, columns=columns)
    fine = NadarayaWatsonRegressor(kernel, np.geomspace(1e-3, 1e2, 150)).fit(X, y)
    for scale in (1e-20, 1e20):
        auto = NadarayaWatsonRegressor(kernel).fit(X * scale, y)
        assert auto.tuning_curve_["loss"].min() < 1.02 * fine.tuning_curve_["loss"].min()


def test_probabilities_are_the_smoothed_indicators():
    X, y, Q = sample()
    labels = np.array(["low", "middle", "top"])[np.digitize(y, [-0.5, 0.5])]
    model = NadarayaWatsonClassifier(bandwidth=0.4).fit(X, labels)
    votes = FORMULAS["gaussian"](cdist(Q, X) / 0.4) @ (labels[:, None] == model.classes_)
    assert_allclose(model.predict_proba(Q), votes / votes.sum(axis=1, keepdims=True), atol=1e-12)
    assert_array_equal(model.predict(Q), model.classes_[votes.argmax(axis=1)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "box"}, "kernel must be one of .*'box'"),
        ({"bandwidth": 0}, "bandwidth must be a positive"),
        ({"bandwidth": "scott"}, "bandwidth must be 'auto'"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        NadarayaWatsonRegressor(**options).fit(*sample()[:2])

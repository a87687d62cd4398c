"""Inputs that nearest-neighbour tools have got wrong."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV

from kstarnn import KStarNeighborsClassifier as Classifier
from kstarnn import KStarNeighborsRegressor as Regressor
from tests import reference


@pytest.fixture(params=["tree", "brute"])
def algorithm(request):
    return request.param


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_equal_distances_get_equal_weight(algorithm, order):
    X, y = np.array([[1, 0], [0, 1]])[order], np.array([0, 1])[order]
    model = Classifier(algorithm=algorithm).fit(X, y)
    assert model.predict_proba([[0, 0]]).tolist() == [[0.5, 0.5]]
    assert model.predict([[0, 0]]).tolist() == [0]


def test_no_buffer_cuts_a_tie(algorithm):
    corners = (np.arange(4096)[:, None] >> np.arange(12) & 1) * 2.0 - 1
    model = Regressor(ratio=100, algorithm=algorithm).fit(corners, np.arange(4096))
    assert model.neighborhoods(np.zeros((1, 12))).k.tolist() == [4096]
    assert model.predict(np.zeros((1, 12))) == pytest.approx(2047.5)


@pytest.mark.parametrize("n", [300, 6000])
@pytest.mark.parametrize("kind", [Regressor, Classifier])
def test_order_scale_back_end_and_threads_change_nothing(rng, kind, n):
    X, Q = rng.normal(size=(n, 4)), rng.normal(size=(50, 4))
    y = np.round(X[:, 0] + rng.normal(size=n)).clip(-1, 1)
    rows, columns = rng.permutation(n), rng.permutation(4)

    def predict(X, y, Q, **options):
        model = kind(**options).fit(X, y)
        return getattr(model, "predict_proba", model.predict)(Q)

    expected = predict(X, y, Q, algorithm="tree")
    assert_allclose(predict(X[rows][:, columns], y[rows], Q[:, columns]), expected, atol=1e-10)
    assert_allclose(predict(1000 * X, y, 1000 * Q), expected, atol=1e-10)
    assert_allclose(predict(X, y, Q, algorithm="brute", n_jobs=3), expected, atol=1e-10)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_query_equal_to_a_row_has_distance_zero(rng, algorithm, metric, dtype):
    X = (100 + rng.normal(size=(200, 20))).astype(dtype)
    model = Regressor(ratio=1, metric=metric, algorithm=algorithm).fit(X, X[:, 0])
    neighborhoods = model.neighborhoods(X)
    assert (neighborhoods.weights.diagonal() > 0).all()
    assert (neighborhoods.distances.diagonal() == 0).all()


def test_many_duplicates_are_exact_and_pooled(rng, algorithm):
    X, y = np.repeat([[1.0], [2.0]], 100_000, axis=0), rng.normal(size=200_000)
    y[100_000:] += 5
    model = Regressor(algorithm=algorithm).fit(X, y)
    means = np.array([y[:100_000].mean(), y[100_000:].mean()])
    assert_allclose(model.predict(X), np.repeat(means, 100_000), atol=1e-2)
    weights = reference.weights([[0, 1], [0.499, 0.501]], model.ratio_, [100_000] * 2)
    for repeats in (1, 5000):  # A few queries read every row; many read the unique points.
        predicted = model.predict(np.tile([[1], [1.499]], (repeats, 1)))
        assert_allclose(predicted[:2], weights @ means, atol=1e-9)
    assert model._source.indexed.pool(10_000, None).indexed.index.shape == (2, 1)


@pytest.mark.parametrize(
    "points",
    [
        np.array([[0.7125930], [0.7123166]], np.float32),
        np.array([[50000], [50000.001]]),
        np.array([[1e9], [1e9 + 1e-3], [-1e9], [-1e9 - 1e-3]]),
    ],
)
@pytest.mark.parametrize("columns", [1, 40])
def test_close_points_have_their_true_distance(algorithm, points, columns):
    X = np.tile(points, columns)
    neighborhoods = Regressor(1e9, algorithm=algorithm).fit(X, X[:, 0]).neighborhoods()
    assert_allclose(neighborhoods.distances[0, 1], reference.distances(X, X)[0, 1], rtol=1e-14)


def test_distant_clusters(rng, algorithm):
    points = rng.normal(size=(3040, 16)) + rng.choice([-1e9, 1e9], (3040, 1))
    X, Q, y = points[:3000], points[3000:], rng.normal(size=3000)
    predicted = Regressor(ratio=1, algorithm=algorithm).fit(X, y).predict(Q)
    assert_allclose(predicted, reference.predict(X, y, Q, 1), atol=1e-9)


@pytest.mark.parametrize(
    ("scale", "dtype"),
    [(1e-30, np.float32), (1e30, np.float32), (1e-200, np.float64), (1e200, np.float64)],
)
def test_tiny_and_huge_features(rng, algorithm, scale, dtype):
    points = (rng.normal(size=(520, 12)) * scale).astype(dtype)
    X, Q, y = points[:500], points[500:], points[:500, 0].astype(float) / scale
    model = Regressor(algorithm=algorithm).fit(X, y)
    plain = points.astype(float) / scale
    expected = reference.predict(plain[:500], y, plain[500:], model.ratio_ * scale)
    assert_allclose(model.predict(Q), expected, atol=1e-9)
    assert model.ratio_ * scale == pytest.approx(Regressor().fit(plain[:500], y).ratio_)


@pytest.mark.parametrize("far", [1e6, 1e18, 1e160, 1e308])
def test_a_far_query_has_a_finite_prediction_and_a_large_objective(rng, algorithm, far):
    model = Regressor(ratio=1, algorithm=algorithm).fit(rng.normal(size=(300, 6)), rng.random(300))
    assert 0 <= model.predict(np.full((1, 6), far))[0] <= 1
    assert model.neighborhoods(np.full((1, 6), far)).objective[0] > min(far, 1e150)


def test_the_smallest_and_dullest_data(rng, algorithm):
    Q, X = rng.normal(size=(5, 2)), np.column_stack([rng.normal(size=40), np.ones(40)])
    assert_allclose(Regressor(algorithm=algorithm).fit([[1, 2]], [3]).predict(Q), 3)
    two = Regressor(algorithm=algorithm).fit([[0, 0], [2, 2]], [0, 4])
    assert two.predict([[1, 1]]) == pytest.approx(2)
    assert two.predict([[0, 0]]) < 2
    assert_allclose(Regressor(algorithm=algorithm).fit(X, np.full(40, 7.0)).predict(Q), 7)
    assert_allclose(Regressor(algorithm=algorithm).fit(X * 0, X[:, 0]).predict(Q), X[:, 0].mean())
    one_class = Classifier(algorithm=algorithm).fit(X, ["a"] * 40)
    assert one_class.predict_proba(Q).tolist() == [[1.0]] * 5


def test_a_tiny_ratio_reaches_every_row(rng, algorithm):
    X, y, Q = rng.normal(size=(2500, 3)), rng.normal(size=2500), rng.normal(size=(4, 3))
    model = Regressor(1e-4, algorithm=algorithm).fit(X, y)
    assert (model.neighborhoods(Q).k == 2500).all()
    assert_allclose(model.predict(Q), reference.predict(X, y, Q, 1e-4), atol=1e-12)


@pytest.mark.parametrize(
    "labels",
    [
        ["yes", "no"] * 20,
        np.array([True, False] * 20),
        pd.Series([3, 7] * 20, dtype="Int64"),
        pd.Series([True, False] * 20, dtype="boolean"),
        pd.Series(["yes", "no"] * 20, dtype="string"),
        pd.Series(["yes", "no"] * 20, dtype="category"),
        pl.Series(["yes", "no"] * 20),
    ],
)
def test_labels_of_any_type(rng, labels):
    X = rng.normal(size=(40, 2))
    model = Classifier(ratio=3).fit(X, labels)
    probabilities = model.predict_proba(X)
    assert model.classes_.tolist() == sorted(set(labels))
    assert_array_equal(model.predict(X), model.classes_[probabilities.argmax(axis=1)])
    assert_allclose(probabilities.sum(axis=1), 1, atol=1e-15)


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "string", "category", object])
@pytest.mark.parametrize("kind", [Regressor, Classifier])
def test_a_missing_label_is_named(kind, dtype):
    with pytest.raises(ValueError, match="missing value, at row 1"):
        kind().fit([[0], [1], [2]], pd.Series([1, None, 0], dtype=object).astype(dtype))


def test_precomputed_distances_in_a_grid_search(rng):
    X, y = rng.normal(size=(60, 3)), rng.normal(size=60)
    grid, D = {"ratio": [0.3, 3]}, reference.distances(X, X)
    given = GridSearchCV(Regressor(metric="precomputed"), grid, error_score="raise").fit(D, y)
    direct = GridSearchCV(Regressor(), grid).fit(X, y)
    assert_allclose(given.cv_results_["mean_test_score"], direct.cv_results_["mean_test_score"])
    with pytest.raises(ValueError, match="Negative"):
        given.predict(-D)
    with pytest.raises(ValueError, match="square"):
        Regressor(metric="precomputed").fit(D[:, :5], y)


@pytest.mark.parametrize("form", ["tree", "brute", "sparse"])
def test_zero_vectors_are_at_right_angles_to_all_but_each_other(form):
    wrap = sparse.csr_array if form == "sparse" else np.asarray
    model = Regressor(1e-6, metric="cosine", algorithm="auto" if form == "sparse" else form)
    model.fit(wrap([[0.0, 0], [1, 0], [-3, 0]]), [0, 1, 2])
    neighborhoods = model.neighborhoods(wrap([[0.0, 0], [2, 0]]))
    assert_allclose(neighborhoods.distances.toarray(), [[0, 1, 1], [1, 0, 2]], atol=1e-15)


@pytest.mark.parametrize(
    ("points", "cause"),
    [([[48.9, 2.4]], "degrees"), ([[2.4, 0.6]], "swapped"), ([[0, 0, 0]], "two columns")],
)
def test_haversine_names_wrong_angles(points, cause):
    with pytest.raises(ValueError, match=cause):
        Regressor(metric="haversine").fit(points, [1])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("wrap", [np.asarray, np.asfortranarray, sparse.csr_matrix, pl.DataFrame])
def test_a_value_that_is_not_finite_is_located(value, wrap):
    clean, y = np.arange(12.0).reshape(4, 3), [0, 1, 2, 3]
    bad = np.where(clean == 7, value, clean)
    model = Regressor().fit(wrap(clean), y)
    for call in (lambda: model.predict(wrap(bad)), lambda: model.fit(wrap(bad), y)):
        with pytest.raises(ValueError, match=r"row 2, column 1.*AutoKStar"):
            call()


@pytest.mark.parametrize("form", ["tree", "brute", "sparse"])
def test_changing_the_inputs_after_fit_changes_nothing(rng, form):
    X, y, weights, Q = rng.random((90, 3)), rng.random(90), rng.random(90), rng.random((9, 3))
    given = sparse.csr_array(X) if form == "sparse" else X
    model = Regressor(algorithm="auto" if form == "sparse" else form).fit(given, y, weights)
    before = model.predict(Q)
    for array in (given.data if form == "sparse" else X, y, weights):
        array *= -3
    assert_array_equal(model.predict(Q), before)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(Q), before)

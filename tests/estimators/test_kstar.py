import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight

from kstarnn import KStarNeighborsClassifier as Classifier
from kstarnn import KStarNeighborsRegressor as Regressor
from tests import reference


@pytest.fixture
def data(rng):
    X = rng.normal(size=(150, 4))
    return X, X[:, 0] + 0.3 * rng.normal(size=150), rng.normal(size=(20, 4))


def test_several_outputs_share_one_neighborhood(data, rng):
    X, y, Q = data
    Y, weights = np.column_stack([y, X[:, 1]]), rng.uniform(0, 3, 150)
    model = Regressor(0.7).fit(X, Y, weights)
    assert_allclose(model.predict(Q), reference.predict(X, Y, Q, 0.7, weights), atol=1e-12)
    assert_allclose(model.neighborhoods(Q).weights @ Y, model.predict(Q), atol=1e-12)
    assert Regressor().fit(X, y[:, None]).predict(Q).shape == (20, 1)


def test_multilabel_equals_a_classifier_for_each_label(data):
    X, _, Q = data
    Y = (X[:, :3] > 0).astype(int)
    model = Classifier(ratio=1).fit(X, Y)
    for column, probabilities in enumerate(model.predict_proba(Q)):
        single = Classifier(ratio=1).fit(X, Y[:, column])
        assert_allclose(probabilities, single.predict_proba(Q))
        assert_array_equal(model.predict(Q)[:, column], single.predict(Q))
    assert_array_equal(Classifier(ratio=1).fit(X, sparse.csr_array(Y)).predict(Q), model.predict(Q))


@pytest.mark.parametrize("class_weight", ["balanced", {1: 4.0}])
def test_class_weights_are_row_weights(data, class_weight):
    X, y, Q = data
    labels = (y > 1).astype(int)
    expected = reference.predict(X, labels, Q, 1, compute_sample_weight(class_weight, labels))
    model = Classifier(ratio=1, class_weight=class_weight).fit(X, labels)
    assert_allclose(model.predict_proba(Q)[:, 1], expected, atol=1e-12)


def test_neighborhoods_without_queries_leave_out_each_row_or_group(data):
    X, y, _ = data
    X[1] = X[0]
    for groups in (np.arange(150), np.arange(150) // 10):
        D = np.where(groups[:, None] == groups, np.inf, reference.distances(X, X))
        given = None if groups.max() == 149 else groups.astype(str)
        neighborhoods = Regressor(ratio=1).fit(X, y, groups=given).neighborhoods()
        assert isinstance(neighborhoods.weights, sparse.csr_array)
        assert_allclose(neighborhoods.weights.toarray(), reference.weights(D, 1), atol=1e-12)
        assert_allclose(neighborhoods.objective, [reference.solve(row, 1)[1] for row in D])
    with pytest.raises(ValueError, match="one training row"):
        Regressor().fit([[0]], [0]).neighborhoods()


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_a_metric_estimates_its_scales_from_the_training_rows_alone(data, metric):
    X, y, Q = data
    options = {"V": X.var(axis=0, ddof=1)} if metric == "seuclidean" else {}
    options = options or {"VI": np.linalg.inv(np.cov(X.T))}
    expected = reference.predict(X, y, 5 * Q, 1, metric=metric, **options)
    assert_allclose(Regressor(ratio=1, metric=metric).fit(X, y).predict(5 * Q), expected, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_boolean_metric_takes_booleans_quietly(rng):
    X, y = rng.random((60, 12)) < 0.5, rng.normal(size=60)
    expected = reference.predict(X, y, X[:5], 3, metric="jaccard")
    assert_allclose(Regressor(ratio=3, metric="jaccard").fit(X, y).predict(X[:5]), expected)


def test_a_callable_metric_with_parameters(data):
    X, y, Q = data
    model = Regressor(ratio=1, metric=lambda a, b, c: c * abs(a - b).sum(), metric_params={"c": 2})
    expected = reference.predict(X, y, Q, 2, metric="manhattan")
    assert_allclose(model.fit(X, y).predict(Q), expected, atol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_sparse_and_dense_mix_freely(data, metric):
    X, y, Q = data
    X[:, 1:] *= X[:, 1:] > 0
    expected = Regressor(metric=metric).fit(X, y).predict(Q)
    for fitted, asked in [(sparse.csc_matrix(X), Q), (X, sparse.coo_array(Q))]:
        assert_allclose(Regressor(metric=metric).fit(fitted, y).predict(asked), expected, atol=1e-9)


def test_very_wide_sparse_input_is_never_made_dense(rng):
    columns = rng.integers(50, size=4000) * 100_000
    X = sparse.csr_array((rng.random(4000), (np.arange(4000) // 2, columns)), (2000, 5_000_000))
    y, narrow = rng.normal(size=2000), X[:, ::100_000].toarray()
    predicted = Regressor(ratio=3).fit(X, y).predict(X[:20])
    assert_allclose(predicted, reference.predict(narrow, y, narrow[:20], 3), atol=1e-9)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_have_their_names_checked(data, frame):
    X, y, Q = data
    model = Regressor(ratio=1).fit(frame(dict(zip("abcd", X.T, strict=True))), y)
    assert model.feature_names_in_.tolist() == list("abcd")
    expected = reference.predict(X, y, Q, 1)
    assert_allclose(model.predict(frame(dict(zip("abcd", Q.T, strict=True)))), expected)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame(dict(zip("abdc", Q.T, strict=True))))
    with pytest.raises(ValueError, match="AutoKStar"):
        model.fit(frame({"a": ["x", "y"]}), [0, 1])


def test_works_inside_scikit_learns_tools():
    X, y = load_iris(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), Classifier())
    search = GridSearchCV(pipeline, {"kstarneighborsclassifier__ratio": [1e-4, "auto"]}).fit(X, y)
    assert search.best_score_ > 0.93
    assert CalibratedClassifierCV(pipeline).fit(X, y).score(X, y) > 0.93


def test_a_refused_fit_leaves_the_model_as_it_was(data):
    X, y, Q = data
    model = Regressor().fit(X, y)
    before = model.predict(Q)
    with pytest.raises(ValueError, match="150 rows and y has 3"):
        model.fit(X[:, :2], y[:3])
    assert_array_equal(model.predict(Q), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": -1}, "ratio must be a positive"),
        ({"ratio": None}, "ratio must be a positive"),
        ({"ratio": "best"}, "ratio must be 'auto'"),
        ({"ratio": []}, "empty list"),
        ({"ratio": [1, 0]}, "Each ratio"),
        ({"algorithm": "octree"}, "algorithm must be one of"),
        ({"algorithm": "tree", "metric": "canberra"}, "cannot search metric='canberra'"),
        ({"metric": "euclid", "ratio": 1}, "euclid"),
        ({"metric": "minkowski", "p": 0}, "p must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"scoring": "acuracy"}, "acuracy"),
        ({"class_weight": {"c": 2}}, "class_weight names 'c'"),
    ],
)
def test_a_bad_parameter_is_named_at_fit(options, message):
    with pytest.raises(ValueError, match=message):
        Classifier(**options).fit([[0], [1], [2]], ["a", "b", "a"])

"""What code written for scikit-learn's neighbours calls. Expected values come from those."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics import DistanceMetric
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict
from sklearn.neighbors import BallTree, KNeighborsRegressor, KNeighborsTransformer, NearestNeighbors
from sklearn.pipeline import make_pipeline

import kstarnn
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor

RNG = np.random.default_rng(0)
X, Q, Y = RNG.uniform(size=(60, 3)), RNG.uniform(size=(7, 3)), RNG.uniform(size=60)
ESTIMATORS = [getattr(kstarnn, name) for name in kstarnn.__all__ if name.endswith(("or", "er"))]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p": 1, "algorithm": "kd_tree", "leaf_size": 5},
        {"p": 3, "algorithm": "brute"},
        {"metric": "p", "algorithm": "ball_tree"},
        {"metric": "canberra", "algorithm": "ball_tree"},
        {"metric": "cosine"},
        {"metric": "pyfunc", "metric_params": {"func": lambda a, b: np.abs(a - b).max()}},
        {"metric": DistanceMetric.get_metric("manhattan")},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.parametrize("queries", [Q, None], ids=["new", "own"])
def test_kneighbors_agrees(options, queries):
    ours = KStarNeighborsRegressor(**options).fit(X, Y, groups=np.arange(60) // 3)
    theirs = KNeighborsRegressor(**options).fit(X, Y)
    assert_allclose(ours.kneighbors(queries), theirs.kneighbors(queries))
    assert_array_equal(ours.kneighbors(queries, 59, False), theirs.kneighbors(queries, 59, False))
    for mode in ("connectivity", "distance"):
        actual, wanted = (one.kneighbors_graph(queries, 3, mode) for one in (ours, theirs))
        assert type(actual) is type(wanted)
        assert_allclose(actual.toarray(), wanted.toarray())


@pytest.mark.parametrize("options", [{}, {"p": 1}, {"p": np.inf}, {"metric": "cosine"}])
def test_fitted_attributes_agree(options):
    ours, theirs = (
        kind(**options).fit(X, Y) for kind in (KStarNeighborsRegressor, KNeighborsRegressor)
    )
    for name in ("effective_metric_", "effective_metric_params_", "n_samples_fit_"):
        assert getattr(ours, name) == getattr(theirs, name)


@pytest.mark.parametrize(
    ("rows", "levels", "count"), [(40, 2, 7), (900, 2, 7), (900, 2, 500), (900, 30, 500)]
)
def test_ties_go_to_the_earlier_row_and_no_row_finds_itself(rows, levels, count):
    points = np.random.default_rng(0).integers(levels, size=(rows, 2)).astype(float)
    model = KStarNeighborsRegressor(ratio=1).fit(points, np.zeros(rows))
    distances = cdist(points, points) + np.diag(np.full(rows, np.inf))
    wanted = np.argsort(distances, axis=1, kind="stable")[:, :count]
    assert_array_equal(model.kneighbors(None, count, return_distance=False), wanted)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Q, 0), "> 0"),
        ((Q, 2.5), "whole"),
        ((Q, 61), "<= n_"),
        ((None, 60), "< n_"),
        ((Q, 1, "x"), "mode"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        KStarNeighborsRegressor(ratio=1).fit(X, Y).kneighbors_graph(*arguments)


@pytest.mark.parametrize(
    ("kind", "y", "method"),
    [
        (KStarNeighborsRegressor, Y, "predict"),
        (KStarNeighborsClassifier, Y > 0.5, "predict"),
        (KStarNeighborsClassifier, Y > 0.5, "predict_proba"),
    ],
)
def test_none_predicts_each_row_as_a_refit_without_it(kind, y, method):
    refits = cross_val_predict(kind(ratio=3), X, y, cv=LeaveOneOut(), method=method)
    assert_allclose(getattr(kind(ratio=3).fit(X, y), method)(None), refits)


def test_auto_predicts_none_without_seeing_the_rows_own_label():
    model = kstarnn.AutoKStarRegressor(preset="fast")
    weights = model.fit(X, Y).neighborhoods().weights
    assert not weights.diagonal().any()
    assert_allclose(model.predict(None), weights @ Y)


def test_a_graph_of_enough_neighbours_gives_the_same_predictions(tmp_path):
    on_graph = KStarNeighborsRegressor(ratio=9, metric="precomputed")
    chain = make_pipeline(KNeighborsTransformer(n_neighbors=20), on_graph).fit(X, Y)
    direct = KStarNeighborsRegressor(ratio=9).fit(X, Y)
    assert_allclose(chain.predict(Q), direct.predict(Q))
    kstarnn.save(on_graph, tmp_path / "graph.kstar")
    assert_allclose(kstarnn.load(tmp_path / "graph.kstar").predict(None), direct.predict(None))
    assert (
        clone(chain)
        .set_params(kstarneighborsregressor__ratio="auto")
        .fit(X, X[:, 0])
        .score(Q, Q[:, 0])
        > 0.7
    )
    with pytest.raises(ValueError, match="has distances to 21"):
        on_graph.kneighbors(chain[0].transform(Q), 30)
    with pytest.raises(ValueError, match="no neighbour"):
        on_graph.predict(sparse.csr_array((1, 60)))


def test_nan_euclidean_takes_gaps(tmp_path):
    holed = np.where(np.arange(180).reshape(60, 3) % 7 == 0, np.nan, X)
    ours = KStarNeighborsRegressor(metric="nan_euclidean").fit(holed, Y)
    kstarnn.save(ours, tmp_path / "gaps.kstar")
    wanted = KNeighborsRegressor(metric="nan_euclidean").fit(holed, Y).kneighbors()
    assert_allclose(kstarnn.load(tmp_path / "gaps.kstar").kneighbors(), wanted)
    assert np.isfinite(ours.predict_interval(holed)).all()
    assert ours.predict([[np.nan] * 3]) == pytest.approx(Y.mean())


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("name", ["n_neighbors", "weights"])
def test_the_arguments_of_a_fixed_k_get_advice(kind, name):
    advice = rf"'{name}'.*k\*.*`ratio`"
    with pytest.raises(TypeError, match=advice):
        kind(**{name: 5})
    pipeline = make_pipeline(kind())
    with pytest.raises(ValueError, match=advice):
        GridSearchCV(pipeline, {f"{pipeline.steps[0][0]}__{name}": [5]}, scoring="r2").fit(X, Y)
    with pytest.warns(kstarnn.ParameterWarning, match=advice):
        setattr(kind(), name, 5)


def test_the_imputer_explains_why_it_takes_no_metric():
    with pytest.raises(TypeError, match=r"'metric'.*learned for each column"):
        kstarnn.KStarImputer(metric="nan_euclidean")


def test_a_power_that_metric_params_overrides_is_not_dropped_in_silence():
    with pytest.warns(kstarnn.ParameterWarning, match="p=3 is not used"):
        model = KStarNeighborsRegressor(p=3, metric_params={"p": 1}).fit(X, Y)
    assert model.effective_metric_ == "manhattan"


@pytest.mark.parametrize("search", [BallTree(X), NearestNeighbors().fit(X)])
def test_a_fitted_search_stands_for_its_rows(search):
    actual, wanted = (KStarNeighborsRegressor().fit(rows, Y).predict(Q) for rows in (search, X))
    assert_array_equal(actual, wanted)


def test_a_subclass_may_have_a_parameter_of_that_name():
    class Mine(KStarNeighborsRegressor):
        def __init__(self, weights=None):
            super().__init__()
            self.weights = weights

    assert clone(Mine(weights=1).set_params(weights=2)).weights == 2

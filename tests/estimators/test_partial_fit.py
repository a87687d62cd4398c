import copy
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import kstarnn
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn._search import growing

# The first batches stay in the tail, and a later one causes a rebuild.
CUTS = [400, 420, 421, 422, 445, 580, 600]


@pytest.fixture
def data(rng):
    X = rng.normal(size=(600, 4))
    return X, X[:, 0] + 0.3 * rng.normal(size=600), rng.normal(size=(25, 4))


def same(model, expected, Q):
    """Compare the neighbourhoods of new rows and of the training rows, and the predictions."""
    for queries in (Q, None):
        actual, truth = model.neighborhoods(queries), expected.neighborhoods(queries)
        assert abs(actual.weights - truth.weights).max() < 1e-9
        assert_allclose(actual.radius, truth.radius, rtol=1e-9)
    method = "predict_proba" if hasattr(model, "classes_") else "predict"
    assert_allclose(getattr(model, method)(Q), getattr(expected, method)(Q), atol=1e-9)
    assert model.n_samples_fit_ == expected.n_samples_fit_


def grows_like_a_fit(model, X, y, Q, **columns):
    def rows(start, stop):
        return {"X": X[start:stop], "y": y[start:stop]} | {
            name: values[start:stop] for name, values in columns.items()
        }

    for start, stop in pairwise([0, *CUTS]):
        same(model.partial_fit(**rows(start, stop)), clone(model).fit(**rows(0, stop)), Q)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "tree"},
        {"algorithm": "brute"},
        {"metric": "cosine"},
        {"metric": "manhattan", "ratio": 1e-3},
        {"metric": "canberra"},
        {"metric": "seuclidean"},
        {"metric": "mahalanobis"},
    ],
    ids=str,
)
def test_every_step_equals_a_full_fit(data, options):
    grows_like_a_fit(KStarNeighborsRegressor(**{"ratio": 2.0, **options}), *data)


def test_sparse_rows_and_batches_of_the_other_kind(data):
    X, y, Q = data
    X = np.where(X > 0, X, 0)
    grows_like_a_fit(KStarNeighborsRegressor(2.0), sparse.csr_array(X), y, sparse.csr_array(Q))
    for first, second in [(sparse.csr_array, np.asarray), (np.asarray, sparse.coo_matrix)]:
        model = KStarNeighborsRegressor(2.0).fit(first(X[:590]), y[:590])
        same(model.partial_fit(second(X[590:]), y[590:]), clone(model).fit(X, y), Q)


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.parametrize("labels", [np.arange(600) // 7, np.arange(600) * 37 % 450])
def test_weights_and_groups(data, rng, labels, correlation):
    weights = rng.integers(3, size=600).astype(float)
    weights[420] = 0  # A whole batch.
    model = KStarNeighborsRegressor(2.0, group_correlation=correlation)
    grows_like_a_fit(model, *data, sample_weight=weights, groups=labels.astype(str))
    assert_array_equal(model._training.group_labels[model._training.groups], labels.astype(str))


def test_weights_given_for_some_batches_only(data):
    X, y, Q = data
    model = KStarNeighborsRegressor(2.0).fit(X[:580], y[:580])
    model.partial_fit(X[580:590], y[580:590], sample_weight=5).partial_fit(X[590:], y[590:])
    same(model, clone(model).fit(X, y, np.repeat([1, 5, 1], [580, 10, 10])), Q)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"bee": 3, "cat": 0}])
def test_new_classes_take_their_sorted_place(data, class_weight):
    X, y, Q = data
    labels = np.where(y > 0, "bee", "dog").astype(object)
    labels[[405, 420, 421, 590]] = ["cat", "cat", "antelope", "zebra"]
    if isinstance(class_weight, dict):
        labels[0] = "cat"
    model = KStarNeighborsClassifier(2.0, class_weight=class_weight)
    grows_like_a_fit(model, X, labels, Q, sample_weight=1 + np.arange(600) % 3)
    assert model.classes_.tolist() == ["antelope", "bee", "cat", "dog", "zebra"]


def test_a_longer_label_is_not_cut_short():
    model = KStarNeighborsClassifier(9.0).fit([[0], [1]], ["a", "c"])
    model.partial_fit([[2]], ["bumblebee"]).partial_fit([[3]], ["dragonflies"])
    assert model.predict([[0], [1], [2], [3]]).tolist() == ["a", "c", "bumblebee", "dragonflies"]


def test_several_outputs_gain_classes(data):
    X, _, Q = data
    Y = (X[:, :2] > 0) * 2
    Y[595] = [1, -1]
    model = KStarNeighborsClassifier(2.0).fit(X[:590], Y[:590]).partial_fit(X[590:], Y[590:])
    same(model, clone(model).fit(X, Y), Q)


def test_classes_declared_ahead_of_their_rows():
    model = KStarNeighborsClassifier(9.0, class_weight={2: 5})
    model.partial_fit([[0], [1]], [1, 3], [1, 2, 3])
    assert_array_equal(model.predict_proba([[0]]), [[1, 0, 0]])
    assert model.partial_fit([[5]], [2], classes=[0]).classes_.tolist() == [0, 1, 2, 3]
    assert model.fit([[0], [1]], [2, 3]).classes_.tolist() == [2, 3]


@pytest.mark.parametrize("rows", [2, 100])
def test_float64_after_float32_loses_nothing(rows):
    X = np.arange(rows, dtype=np.float32)[:, None]
    model = KStarNeighborsRegressor(1e6).fit(X, np.zeros(rows))
    model.partial_fit(np.array([[50000.0], [50000.001]]), [1, 2])
    assert_array_equal(model.predict([[50000.0], [50000.001]]), [1, 2])


def test_the_ratio_is_kept_and_the_search_is_chosen_again(rng):
    X = rng.normal(size=(50_000, 1)) * np.ones(40)
    X[:300] = rng.normal(size=(300, 40))
    model = KStarNeighborsRegressor().fit(X[:300], X[:300, 0])
    ratio = model.ratio_
    assert model.algorithm_ == "brute"
    model.partial_fit(X[300:], X[300:, 0])
    assert (model.ratio_, model.algorithm_) == (ratio, "tree")


@pytest.mark.parametrize("index", [np.arange(600) * 3, [f"row {at}" for at in range(600)]])
def test_index_labels_go_with_their_rows(data, index):
    frame = pd.DataFrame(data[0], index, list("abcd"))
    model = KStarNeighborsRegressor(1e6)
    for start, stop in pairwise([0, *CUTS]):
        model.partial_fit(frame[start:stop], data[1][start:stop])
    assert model.explain(frame[::7])["row_label"].tolist() == list(index[::7])


def test_a_refused_batch_leaves_the_model_as_it_was(data):
    X, y, Q = data
    X, labels = X[:, :2] / 4, np.where(y > 0, "b", "d")
    model = KStarNeighborsClassifier(2.0, metric="haversine").fit(X[:580], labels[:580])
    model.partial_fit(X[580:590], labels[580:590])
    before, good = dict(vars(model)), {"X": X[:2], "y": ["a", "c"]}
    for change, message in [
        ({"X": [[0, 0], [np.nan, 0]]}, "NaN at row 1"),
        ({"X": [[0, 0], [50, 8]]}, "degrees"),
        ({"X": X[:2, :1]}, "expecting 2 features"),
        ({"y": ["a"]}, "inconsistent numbers"),
        ({"y": [1, 2]}, "y has numbers, such as 1, but had text"),
        ({"y": [["a", "b"]] * 2}, "2 outputs"),
        ({"y": ["a", None]}, "missing"),
        ({"sample_weight": [1, -1]}, "not negative"),
        ({"groups": [1, 2]}, "without groups"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(**good | change)
        assert vars(model).keys() == before.keys()
        assert all(value is before[name] for name, value in vars(model).items())
    same(model.partial_fit(X[590:], labels[590:]), clone(model).fit(X, labels), Q[:, :2] / 4)


def test_refusals_of_a_regressor(data):
    X, y, _ = data
    model = KStarNeighborsRegressor(1.0).fit(X, y, groups=np.arange(600))
    with pytest.raises(ValueError, match="need groups too"):
        model.partial_fit(X, y)
    with pytest.raises(ValueError, match="4 outputs"):
        model.partial_fit(X, X, groups=np.arange(600))
    with pytest.raises(AttributeError) as caught:
        KStarNeighborsRegressor(metric="precomputed").partial_fit(X, y)
    assert "larger matrix" in str(caught.value.__cause__)


@pytest.mark.filterwarnings("ignore:y is far beyond")
def test_copies_of_a_model_grow_apart(data):
    X, y, Q = data
    model = KStarNeighborsRegressor(2.0).fit(X[:570], y[:570]).partial_fit(X[570:590], y[570:590])
    other, batch = copy.copy(model), X[590:592].copy()
    model.partial_fit(batch, y[590:592])
    other.partial_fit(Q[:2], [99, 99])
    batch[:] = 0
    same(model, clone(model).fit(X[:592], y[:592]), Q)


def test_a_grown_model_is_saved_and_goes_on_growing(data, tmp_path):
    X, y, Q = data
    frame, Q = pd.DataFrame(X, columns=list("abcd")), pd.DataFrame(Q, columns=list("abcd"))
    groups, labels = np.arange(600) % 50, y > 0
    model = KStarNeighborsClassifier(2.0, class_weight="balanced")
    for part in (slice(580), slice(580, 590)):
        model.partial_fit(frame[part], labels[part], groups=groups[part])
    kstarnn.save(model, tmp_path / "model")
    for loaded in (kstarnn.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        loaded.partial_fit(frame[590:], labels[590:], groups=groups[590:])
        same(loaded, clone(model).fit(frame, labels, groups=groups), Q)


def test_intervals_are_those_of_a_full_fit(data):
    X, y, Q = data
    model = KStarNeighborsRegressor(2.0).fit(X[:580], y[:580]).calibrate(Q, Q[:, 0] + 50)
    with pytest.warns(UserWarning, match="discarded the calibration"):
        model.partial_fit(X[580:], y[580:])
    assert_allclose(model.predict_interval(Q), clone(model).fit(X, y).predict_interval(Q), 1e-6)


def test_additions_and_queries_in_turn_index_few_rows(rng, monkeypatch):
    X, indexed, build = rng.random((22_000, 2)), [], growing.build_index
    model = KStarNeighborsRegressor(50.0).fit(X[:20_000], X[:20_000, 0])
    monkeypatch.setattr(
        growing,
        "build_index",
        lambda points, *rest: indexed.append(len(points)) or build(points, *rest),
    )
    for start in range(20_000, 22_000, 20):
        model.partial_fit(X[start : start + 20], X[start : start + 20, 0]).predict(X[:1])
    assert sum(indexed) < 0.02 * 100 * 20_000
    assert_allclose(model.predict(X[::9]), clone(model).fit(X, X[:, 0]).predict(X[::9]))


def test_added_duplicates_are_pooled(rng):
    X = np.vstack([rng.random((10, 1)), np.ones((5000, 1))])
    model = KStarNeighborsRegressor(1.0).fit(X[:10], X[:10, 0]).partial_fit(X[10:], X[10:, 0])
    assert model._source.indexed.pool(1000, 1) is not None

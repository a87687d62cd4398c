import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import kstarnn
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn._search.approximate import index as approximate
from tests import reference


def clusters(rows, width=32, count=30):
    rng = np.random.default_rng(0)
    cluster = rng.integers(count, size=rows + 300)
    points = rng.normal(size=(count, width))[cluster] + 0.4 * rng.normal(size=(rows + 300, width))
    return np.float32(points[:rows]), points[:rows, 0], np.float32(points[rows:])


def both(X, y, ratio, metric="euclidean", **arguments):
    return [
        KStarNeighborsRegressor(ratio, metric=metric, algorithm=algorithm).fit(X, y, **arguments)
        for algorithm in ("approximate", "brute")
    ]


def recovered(model, exact, Q):
    weights = exact.neighborhoods(Q).weights
    return weights.multiply(model.neighborhoods(Q).weights != 0).sum() / weights.shape[0]


@pytest.fixture(scope="module")
def fitted():
    X, y, Q = clusters(20_000)
    return *both(X, y, 1.0), X, Q


@pytest.mark.parametrize(
    ("metric", "ratio", "count"),
    [
        ("euclidean", 50.0, 30),
        ("euclidean", 0.1, 30),
        ("euclidean", 1e-3, 30),
        ("euclidean", 1.0, 1),  # No clusters at all.
        ("cosine", 20.0, 30),
    ],
)
def test_nearly_all_the_weight_is_recovered(metric, ratio, count):
    X, y, Q = clusters(8000, count=count)
    assert recovered(*both(X, y, ratio, metric), Q) >= 0.99


def test_few_cells_are_opened_and_distances_are_exact(fitted, monkeypatch):
    model, exact, X, Q = fitted
    screen, opened = approximate.screen_cells, []

    def watched(*arguments):
        screen(*arguments)
        opened.append(np.isinf(arguments[-2].walls.distances).mean())

    monkeypatch.setattr(approximate, "screen_cells", watched)
    found = model.neighborhoods(Q).distances.tocoo()
    assert model.algorithm_ == "approximate"
    assert max(opened) < 0.1
    assert_allclose(found.data, reference.distances(Q, X)[found.row, found.col], rtol=1e-12)
    assert recovered(model, exact, Q) >= 0.99


def test_queries_unlike_the_data(fitted):
    model, exact, _, Q = fitted
    for strange in ((Q + Q[::-1]) / 2, 3 * Q, Q + 1e6):
        assert recovered(model, exact, strange) >= 0.99


def test_batches_threads_and_files_change_nothing(fitted, tmp_path):
    model, _, _, Q = fitted
    expected = model.predict(Q)
    assert_array_equal([model.predict(row[None])[0] for row in Q[::-1]], expected[::-1])
    kstarnn.save(model, tmp_path / "model")
    for twin in (kstarnn.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.set_params(n_jobs=2).predict(Q), expected)


def test_rows_left_out_or_without_weight_are_never_found():
    X, y, _ = clusters(4000)
    weights, groups = np.float64(X[:, 0] < 0.5), np.digitize(X[:, 1], [-1, 0, 1])
    model, exact = both(X, y, 1.0, sample_weight=weights, groups=groups)
    found = model.neighborhoods().weights.tocoo()
    assert weights[found.col].all()
    assert (groups[found.row] != groups[found.col]).all()
    assert recovered(model, exact, None) >= 0.99


def test_tuning_and_added_rows():
    X, y, Q = clusters(5000)
    model = KStarNeighborsClassifier(algorithm="approximate").fit(X[:4000], y[:4000] > 0)
    exact = KStarNeighborsClassifier(model.ratio_)
    for start, stop in [(4000, 4100), (4100, 5000)]:
        model.partial_fit(X[start:stop], y[start:stop] > 0)
        assert recovered(model, exact.fit(X[:stop], y[:stop] > 0), Q) >= 0.99
        assert model.algorithm_ == "approximate"


@pytest.mark.parametrize(
    "X",
    [
        np.ones((1, 3)),
        np.eye(2),
        np.repeat([[1.0], [2.0]], 1500, axis=0),
        clusters(1500)[0].astype(float) * 1e-200,
        clusters(1500)[0] * np.float32(1e30),
    ],
    ids=["one row", "two rows", "copies", "tiny", "huge"],
)
def test_awkward_points(X):
    model, exact = both(X, np.arange(len(X)), 10 / float(abs(X).max()))
    assert recovered(model, exact, X[:20] * X.dtype.type(1.01)) >= 0.99


def test_refusals(monkeypatch):
    X, y, _ = clusters(50)
    model = KStarNeighborsRegressor(1.0, algorithm="approximate")
    with pytest.raises(ValueError, match="sparse"):
        model.fit(sparse.csr_array(X), y)
    with pytest.raises(ValueError, match="'euclidean' and 'cosine'; got 'manhattan'"):
        clone(model).set_params(metric="manhattan").fit(X, y)
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(ImportError, match=r"pip install 'kstarnn\[ann\]'"):
        model.fit(X, y)

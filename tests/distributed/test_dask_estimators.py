"""On Dask's local scheduler, which runs the same tasks as a cluster."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError

from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn.distributed import DaskKStarClassifier, DaskKStarRegressor, _tuning
from kstarnn.distributed._candidates import Candidates
from tests import reference

UNEVEN = (0, 1, 250, 0, 49, 300, 0)


def close(actual, expected):
    assert_allclose(np.asarray(actual), expected, rtol=0, atol=1e-9)


def chunked(array, rows=UNEVEN):
    return da.from_array(array, chunks=(rows, *array.shape[1:]))


@pytest.fixture
def data(rng):
    X = rng.normal(size=(600, 3))
    return X, np.sin(2 * X[:, 0]) + 0.3 * rng.normal(size=600), rng.normal(size=(50, 3))


class Sent(Callback):
    """Counts the candidates that leave the shards."""

    count = 0

    def _posttask(self, key, result, *rest):
        if isinstance(result, Candidates):
            self.count += len(result.distances)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "canberra"])
@pytest.mark.parametrize("ratio", [1e-3, 2.0, 1e4])
def test_empty_and_uneven_partitions_match_the_reference(data, metric, ratio):
    X, y, Q = data
    model = DaskKStarRegressor(ratio, metric=metric).fit(chunked(X), chunked(y))
    lazy = model.predict(chunked(Q, (20, 0, 30)))
    assert isinstance(lazy, da.Array)
    close(lazy, reference.predict(X, y, Q, ratio, metric=metric))
    assert model.n_samples_fit_ == 600


def test_weights_and_outputs_with_other_chunks(data, rng):
    X, y, Q = data
    Y, weights = np.column_stack([y, X[:, 1]]), rng.integers(3, size=600).astype(float)
    weights[251:300] = 0  # A whole partition.
    model = DaskKStarRegressor(2.0).fit(
        da.from_array(X, chunks=(UNEVEN, 2)), da.from_array(Y, chunks=(77, 1)), weights
    )
    predicted = model.predict(Q)
    assert isinstance(predicted, np.ndarray)
    close(predicted, reference.predict(X, Y, Q, 2.0, weights))


def test_each_partition_has_its_own_classes(data):
    X, _, Q = data
    X = X[np.argsort(X[:, 0])]
    y = np.array(["low", "mid", "high"])[np.digitize(X[:, 0], [-0.5, 0.5])]
    model = DaskKStarClassifier(1.0).fit(chunked(X), chunked(y))
    single = KStarNeighborsClassifier(1.0).fit(X, y)
    assert is_classifier(model)
    assert_array_equal(model.classes_, ["high", "low", "mid"])
    close(model.predict_proba(chunked(Q, 20)), single.predict_proba(Q))
    assert_array_equal(model.predict(chunked(Q, 20)).compute(), single.predict(Q))
    assert model.score(chunked(X), chunked(y)) == single.score(X, y)


def test_several_class_outputs(data):
    X, _, Q = data
    Y = np.column_stack([X[:, 0] > 0, np.digitize(X[:, 1], [-1, 1])])
    model = DaskKStarClassifier(1.0).fit(chunked(X), chunked(Y))
    expected = KStarNeighborsClassifier(1.0).fit(X, Y).predict_proba(Q)
    for one, other in zip(model.predict_proba(chunked(Q, 20)), expected, strict=True):
        close(one, other)


def test_frames_from_parquet_with_a_filter(data, tmp_path):
    X, y, _ = data
    table = pd.DataFrame(X, columns=list("abc")).assign(
        y=np.where(y > 0, "up", "down"), n=range(600)
    )
    dd.from_pandas(table, npartitions=6).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    frame, table = frame[frame["n"] >= 130], table[130:]
    model = DaskKStarClassifier(2.0).fit(frame[list("abc")], frame["y"])
    expected = KStarNeighborsClassifier(2.0).fit(table[list("abc")], table["y"])
    result = frame.assign(guess=model.predict(frame[list("abc")])).compute()
    assert result["guess"].tolist() == expected.predict(table[list("abc")]).tolist()
    assert model.score(frame[list("abc")], frame["y"]) == (result["guess"] == result["y"]).mean()
    assert model.feature_names_in_.tolist() == list("abc")
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("cba")])


@pytest.mark.parametrize("form", ["series", "array", "numpy"])
def test_a_frame_with_targets_cut_elsewhere(data, form):
    X, y, Q = data
    targets = {"series": dd.from_pandas(pd.Series(y), 5), "array": chunked(y), "numpy": y}[form]
    model = DaskKStarRegressor(2.0).fit(dd.from_pandas(pd.DataFrame(X), 3), targets)
    close(model.predict(Q), reference.predict(X, y, Q, 2.0))


def test_sparse_chunks(data):
    X, y, Q = data
    X = np.where(X > 0, X, 0)
    model = DaskKStarRegressor().fit(chunked(X, 250).map_blocks(sparse.csr_array), y)
    close(model.predict(Q), reference.predict(X, y, Q, model.ratio_))


@pytest.mark.parametrize(
    ("kind", "rows", "options"),
    [
        ("numbers", 600, {}),
        ("numbers", 600, {"ratio": [0.1, 3, 100], "scoring": "neg_mean_absolute_error"}),
        ("classes", 5000, {}),
    ],
)
def test_tuning_chooses_as_one_machine_does(rng, kind, rows, options):
    X, weights = rng.normal(size=(rows, 3)), rng.integers(1, 3, rows)
    y = X[:, 0] + rng.normal(size=rows)
    spread, single = DaskKStarRegressor, KStarNeighborsRegressor
    if kind == "classes":
        y, spread, single = y > 0, DaskKStarClassifier, KStarNeighborsClassifier
    model = spread(**options).fit(chunked(X, rows // 3 - 7), y, weights)
    expected = single(**options).fit(X, y, weights)
    assert model.ratio_ == pytest.approx(expected.ratio_, rel=1e-9)
    for name, values in expected.tuning_curve_.items():
        assert_allclose(model.tuning_curve_[name], values, rtol=1e-9)


def test_tuning_on_a_thinned_sample(data, monkeypatch):
    X, y, _ = data
    monkeypatch.setattr(_tuning, "_MAX_POOL_ROWS", 300)
    model = DaskKStarRegressor().fit(chunked(X), y)
    assert 1 / 4 < model.ratio_ / KStarNeighborsRegressor().fit(X, y).ratio_ < 4


def test_duplicates_travel_as_one_candidate(rng):
    X = rng.integers(4, size=(2400, 1)).astype(float)
    y, Q = X[:, 0] + rng.normal(size=2400), np.array([[0.5], [2.0], [9.0]])
    model = DaskKStarRegressor().fit(chunked(X, 900), y)
    with Sent() as sent:
        close(model.predict(Q), reference.predict(X, y, Q, model.ratio_))
    assert sent.count <= 3 * 3 * 4
    assert len(model.tuning_curve_["ratio"]) > 1


@pytest.mark.parametrize(("layout", "most"), [("far", 1.3), ("sorted", 1.5), ("shuffled", 5)])
def test_few_more_candidates_move_than_the_answer_needs(rng, layout, most):
    X, Q = rng.random((16_000, 2)), rng.random((100, 2))
    size = 500
    if layout == "far":  # Alone, all of this partition would be every query's neighbourhood.
        X[:8000], size = 100 + 1e-6 * X[:8000], 8000
    elif layout == "sorted":
        X = X[np.argsort(X[:, 0])]
    model = DaskKStarRegressor(10.0).fit(chunked(X, size), X[:, 0])
    neighbors = KStarNeighborsRegressor(10.0).fit(X, X[:, 0]).neighborhoods(Q)
    with Sent() as sent:
        close(model.predict(Q), neighbors.weights @ X[:, 0])
    assert neighbors.k.sum() <= sent.count <= most * neighbors.k.sum()


def test_predict_is_lazy(data):
    X, y, Q = data
    model = DaskKStarRegressor(1.0).fit(chunked(X), y)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        assert model.predict(chunked(Q, 20)).shape == (50,)


@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_rows(rows):
    X = np.arange(rows, dtype=float)[:, None]
    model = DaskKStarRegressor().fit(chunked(X, 1), np.full(rows, 7.0))
    close(model.predict([[5.0]]), [7.0])


def test_refusals_name_the_cause_and_keep_the_last_fit(data):
    X, y, Q = data
    model = DaskKStarRegressor(1.0).fit(chunked(X), y)
    before, broken = model.predict(Q), X.copy()
    broken[260, 1] = np.nan
    frame = dd.from_pandas(pd.DataFrame(X), 2)
    for arguments, message in [
        ((chunked(broken), y), "partition 4: X contains NaN at row 9, column 1"),
        ((chunked(X), y[1:]), "X has 600 rows and y has shape"),
        ((frame, frame[0][frame[0] > 0]), "Give them the same partitions"),
        ((chunked(X), y, np.zeros(600)), "Every sample_weight is zero"),
        ((frame[frame[0] > 99], frame[0][frame[0] > 99]), "no rows"),
        ((chunked(y), y), "two dimensions"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
    assert_array_equal(model.predict(Q), before)
    with pytest.raises(ValueError, match="expecting 3 features"):
        model.predict(chunked(Q[:, :2], 20))
    with pytest.raises(NotFittedError):
        clone(model).predict(Q)
    for metric, message in [("precomputed", "Pass the points"), ("mahalanobis", "'VI'")]:
        with pytest.raises(ValueError, match=message):
            DaskKStarRegressor(metric=metric).fit(chunked(X), y)

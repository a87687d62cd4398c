import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.distance import cdist

import kstarnn
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor

pytestmark = pytest.mark.filterwarnings("error")

METHODS = pytest.mark.parametrize("method", ["KStarNeighbors", "NadarayaWatson", "AutoKStar"])


def plane(rng, count):
    X = rng.uniform(size=(count, 2))
    return X, 5 * X[:, 0] + 3 * X[:, 1] + rng.normal(0, 0.1, count)


@METHODS
def test_weights_times_targets_are_the_prediction(rng, method):
    (X, y), Q = plane(rng, 150), rng.uniform(size=(20, 2))
    Y = np.c_[y, y**2]
    model = getattr(kstarnn, f"{method}Regressor")().fit(X, Y, rng.integers(0, 3, 150))
    whole, short = model.explain(Q), model.explain(Q, top=2)
    assert list(whole) == ["query", "row", "distance", "weight", "target_0", "target_1"]
    for table in (whole, short):
        parts = table[["target_0", "target_1"]].mul(table.weight, axis=0)
        np.testing.assert_allclose(parts.groupby(table["query"]).sum(), model.predict(Q))
        np.testing.assert_allclose(table.groupby("query").weight.sum(), 1)
        assert table["query"].is_monotonic_increasing
    np.testing.assert_array_equal(whole.target_0, y[whole.row])
    assert (whole.weight.abs().groupby(whole["query"]).diff().dropna() <= 0).all()
    np.testing.assert_array_equal(short[short.row >= 0], whole.groupby("query").head(2))
    assert (short.row == -1).sum() == (whole.groupby("query").size() > 2).sum() > 0
    assert whole.equals(model.explain(Q, top=10**30))


@METHODS
def test_each_class_has_the_weight_of_its_probability(rng, method):
    X, y = plane(rng, 150)
    labels = np.array(["low", "mid", "top"])[np.digitize(y + rng.normal(size=150), [3, 5])]
    model = getattr(kstarnn, f"{method}Classifier")().fit(X, labels)
    for top in (None, 1):
        table = model.explain(X[:30], top=top)
        sums = table.pivot_table("weight", "query", "target", "sum", fill_value=0)
        np.testing.assert_allclose(sums, model.predict_proba(X[:30]), atol=1e-9)


def test_multilabel_remainders_keep_every_probability(rng):
    X, Y = rng.uniform(size=(80, 2)), rng.integers(0, 2, (80, 3))
    model = KStarNeighborsClassifier(ratio=1).fit(X, Y)
    table = model.explain(X[:5], top=3)
    for output, probabilities in enumerate(model.predict_proba(X[:5])):
        sums = np.bincount(table["query"], table.weight * table[f"target_{output}"])
        np.testing.assert_allclose(sums, probabilities[:, 1])


INDEXES = [
    pd.Index([10, 20, 30]),
    pd.Index(["a", "b", "a"]),
    pd.date_range("2020", periods=3),
    pd.date_range("2020", periods=3, tz="UTC"),
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
]


@pytest.mark.parametrize("index", INDEXES)
def test_rows_keep_their_index_labels(index):
    X = pd.DataFrame({"x": [0.0, 1, 3]}, index=index)
    model = KStarNeighborsRegressor(ratio=0.01).fit(X, [0, 1, 2])
    table = model.explain(X[2:], top=2)
    assert table.row.tolist() == [2, 1, -1]
    assert table.distance.tolist()[:2] == [0, 2]
    assert table.row_label.tolist()[:2] == [index[2], index[1]]
    assert pd.isna(table.row_label[2])
    assert model.explain(pl.DataFrame({"x": [3.0]}), top=2)["row_label"].null_count() == 1


def test_frames_are_polars_for_polars_input_or_without_pandas(rng, monkeypatch):
    X, y = plane(rng, 30)
    frame, labels = pl.DataFrame(X, ["a", "b"]), np.where(y > 4, "high", "low").astype(object)
    model = KStarNeighborsClassifier().fit(frame, labels)
    assert model.explain(frame).schema["target"] == pl.String
    assert isinstance(model.suspect_labels(), pl.DataFrame)
    model.fit(X, labels)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert isinstance(model.explain(X), pl.DataFrame)
    assert isinstance(model.suspect_labels(), pl.DataFrame)


@pytest.mark.parametrize("top", [0, -1, 1.5, True, "3"])
def test_top_is_a_count(top):
    model = KStarNeighborsRegressor().fit([[0], [1]], [0, 1])
    with pytest.raises(ValueError, match="top must be"):
        model.explain([[0]], top=top)
    with pytest.raises(ValueError, match="top must be"):
        model.suspect_labels(top)


@pytest.mark.parametrize("grouped", [False, True])
def test_novelty_is_a_quantile_of_nearest_distances(rng, grouped):
    (X, y), Q = plane(rng, 200), rng.uniform(-0.2, 1.2, (50, 2))
    groups = (X[:, 0] * 20).astype(int) if grouped else np.arange(200)
    nearest = np.where(groups[:, None] == groups, np.inf, cdist(X, X)).min(axis=1)
    weights = rng.uniform(1, 2, 200)
    model = KStarNeighborsRegressor().fit(X, y, weights, groups if grouped else None)
    expected = (nearest < cdist(Q, X).min(axis=1)[:, None]) @ weights / weights.sum()
    np.testing.assert_allclose(model.novelty(Q), expected)


@METHODS
def test_novelty_is_uniform_for_familiar_queries_and_one_for_strange_ones(rng, method):
    X, y = plane(rng, 2600)
    model = getattr(kstarnn, f"{method}Classifier")().fit(X[:600], y[:600] > 4)
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(model.novelty(X[600:]), levels), levels, atol=0.08)
    assert model.novelty([[9, 9], X[0]]).tolist() == [1, 0]


@METHODS
def test_flipped_labels_are_found(rng, method):
    X, y = plane(rng, 800)
    labels, flipped = np.digitize(y, [3, 5]), rng.choice(800, 40, replace=False)
    given = labels.copy()
    given[flipped] = (labels[flipped] + rng.integers(1, 3, 40)) % 3
    table = getattr(kstarnn, f"{method}Classifier")().fit(X, given).suspect_labels()
    assert sorted(table.row) == list(range(800))
    assert table.score.is_monotonic_decreasing
    np.testing.assert_array_equal(table.target, given[table.row])
    assert table.row[:40].isin(flipped).mean() >= 0.8
    assert (table.prediction[:30] == labels[table.row[:30]]).mean() > 0.9


@METHODS
def test_wrong_numbers_are_found(rng, method):
    X, y = plane(rng, 600)
    wrong = rng.choice(600, 30, replace=False)
    y[wrong] += rng.choice([-3, 3], 30)
    table = getattr(kstarnn, f"{method}Regressor")().fit(X, y).suspect_labels(top=30)
    assert table.row.isin(wrong).mean() >= 0.9


def test_suspects_are_judged_as_a_refit_without_them_would(rng):
    X, weights = rng.integers(0, 3, (600, 1)).astype(float), rng.integers(0, 3, 600)
    y = X[:, 0] + rng.normal(size=600)
    table = KStarNeighborsRegressor(ratio=0.02).fit(X, y, weights).suspect_labels()
    for row, prediction in zip(table.row[::40], table.prediction[::40], strict=True):
        refit = KStarNeighborsRegressor(ratio=0.02).fit(X, y, weights * (np.arange(600) != row))
        assert prediction == pytest.approx(refit.predict(X[[row]])[0])


def test_one_wrong_label_among_many_duplicates():
    X, y = np.repeat([[1.0], [2.0]], 10_000, axis=0), np.repeat([0, 1], 10_000)
    y[12_345] = 0
    table = KStarNeighborsClassifier(ratio=1).fit(X, y).suspect_labels(top=2)
    assert table.row[0] == 12_345
    assert table.score.round(3).tolist() == [1, 0]


def test_one_row_has_no_neighbors_to_contradict_it():
    with pytest.raises(ValueError, match="one training row"):
        KStarNeighborsRegressor().fit([[0]], [1]).suspect_labels()

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kstarnn import (
    AutoKStarRegressor,
    KStarNeighborsClassifier,
    KStarNeighborsRegressor,
    NadarayaWatsonRegressor,
    kstar_weights,
)
from kstarnn._explanations import contributions


def exact_shapley(predict, query, background, weights=None):
    """By the definition: every coalition, averaged over every background row."""
    n = len(query)
    values = np.zeros(n)
    for coalition in map(np.array, itertools.product([False, True], repeat=n)):
        worth = np.average(predict(np.where(coalition, query, background)), weights=weights)
        size = coalition.sum()
        values[coalition] += worth / (n * math.comb(n - 1, max(size - 1, 0)))
        values[~coalition] -= worth / (n * math.comb(n - 1, min(size, n - 1)))
    return values


def total(result):
    return result.base_values + result.values.sum(axis=1)


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 4))
    return X, X[:, 0] * X[:, 1] + np.sin(2 * X[:, 2]) + X[:, 0]


def test_two_columns_and_few_rows_give_the_exact_values(points):
    X, y, weights = points[0][:50, :2], points[1][:50], np.arange(50) % 4
    model = KStarNeighborsRegressor(ratio=2).fit(X, y, sample_weight=weights)
    expected = exact_shapley(model.predict, np.array([1.0, -1.0]), X, weights)
    assert_allclose(model.contributions([[1.0, -1.0]]).values[0], expected, atol=1e-12)


def test_the_estimate_is_near_the_definition(points):
    X, y = points
    model = KStarNeighborsRegressor(ratio=2).fit(X, y)
    expected = np.array([exact_shapley(model.predict, query, X) for query in X[:4]])
    assert_allclose(model.contributions(X[:4]).values, expected, atol=0.05 * y.std())


def test_an_additive_truth_is_recovered_column_by_column():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (700, 3)), columns=["slope", "bend", "idle"])
    X.insert(1, "town", rng.choice(["Ayr", "Ely", "Rye"], 700))
    steps = X["town"].map({"Ayr": -1.0, "Ely": 0.0, "Rye": 2.0})
    parts = np.column_stack([2 * X["slope"], steps, 3 * X["bend"] ** 2, np.zeros(700)])
    model = AutoKStarRegressor().fit(X[20:], parts[20:].sum(axis=1) + rng.normal(0, 0.05, 680))
    result = model.contributions(X[:20])
    assert_allclose(result.values, parts[:20] - parts[20:].mean(axis=0), atol=0.15)
    assert np.abs(result.values[:, 3]).max() < 0.03
    assert_allclose(total(result), model.predict(X[:20]), atol=1e-10)
    assert result.feature_names == list(X.columns)
    assert result.data.tolist() == X[:20].to_numpy().tolist()


@pytest.mark.parametrize("outputs", [(), (1,), (2,)])
@pytest.mark.parametrize("kind", [KStarNeighborsRegressor, NadarayaWatsonRegressor])
def test_values_add_up_to_predictions_in_the_shape_of_y(points, kind, outputs):
    X = points[0][:200]
    model = kind().fit(X, X[:, : math.prod(outputs)].reshape(200, *outputs))
    result = model.contributions(X[:3] + 0.1)
    assert result.values.shape == (3, 4, *outputs)
    assert_allclose(total(result), model.predict(X[:3] + 0.1), atol=1e-12, strict=True)


def test_values_add_up_to_each_probability(points):
    X, labels = points[0], np.digitize(points[0][:, :2], [-1, 1])
    model = KStarNeighborsClassifier(ratio=2).fit(X, labels[:, 0])
    assert_allclose(total(model.contributions(X[:3])), model.predict_proba(X[:3]), atol=1e-12)
    model.fit(X, labels)
    for result, expected in zip(
        model.contributions(X[:3]), model.predict_proba(X[:3]), strict=True
    ):
        assert_allclose(total(result), expected, atol=1e-12)


def test_a_row_gets_the_same_values_in_any_batch_and_process(points):
    model = KStarNeighborsRegressor(ratio=2).fit(*points)
    copy = pickle.loads(pickle.dumps(model)).set_params(n_jobs=1)
    alone = copy.contributions(points[0][2:3]).values
    assert_array_equal(model.contributions(points[0][:3]).values[2:], alone)


def test_sparse_rows_give_the_values_of_dense_ones(points):
    X, y = np.pad(points[0] * (points[0] > 0.1), [(0, 0), (2, 0)])[:100], points[1][:100]
    dense, thin = (KStarNeighborsRegressor(ratio=2).fit(one, y) for one in (X, sparse.csr_array(X)))
    expected = dense.contributions(X[:2]).values
    assert not expected[:, :2].any()
    for model, queries in itertools.product((dense, thin), (X[:2], sparse.csr_matrix(X[:2]))):
        result = model.contributions(queries)
        assert_allclose(result.values, expected, atol=1e-9)
        assert_array_equal(result.data, X[:2])


def test_the_average_follows_new_rows_and_ignores_those_of_no_weight(points):
    X = points[0]
    model = KStarNeighborsRegressor(ratio=9).fit(X, np.ones(600))
    assert model.contributions(X[:1]).base_values == pytest.approx(1)
    model.partial_fit(X + 50, np.full(600, 3.0), sample_weight=np.arange(600) % 2)
    assert model.contributions(X[:1]).base_values == pytest.approx(5 / 3, abs=0.05)


def test_a_polars_frame_keeps_its_cells():
    X = pl.DataFrame({"a": [0, 1, 2], "b": [0.5, 1.5, 0.0]})
    result = KStarNeighborsRegressor().fit(X, [1, 2, 3]).contributions(X)
    assert_array_equal(result.data, X.to_numpy(), strict=True)
    assert list(vars(result)) == ["values", "base_values", "data", "feature_names"]


def test_distances_have_no_columns():
    model = KStarNeighborsRegressor(metric="precomputed").fit(1 - np.eye(3), [1, 2, 3])
    with pytest.raises(ValueError, match="cannot attribute a prediction to columns"):
        model.contributions(np.ones((1, 3)))


def test_only_a_slow_batch_shows_progress(points, capsys, monkeypatch):
    model = KStarNeighborsRegressor(ratio=2).fit(*points)
    monkeypatch.setattr(contributions, "_PROGRESS_SECONDS", math.inf)
    model.contributions(points[0][:3])
    monkeypatch.setattr(contributions, "_PROGRESS_SECONDS", 0)
    model.contributions(points[0][:3], progress=False)
    assert capsys.readouterr() == ("", "")
    model.contributions(points[0][:3])
    assert "2 of 3 rows" in capsys.readouterr().err


def test_effective_k_counts_equal_weights():
    result = kstar_weights([[1, 1, 1, 9], [0, 0.5, 9, 9]], ratio=1)
    weights = result.weights.toarray()
    assert_allclose(result.effective_k, [3, 1 / (weights[1] @ weights[1])])
    result.weights.data[:3] = 1, -1, 1
    assert result.effective_k[0] == pytest.approx(3)

"""Adjusted targets, and their parts by column."""

import copy

import numpy as np
import pytest

import kstarnn
from kstarnn import AutoKStarRegressor
from kstarnn._auto.source import AutoSource

pytestmark = pytest.mark.usefixtures("hasty")


def held_out(model, y):
    return model.neighborhoods().weights @ y


@pytest.mark.parametrize("labels", [None, "groups", "times"])
def test_adjusted_is_the_target_plus_the_difference_of_two_estimates(sales, labels, tmp_path):
    X, y, queries = sales
    extra = {labels: np.arange(300) // 3} if labels else {}
    kstarnn.save(AutoKStarRegressor().fit(X, y, **extra), tmp_path / "model")
    model = kstarnn.load(tmp_path / "model")
    table = model.comparables(queries, by_column=True)
    expected = model.predict(queries)[table["query"]] + (y - held_out(model, y))[table["row"]]
    np.testing.assert_allclose(table["adjusted"], expected)
    np.testing.assert_allclose(
        table.filter(like="adjustment_").sum(axis=1), expected - table["target"], atol=1e-6
    )


def test_added_rows_renew_the_held_out_estimates(model, sales):
    X, y, queries = sales
    model = copy.deepcopy(model)
    model.comparables(queries)
    model.partial_fit(X[:50].assign(area=X["area"][:50] + 1), y[:50] + 40)
    y = np.append(y, y[:50] + 40)
    table = model.comparables(queries)
    expected = model.predict(queries)[table["query"]] + (y - held_out(model, y))[table["row"]]
    np.testing.assert_allclose(table["adjusted"], expected)
    assert table["row"].max() >= 300


def test_each_column_gets_its_own_effect_and_an_equal_cell_gets_none(model, sales):
    X, _, queries = sales
    table = model.comparables(queries[:8], size=60, by_column=True)
    rows = X.iloc[table["row"]].reset_index(drop=True)
    asked = queries.iloc[table["query"]].reset_index(drop=True)
    truths = {
        "area": 3 * (asked["area"] - rows["area"]),
        "town": 100.0 * (asked["town"] == "Ely") - 100.0 * (rows["town"] == "Ely"),
        "street": 0.0,
    }
    assert truths["town"].any()
    for name, truth in truths.items():
        assert (table[f"adjustment_{name}"] - truth).abs().mean() < 3
    for name in X:
        is_equal = (rows[name] == asked[name]) | (rows[name].isna() & asked[name].isna())
        assert not table[f"adjustment_{name}"][is_equal].any()


def test_a_row_equal_to_the_query_is_not_adjusted(model, sales):
    X, y, _ = sales
    nearest = model.comparables(X[:20], by_column=True).groupby("query").first()
    np.testing.assert_array_equal(nearest["row"], range(20))
    np.testing.assert_array_equal(nearest["distance"], 0)
    np.testing.assert_array_equal(nearest["adjusted"], y[:20])


@pytest.mark.filterwarnings("ignore::kstarnn.DataWarning")
def test_the_exact_match_lookup_plays_no_part(rng):
    X = rng.normal(size=(150, 2))
    y = X[:, 0] + rng.normal(size=150)
    rows = [*range(150), *range(60)]
    model = AutoKStarRegressor().fit(X[rows], y[rows])
    nearby = X[:10] + 1e-9
    assert np.abs(model.predict(X[:10]) - model.predict(nearby)).mean() > 0.2
    exact, inexact = (model.comparables(queries) for queries in (X[:10], nearby))
    others = exact["distance"] > 0
    np.testing.assert_allclose(exact["adjusted"][others], inexact["adjusted"][others], atol=0.05)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_under_a_log_link_the_adjustment_is_a_ratio(sales, rng, loss):
    X, y, queries = sales
    y = rng.poisson(y / 200).astype(float) if loss == "poisson" else y
    model = AutoKStarRegressor(loss=loss).fit(X, y)
    table = model.comparables(queries, by_column=True)
    expected = model.predict(queries)[table["query"]] * (y / held_out(model, y))[table["row"]]
    np.testing.assert_allclose(table["adjusted"], expected, rtol=1e-6)
    np.testing.assert_allclose(
        table.filter(like="adjustment_").sum(axis=1), table["adjusted"] - table["target"], atol=1e-9
    )


def test_each_output_has_its_own_adjustment(sales):
    X, y, queries = sales
    targets = np.column_stack([y, np.sqrt(X["area"])])
    model = AutoKStarRegressor("fast").fit(X, targets)
    table = model.comparables(queries, by_column=True)
    residuals = targets - held_out(model, targets)
    expected = model.predict(queries)[table["query"]] + residuals[table["row"]]
    for output in (0, 1):
        np.testing.assert_allclose(table[f"adjusted_{output}"], expected[:, output])
        parts = table[[f"adjustment_{name}_{output}" for name in X]].sum(axis=1)
        np.testing.assert_allclose(parts + table[f"target_{output}"], expected[:, output])


def test_only_the_rows_shown_are_held_out_and_each_only_once(sales, monkeypatch):
    X, y, queries = sales
    model = AutoKStarRegressor("fast").fit(X, y)
    calls = []
    find = AutoSource.find_held_out
    monkeypatch.setattr(
        AutoSource, "find_held_out", lambda self, rows: calls.extend(rows) or find(self, rows)
    )
    model.comparables(queries[:1])
    table = model.comparables(queries[:3])
    assert sorted(calls) == sorted(set(table["row"]))

"""Which rows are comparables, and their weights."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor, QueryWarning

pytestmark = pytest.mark.usefixtures("hasty")


def ratio_of(table):
    """Algorithm 1's weights are lambda - ratio * distance, scaled from a norm of 1."""
    lines = max((lines for _, lines in table.groupby("query")), key=len)
    return -np.polyfit(lines["distance"], lines["weight"] / np.linalg.norm(lines["weight"]), 1)[0]


def test_weights_are_algorithm_1s_over_all_the_training_rows(model, sales):
    X, y, queries = sales
    table = model.comparables(queries)
    everything = model.comparables(queries, size=len(X))
    distances = everything.pivot(index="query", columns="row", values="distance")
    assert distances.shape == (len(queries), len(X))
    expected = kstarnn.kstar_weights(distances.fillna(np.inf), ratio_of(table)).weights

    assert list(table) == ["query", "row", "row_label", "distance", "weight", "target", "adjusted"]
    assert len(table) == expected.nnz
    np.testing.assert_allclose(table["weight"], expected[table["query"], table["row"]], atol=1e-9)
    assert table.equals(table.sort_values(["query", "distance"]))
    np.testing.assert_array_equal(table["row_label"], X.index[table["row"]])
    np.testing.assert_array_equal(table["target"], y[table["row"]])
    assert distances.mean(axis=None) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("size", [3, 8, 20])
@pytest.mark.parametrize("share", [1, 0.25])
def test_size_is_the_typical_number_of_rows(model, sales, rng, size, share):
    among = rng.random(300) < share
    table = model.comparables(sales[2], size, among=among)
    counts = table.groupby("query").size()
    assert counts.median() == pytest.approx(size, rel=0.25, abs=1)
    assert counts.nunique() > 2
    assert among[table["row"]].all()


def test_comparables_are_alike_in_what_matters(model, sales):
    X, _, queries = sales
    table = model.comparables(queries)
    rows, asked = X.iloc[table["row"]].to_numpy(), queries.iloc[table["query"]].to_numpy()
    assert (rows[:, 1] == asked[:, 1]).mean() > 0.95
    assert np.abs(rows[:, 0] - asked[:, 0]).mean() < 12  # Two rows at random differ by 53.


@pytest.mark.filterwarnings("ignore::kstarnn.QueryWarning")
@pytest.mark.parametrize("same", [["street"], ["rooms"], ["town", "rooms", "year"]])
def test_same_keeps_exactly_the_rows_with_equal_values(model, sales, same, tmp_path):
    X, y, queries = sales
    added = X[:6].assign(street=["new", None, *"abcd"], year=[2021, np.nan, *[2020] * 4])
    kstarnn.save(copy.deepcopy(model).partial_fit(added, y[:6] + 1), tmp_path / "model")
    queries = pd.concat([queries, added, queries[:1].assign(street="unseen", rooms=7, year=1999)])
    table = kstarnn.load(tmp_path / "model").comparables(queries, size=306, same=same)

    left = queries[same].assign(query=range(len(queries)))
    right = pd.concat([X, added])[same].assign(row=range(306))
    equal = left.merge(right, on=same)  # In a merge, missing values are equal.
    assert sorted(table[["query", "row"]].to_numpy().tolist()) == sorted(
        equal[["query", "row"]].to_numpy().tolist()
    )


def test_a_missing_number_does_not_match_the_value_that_fills_it():
    X = np.arange(21.0)[:, None]
    model = AutoKStarRegressor().fit(X, X[:, 0])
    with pytest.warns(QueryWarning, match="Query 0 has no comparables.* same '0'"):
        table = model.comparables([[np.nan], [10]], same=0)
    assert table[["query", "row"]].to_numpy().tolist() == [[1, 10]]
    model.partial_fit([[np.nan], [np.nan]], [2, 18])
    assert sorted(model.comparables([[np.nan]], size=23, same=0)["row"]) == [21, 22]


def test_far_rows_are_still_in_order():
    X = np.arange(21.0)[:, None]
    table = AutoKStarRegressor().fit(X, X[:, 0]).comparables([[5000]], size=3)
    assert table["row"][:3].tolist() == [20, 19, 18]


def test_a_mask_that_allows_nothing_gives_an_empty_table_and_a_warning(model, sales):
    with pytest.warns(QueryWarning, match="40 queries have no comparables.*among allows no"):
        table = model.comparables(sales[2], among=[False] * 300, by_column=True)
    assert table.empty
    assert list(table) == list(model.comparables(sales[2][:1], by_column=True))


def test_an_answer_depends_on_no_batch_earlier_call_thread_or_copy(model, sales, monkeypatch):
    queries = sales[2]
    expected = model.comparables(queries, by_column=True)
    other = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    other.comparables(queries[5:9], size=3, same="town")
    monkeypatch.setattr("kstarnn._auto.comparables.table._QUERIES_AT_ONCE", 7)
    pd.testing.assert_frame_equal(other.comparables(queries, by_column=True), expected)


def test_memory_grows_only_with_the_answer(model, sales, monkeypatch):
    monkeypatch.setattr("kstarnn._auto.comparables.table._QUERIES_AT_ONCE", 200)

    def peak(repeats):
        queries = pd.concat([sales[2]] * repeats)
        tracemalloc.start()
        model.comparables(queries, size=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert (peak(40) - peak(10)) / 1200 < 300  # A query's distances to all rows take 2,400 bytes.


def test_row_weights_enter_algorithm_1_and_a_weight_of_0_hides_a_row(sales, rng):
    X, y, queries = sales
    weights = rng.integers(4, size=300)
    model = AutoKStarRegressor("fast").fit(X, y, weights, groups=np.arange(300) // 3)
    table = model.comparables(queries)
    relative = weights / weights[weights > 0].mean()
    assert weights[table["row"]].all()
    ratios = []
    for _, lines in table.groupby("query"):
        if len(lines) > 2:
            row_weights = relative[lines["row"]]
            gaps = lines["weight"] / row_weights
            ratios.append(
                -np.polyfit(lines["distance"], gaps / (row_weights @ gaps**2) ** 0.5, 1)[0]
            )
            expected = kstarnn.kstar_weights(lines["distance"], ratios[0], row_weights).weights
            np.testing.assert_allclose(lines["weight"], expected.toarray()[0], atol=1e-9)
    assert len(ratios) > 30


def test_thousands_of_equal_rows_give_a_short_list_that_ignores_their_order(rng):
    X = rng.integers(2, size=(2000, 2))
    model = AutoKStarRegressor("fast").fit(X, np.sort(rng.normal(size=2000)))
    table = model.comparables([[1, 0]], size=2)
    assert (X[table["row"]] == [1, 0]).all()
    assert table["target"].mean() == pytest.approx(0, abs=0.5)  # The first 16 have a mean of -2.
    assert len(model.comparables([[1, 0]], size=2, among=np.arange(2000) > 1500)) == 16
    np.testing.assert_allclose(table["weight"], 1 / 16)


@pytest.mark.filterwarnings("ignore::kstarnn.DataWarning")
@pytest.mark.parametrize("n_rows", [1, 2, 30])
@pytest.mark.parametrize("estimator", [AutoKStarRegressor, AutoKStarClassifier])
def test_a_table_of_one_record(estimator, n_rows):
    model = estimator().fit([[1.0, "a"]] * n_rows, [4] * n_rows)
    table = model.comparables([[2.0, "b"]], by_column=estimator is AutoKStarRegressor)
    np.testing.assert_allclose(table["weight"], np.full(n_rows, 1 / n_rows))
    np.testing.assert_allclose(table.get("adjusted", table["target"]), 4)


@pytest.mark.parametrize("preset", ["accurate", "fast"])
def test_a_classifier_lists_like_cases_with_their_classes(sales, preset):
    X, y, queries = sales
    labels = np.array(["low", "middle", "high"])[np.digitize(y, [300, 500])]
    model = AutoKStarClassifier(preset).fit(pl.from_dict(X.to_dict("list")), labels)
    table = model.comparables(pl.from_dict(queries.to_dict("list")))
    assert table.columns == ["query", "row", "distance", "weight", "target"]
    assert table["target"].to_list() == labels[table["row"]].tolist()
    agrees = table["target"].to_numpy() == model.predict(queries)[table["query"]]
    assert agrees @ table["weight"].to_numpy() / len(queries) > 0.8
    with pytest.raises(ValueError, match="a classifier makes none"):
        model.comparables(queries, by_column=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size must be a whole number"),
        ({"size": 2.5}, "size must be a whole number"),
        ({"size": True}, "size must be a whole number"),
        ({"same": ["Town"]}, "Did you mean 'town'"),
        ({"same": [5]}, "columns are at 0 to 4"),
        ({"same": [True]}, "names or positions"),
        ({"among": [True] * 299}, "each of the 300 training rows"),
        ({"among": np.arange(300)}, "only True and False"),
        ({"among": [None] + [True] * 299}, "no missing values"),
        ({"among": pd.Series(True, [f"sale {299 - at}" for at in range(300)])}, "another order"),
        ({"by_column": "yes"}, "True or False"),
    ],
)
def test_bad_arguments_are_refused(model, sales, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.comparables(sales[2], **arguments)

"""What a user's frame may hold, and the forms in which queries may come."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import kstarnn
from kstarnn import AutoKStarRegressor, DataWarning, KStarNeighborsRegressor

pytestmark = pytest.mark.usefixtures("hasty")


def reloaded(model, tmp_path):
    kstarnn.save(model, tmp_path / "model.kstar")
    return kstarnn.load(tmp_path / "model.kstar")


def test_an_identifier_is_ignored_and_a_time_index_is_not(tmp_path, rng):
    X = pd.DataFrame({"order_id": np.arange(80), "t": np.arange(80), "noise": rng.random(80)})
    with pytest.warns(DataWarning, match="'order_id'.*is ignored"):
        model = reloaded(AutoKStarRegressor("fast").fit(X, X["t"]), tmp_path)
    np.testing.assert_array_equal(model.predict(X), model.predict(X.assign(order_id=10**6)))
    assert model.score(X, X["t"]) > 0.95
    with pytest.warns(DataWarning, match="'order_id'.*The model uses it"):
        KStarNeighborsRegressor(ratio=1).fit(X, X["t"])


@pytest.mark.parametrize("n_places", [30, 150])
def test_coordinates_in_one_cell_are_two_numbers(tmp_path, rng, n_places):
    north, east = rng.uniform(40, 41, 200), rng.uniform(-74, -73, 200)
    X = pd.DataFrame({"place": [f"({a:.4f}, {b:.4f})" for a, b in zip(north, east, strict=True)]})
    y = north - 2 * east
    rows = np.arange(150) % n_places
    X.loc[0, "place"] = None
    y[0] = y.mean()
    model = reloaded(AutoKStarRegressor("fast").fit(X.iloc[rows], y[rows]), tmp_path)
    assert model.score(X[150:], y[150:]) > 0.9


@pytest.mark.parametrize("kind", [AutoKStarRegressor, KStarNeighborsRegressor])
def test_one_row_may_be_a_dict(kind, rng):
    X = pd.DataFrame(rng.random((60, 2)), columns=["a", "b"])
    model = kind().fit(X, X["a"])
    row = {"b": X["b"][0], "a": X["a"][0]}
    np.testing.assert_array_equal(model.predict(row), model.predict(X[:1]))
    np.testing.assert_array_equal(model.predict_interval(row), model.predict_interval(X[:1]))
    np.testing.assert_array_equal(model.contributions(row).data, X[:1])
    with pytest.raises(ValueError, match="lacks 'b'"):
        model.predict({"a": 1})
    with pytest.raises(ValueError, match="has 'c'"):
        model.predict(row | {"c": 1})
    with pytest.raises(TypeError, match="A dict is one row"):
        model.predict({"a": [1], "b": [2]})


def test_named_columns_may_come_in_any_order(rng):
    X = pd.DataFrame({"area": rng.random(60), "town": rng.choice(["Ayr", "Ely"], 60)})
    model = AutoKStarRegressor("fast").fit(X, X["area"] + (X["town"] == "Ely"))
    swapped = X[["town", "area"]]
    for queries in (swapped, pl.DataFrame(swapped.to_dict("list"))):
        np.testing.assert_array_equal(model.predict(queries), model.predict(X))
        np.testing.assert_array_equal(model.contributions(queries[:1]).data, X[:1])
    assert model.predict({"town": None, "area": 0.5}).shape == (1,)

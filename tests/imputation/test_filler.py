import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import KNNImputer

from kstarnn import DataWarning, KStarImputer


def hide(X, share=0.15):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def error(imputer, X, holed):
    return np.sqrt(np.mean((imputer.fit_transform(holed) - X)[np.isnan(holed)] ** 2))


@pytest.mark.parametrize("noise_columns", [8, 120], ids=["narrow", "wide"])
def test_it_learns_which_columns_inform_a_gap(noise_columns):
    X = np.random.default_rng(0).normal(size=(500, 2 + noise_columns))
    X[:, 0] = X[:, -1] ** 2 + X[:, -1]
    holed = np.column_stack([hide(X[:, 0]), X[:, 1:]])
    assert error(KStarImputer(), X, holed) < 0.4 * error(KNNImputer(), X, holed)


def test_a_total_is_restored_from_its_parts():
    parts = np.random.default_rng(0).uniform(size=(400, 5))
    imputer = KStarImputer().fit(np.column_stack([parts, parts.sum(axis=1)]))
    assert imputer.transform([[0.1, 0.9, 0.3, 0.7, 0.5, np.nan]])[0, 5] == pytest.approx(2.5, 0.01)


def test_units_threads_and_other_queries_change_nothing():
    X = hide(np.cumsum(np.random.default_rng(0).normal(size=(150, 4)), axis=1))
    units, imputer = np.array([1e-200, 1, 1e6, 1e200]), KStarImputer(n_jobs=1)
    filled = imputer.fit_transform(X)
    assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    assert_array_equal(KStarImputer(n_jobs=3).fit_transform(X), filled)
    assert_allclose(KStarImputer().fit_transform(X * units) / units, filled, atol=1e-3)
    assert_allclose([imputer.transform(row[None])[0] for row in X[:20]], filled[:20], atol=1e-5)


def test_one_outlier_does_not_spoil_its_column():
    x = np.random.default_rng(0).uniform(size=400)
    X = np.column_stack([x, 2 * x])
    X[0, 0] = 1e12
    filled = KStarImputer().fit(X).transform([[0.25, np.nan], [np.nan, 1.0]])
    assert_allclose(filled, [[0.25, 0.5], [0.5, 1.0]], atol=0.03)


def test_an_empty_row_gets_the_means_and_the_commonest_categories():
    table = pd.DataFrame({"x": [1.0, 2, 9, None], "kind": ["b", "b", "a", None]})
    assert KStarImputer().fit_transform(table).iloc[3].tolist() == [4.0, "b"]


def test_many_levels_inform_and_are_filled():
    town = np.random.default_rng(0).integers(40, size=800)
    table = pd.DataFrame({"town": [f"t{x}" for x in town], "code": [f"c{x * 7}" for x in town]})
    gaps = np.arange(1600).reshape(800, 2) % 17 == 0
    assert KStarImputer().fit_transform(table.mask(gaps)).equals(table)


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        ([[1], [np.nan], [3]], [[1], [2], [3]]),
        ([[5, 1], [np.nan, 2], [5, 3]], [[5, 1], [5, 2], [5, 3]]),
        ([[1, np.nan], [np.nan, 2]], [[1, 2], [1, 2]]),
        ([[1, np.nan], [3, np.nan], [np.nan, 2], [np.nan, 4]], [[1, 3], [3, 3], [2, 2], [2, 4]]),
    ],
    ids=["one column", "constant", "one donor", "never seen together"],
)
def test_tables_with_nothing_to_learn(X, expected):
    assert_allclose(KStarImputer().fit_transform(X), expected, atol=1e-6)


def test_a_doubled_table_fills_as_the_single_one_does(rng):
    X = rng.random((150, 3))
    holed = hide(np.c_[X, np.sin(6 * X[:, 0]) + rng.normal(0, 0.4, 150)], 0.05)
    with pytest.warns(DataWarning, match="150 of 300"):
        doubled = KStarImputer().fit(np.tile(holed, (2, 1)))
    assert_allclose(doubled.transform(holed), KStarImputer().fit_transform(holed))

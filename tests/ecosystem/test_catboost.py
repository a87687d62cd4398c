import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from kstarnn import AutoKStarClassifier, AutoKStarRegressor

pytestmark = [pytest.mark.ecosystem, pytest.mark.usefixtures("hasty")]

SETTINGS = {
    "iterations": 150,
    "learning_rate": 0.2,
    "depth": 4,
    "cat_features": ["town", "kind", "zone"],
    "one_hot_max_size": 8,
    "thread_count": 1,
    "verbose": 0,
    "allow_writing_files": False,
}


@pytest.fixture
def catboost():
    return pytest.importorskip("catboost")


@pytest.fixture
def table(rng):
    """Categories as text, as a pandas type and as integers. Two matter only together."""
    town, kind, zone = rng.integers(3, size=(3, 500))
    X = pd.DataFrame(
        {
            "town": np.array(["Ayr", "Ely", "Rye"])[town],
            "kind": pd.Categorical(np.array(["flat", "house", "barn"])[kind]),
            "zone": zone,
            "area": np.where(rng.random(500) < 0.1, np.nan, rng.normal(size=500)),
        }
    )
    return X, 3.0 * (town == kind) + X["area"].fillna(0).to_numpy() + rng.normal(0, 0.1, 500)


def test_a_regressor_is_stacked_and_explained(catboost, table):
    X, y = table
    model = AutoKStarRegressor("fast", extra_models=[catboost.CatBoostRegressor(**SETTINGS)])
    model = clone(model).fit(X[:400], y[:400], 1 + np.arange(400) % 2)
    alone = AutoKStarRegressor("fast").fit(X[:400], y[:400])
    errors = [np.std(one.predict(X[400:]) - y[400:]) for one in (model, alone)]
    assert errors[0] < min(0.3, errors[1] / 2)
    low, high = model.predict_interval(X[400:]).T
    assert 0.8 < np.mean((low <= y[400:]) & (y[400:] <= high)) < 0.99
    assert model.feature_importances_.argmin() == 2
    queries = X[400:402].assign(town=["Ayr", "Oban"])
    result = model.contributions(queries)
    assert_allclose(result.values.sum(axis=1) + result.base_values, model.predict(queries))
    lines = model.comparables(X[400:410], by_column=True)
    assert np.std(lines["adjusted"] - y[400 + lines["query"]]) < 0.5
    model.partial_fit(X[400:], y[400:])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    assert model.predict(X.iloc[0].to_dict()) == model.predict(X[:1])


@pytest.mark.parametrize("labels", [[False, True], ["low", "mid", "high"], [2.0, 7.0]])
def test_a_classifier_keeps_its_labels(catboost, table, labels):
    X, y = table
    y = np.array(labels)[np.digitize(y, [1.5] if len(labels) == 2 else [0, 2])]
    model = AutoKStarClassifier("fast", extra_models=[catboost.CatBoostClassifier(**SETTINGS)])
    assert model.fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.87
    result = model.contributions(X[400:401])
    assert_allclose(result.values.sum(axis=1) + result.base_values, model.predict_proba(X[400:401]))


def test_a_failure_is_named(catboost, table):
    model = AutoKStarRegressor(
        "fast", extra_models=[catboost.CatBoostRegressor(verbose=0, allow_writing_files=False)]
    )
    with pytest.raises(ValueError, match=r"extra_models\[0\] \(CatBoostRegressor\) failed to fit"):
        model.fit(*table)

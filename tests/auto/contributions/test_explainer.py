import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._auto.config import configure
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._explanations.contributions import ShapleyExplainer
from tests.conftest import hurried


@pytest.fixture(autouse=True)
def _quick_fits(monkeypatch):
    """As `hasty`, but the local process always stays in the stack where the preset has one."""

    def quick(*arguments):
        return replace(hurried(configure(*arguments)), least_gain_of_search=-np.inf)

    monkeypatch.setattr("kstarnn._auto.estimators.configure", quick)


@pytest.fixture
def table(rng):
    """Columns that interact, a category of several features, and a constant."""
    X = pd.DataFrame(rng.uniform(-1, 1, (160, 3)), columns=["a", "b", "c"])
    X["town"] = rng.choice(["Ayr", "Ely", "Rye"], 160)
    X["country"] = "UK"
    y = X["a"] + 2 * X["a"] * X["b"] + X["c"] ** 2 + (X["town"] == "Ely") * X["b"]
    return X, y.to_numpy() + rng.normal(0, 0.1, 160)


def by_definition(model, query, X, weights=None):
    """Enumerate every coalition, over every training row, through the public predictions."""
    n = X.shape[1]
    coalitions = np.array(list(itertools.product([False, True], repeat=n)))
    mixed = pd.concat([X.assign(**query[chosen]) for chosen in coalitions])
    worths = np.average(model(mixed).reshape(2**n, len(X), -1), axis=1, weights=weights)
    sizes = coalitions.sum(axis=1, keepdims=True)
    choose = np.vectorize(lambda size: math.comb(n - 1, min(max(size, 0), n - 1)))
    return np.where(coalitions, 1 / choose(sizes - 1), -1 / choose(sizes)).T @ worths / n


def relative_error(model, X, queries, weights=None):
    expected = np.array([by_definition(model, row, X, weights) for _, row in queries.iterrows()])
    values = model.contributions(queries).values.reshape(expected.shape)
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def total(result):
    return result.base_values + result.values.sum(axis=1)


def test_trees_and_splines_get_their_exact_values(table):
    X, y = table
    weights = np.arange(len(X)) % 3
    model = AutoKStarRegressor("fast").fit(X, y, sample_weight=weights)
    assert relative_error(model, X, X[:3].assign(a=0.9), weights) < 1e-5


@pytest.mark.parametrize("preset", ["accurate", "fast"])
@pytest.mark.parametrize("task", ["regression", "two classes", "three classes"])
def test_values_are_near_the_definition_and_add_up(table, preset, task):
    X, y = table
    if task == "regression":
        model = AutoKStarRegressor(preset).fit(X, y.clip(0))  # The floor clips predictions.
    else:
        edges = [0.3] if task == "two classes" else [0, 0.7]
        model = AutoKStarClassifier(preset).fit(X, np.digitize(y, edges))
    queries = X[:3].assign(c=0.5)
    assert relative_error(model, X, queries) < (0.05 if task == "regression" else 0.1)
    result = model.contributions(X[:40])
    assert_allclose(total(result), model(X[:40]), atol=1e-12)
    assert not result.values[:, 4].any()
    assert_array_equal(model.contributions(X[37:38]).values, result.values[37:38])


def test_a_wide_table_costs_no_more_evaluations(rng, monkeypatch):
    X = rng.normal(size=(120, 120))
    model = AutoKStarRegressor().fit(X, 3 * X[:, 0] + rng.normal(0, 0.1, 120))
    model.contributions(X[:1])
    process = type(fitted_state(model).source.model.local)
    search = process.neighbors
    counts = []

    def counted(self, features, *arguments):
        counts.append(len(features))
        return search(self, features, *arguments)

    monkeypatch.setattr(process, "neighbors", counted)
    query = np.full((1, 120), 1.5)
    result = model.contributions(query)
    assert 20 < sum(counts) < 300
    assert np.abs(result.values).argmax() == 0
    assert_allclose(total(result), model.predict(query))


def test_several_outputs_and_added_rows(table):
    X, y = table
    Y = np.column_stack([y, 1e6 * X["c"]])
    model = AutoKStarRegressor("fast").fit(X[:120], Y[:120])
    model.contributions(X[:1])
    model.partial_fit(X[120:], Y[120:] + np.array([1, 0]))
    queries = X[:2].assign(c=0.5)
    expected = np.array([by_definition(model, row, X) for _, row in queries.iterrows()])
    result = model.contributions(queries)
    assert_allclose(result.values / Y.std(axis=0), expected / Y.std(axis=0), atol=0.08)
    assert_allclose(total(result), model.predict(queries))


def test_a_class_without_a_score_falls_back_on_the_sampler(table):
    X, y = table
    model = AutoKStarClassifier("fast").fit(X[:140], y[:140] > 0.3)
    model.partial_fit(X[140:], np.full(20, 2))
    state = fitted_state(model)
    sampler = ShapleyExplainer(state.training, state.source, state.derived)
    owners = state.source.model.feature_map.column_of_feature
    expected, _ = sampler.shapley_values(state.encode(X[150:151]), owners, 5)
    assert_array_equal(model.contributions(X[150:151]).values, expected)
    assert expected[0, :, 2].any()


@pytest.mark.filterwarnings("ignore:.*look like copies")
def test_an_exact_match_changes_only_the_base_value(table):
    X, y = table
    model = AutoKStarRegressor("fast").fit(pd.concat([X, X[:60]]), np.append(y, y[:60]))
    result = model.contributions(pd.concat([X[:1], X[:1].assign(a=X["a"][0] + 1e-12)]))
    assert_allclose(result.values[0], result.values[1], atol=1e-9)
    assert abs(result.base_values[0] - result.base_values[1]) > 1e-3
    assert_allclose(total(result)[0], model.predict(X[:1])[0])


def test_commands_threads_and_pickles_get_the_same_values(table):
    X, y = table
    model = AutoKStarRegressor(n_jobs=1).fit(X, y)
    model.predict(X[:1])
    size = len(pickle.dumps(model))
    values = model.contributions(X[:70]).values
    assert len(pickle.dumps(model)) < size + 1000
    assert_array_equal(fitted_state(model).shapley_values(X[:2], 5)[0][..., 0], values[:2])
    copy = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    assert_array_equal(copy.contributions(X[:70]).values, values)

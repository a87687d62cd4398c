"""The rules that stand beside the fit, and the faults that such rules can cause."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, root_mean_squared_error

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._auto.families import Gaussian, Outputs
from kstarnn._auto.stacking import fit_stack

pytestmark = [pytest.mark.usefixtures("hasty"), pytest.mark.filterwarnings("ignore")]
presets = pytest.mark.parametrize("preset", ["accurate", "fast"])


@pytest.fixture
def duplicated(rng):
    """A third of the rows are duplicates, and the target is noise but for the first column."""
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "c"])
    X["town"] = [f"town {at}" for at in rng.integers(70, size=200)]
    X["note"] = [f"a note of some words about row {at}" for at in range(200)]
    y = 2 * X["a"].to_numpy() + rng.normal(size=200)
    rows = np.r_[:200, :100]
    return X, y, AutoKStarRegressor().fit(X.iloc[rows], y[rows])


@pytest.mark.parametrize("column", ["b", "town", "note"])
def test_an_exact_match_needs_every_cell(duplicated, column):
    X, y, model = duplicated
    assert root_mean_squared_error(y, model.predict(X)) < 0.05
    changed = X.assign(**{column: np.roll(X[column], 1)})
    changed = changed[changed[column] != X[column]]
    nudged = changed.assign(c=changed["c"] + 1e-9)
    np.testing.assert_allclose(model.predict(changed), model.predict(nudged), atol=1e-4)


def test_importances_and_contributions_ignore_an_exact_match(duplicated):
    X, _, model = duplicated
    assert model.feature_importances_[0] > 0.9
    exact, nudged = (model.contributions(X[:2].assign(c=X["c"][:2] + by)) for by in (0, 1e-9))
    np.testing.assert_allclose(exact.values, nudged.values, atol=1e-4)
    np.testing.assert_allclose(exact.values.sum(axis=1) + exact.base_values, model.predict(X[:2]))


def test_blank_rows_with_both_labels_do_not_spoil_the_stack(rng):
    X = rng.normal(size=(2600, 2))
    y = X[:, 0] + rng.logistic(size=2600) / 3 > 0
    X[:100], y[:100] = -9, np.arange(100) % 2
    model = AutoKStarClassifier("fast").fit(X[:600], y[:600])
    assert model.predict_proba(X[:1])[0, 1] == pytest.approx(0.5, abs=0.1)
    best = log_loss(y[600:], 1 / (1 + np.exp(-3 * X[600:, 0])))
    assert log_loss(y[600:], model.predict_proba(X[600:])) < 1.08 * best


@pytest.mark.parametrize("cap", [1, 100])
def test_the_unit_of_the_target_changes_no_prediction(rng, cap):
    X = rng.uniform(size=(300, 1))
    y = cap * (0.6 + 0.395 * X[:, 0] + rng.normal(0, 0.002, 300))
    model = AutoKStarRegressor().fit(X, y)
    predicted = model.predict([[1.15]])[0]
    doubled = AutoKStarRegressor().fit(X, 2 * y).predict([[1.15]])[0]
    assert predicted == pytest.approx(doubled / 2)
    assert cap < predicted < 1.09 * cap
    low, high = model.predict_interval([[1.15]])[0]
    assert low <= predicted <= high


@pytest.mark.parametrize("sign", [1, -1])
def test_a_target_keeps_its_sign_and_a_shared_floor(rng, sign):
    X = rng.uniform(size=(200, 1))
    y = sign * np.c_[0.01 + X[:, 0], np.maximum(X[:, 0], 0.3)]
    predicted = sign * AutoKStarRegressor("fast").fit(X, y).predict([[-0.5]])[0]
    assert 0 < predicted[0] < 0.01
    assert 0.3 <= predicted[1] < 0.33


@presets
def test_an_output_is_as_good_beside_others_as_alone(rng, preset):
    X = rng.normal(size=(500, 6))
    y = np.c_[2 * X, np.maximum(X[:, 1] + X[:, 2], 0)] + rng.normal(0, 0.1, (500, 7))
    y[:, 6] = y[:, 6].clip(0)
    predicted = AutoKStarRegressor(preset).fit(X[:300], y[:300]).predict(X[300:])
    assert 0.08 < root_mean_squared_error(y[300:, :6], predicted[:, :6]) < 0.12


@presets
def test_more_rows_from_the_same_source_do_no_harm(rng, preset, tmp_path):
    X = rng.normal(size=(2500, 15))
    y = X @ rng.normal(size=15) / 2 + rng.logistic(size=2500) > 0
    model = AutoKStarClassifier(preset).fit(X[:300], y[:300])
    before = log_loss(y[1500:], model.predict_proba(X[1500:]))
    after = model.partial_fit(X[300:1500], y[300:1500]).predict_proba(X[1500:])
    assert log_loss(y[1500:], after) < 1.01 * before
    kstarnn.save(model, tmp_path / "model")
    np.testing.assert_allclose(kstarnn.load(tmp_path / "model").predict_proba(X[1500:]), after)


@presets
def test_a_class_that_comes_later_is_learned(rng, preset):
    y, X = np.arange(600) % 3, rng.normal(size=(600, 3))
    X[:, 0] += 5 * (y == 2)
    X[:, 1] += 8 * (y == 0)
    old, new = np.flatnonzero(y[:400] > 0), np.flatnonzero(y[:400] == 0)
    model = AutoKStarClassifier(preset).fit(X[old], y[old]).partial_fit(X[new], y[new])
    assert model.score(X[400:], y[400:]) > 0.95
    one_hot = np.eye(3)[y[np.r_[old, new]]]
    weights = model.neighborhoods(X[400:]).weights
    np.testing.assert_allclose(weights @ one_hot, model.predict_proba(X[400:]))


def test_with_times_no_target_encoding_sees_a_later_label(rng):
    shop = rng.integers(30, size=500)
    X, y = pd.DataFrame({"shop": [f"shop {at}" for at in shop]}), shop + rng.normal(size=500)

    def encodings(targets):
        model = AutoKStarRegressor("fast").fit(X, targets, times=np.arange(500))._source.model
        encoded = np.flatnonzero(model.feature_map.encoding.is_target_encoded)
        return model.point_features[model.unique.of_row][:, encoded]

    before, after = encodings(y), encodings(np.r_[y[:300], rng.permutation(y[300:])])
    assert before[100:].any()
    np.testing.assert_allclose(before[:400], after[:400], atol=1e-9)
    assert not np.allclose(before[400:], after[400:], atol=1e-3)


def test_a_term_that_does_harm_gets_no_weight(rng):
    y, noise = rng.normal(size=(2, 2000, 1))
    terms = {"good": y + noise, "harmful": noise - y}
    outputs = Outputs([Gaussian(np.arange(1), 0, 1)])
    stack = fit_stack(outputs, terms, {"good": 0.5, "harmful": 0.5}, y, np.ones(2000))
    assert stack.coefficients["harmful"] == 0
    assert stack.coefficients["good"] == pytest.approx(0.5, abs=0.03)

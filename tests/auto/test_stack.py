"""What the base models and the stack add, judged on rows that the model has not seen."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor

presets = pytest.mark.parametrize("preset", ["accurate", "fast"])


@presets
@pytest.mark.usefixtures("hasty")
def test_free_text_carries_signal_and_survives_a_file(rng, preset, tmp_path):
    words, effects = np.array([f"w{at}" for at in range(40)]), rng.normal(size=40)
    chosen = np.array([rng.choice(40, 6, replace=False) for _ in range(700)])
    X, y = pd.DataFrame({"note": list(map(" ".join, words[chosen]))}), effects[chosen].sum(axis=1)
    model = AutoKStarRegressor(preset).fit(X[:500], y[:500])
    assert model.score(X[500:], y[500:]) > 0.9
    predicted = model.predict(X[500:])
    np.testing.assert_allclose(model.neighborhoods(X[500:]).weights @ y[:500], predicted)
    kstarnn.save(model, tmp_path / "model")
    np.testing.assert_array_equal(kstarnn.load(tmp_path / "model").predict(X[500:]), predicted)


@presets
@pytest.mark.usefixtures("hasty")
def test_many_weak_columns_add_up_to_calibrated_probabilities(rng, preset):
    X = rng.normal(size=(3000, 60))
    truth = expit(X @ rng.normal(0, 0.25, 60))
    y = rng.random(3000) < truth
    found = AutoKStarClassifier(preset).fit(X[:900], y[:900]).predict_proba(X[900:])[:, 1]
    peer = LogisticRegression(C=0.25**2).fit(X[:900], y[:900]).predict_proba(X[900:])
    assert log_loss(y[900:], found) < 1.02 * log_loss(y[900:], peer)
    for fifth in np.array_split(np.argsort(found), 5):
        assert found[fifth].mean() == pytest.approx(truth[900:][fifth].mean(), abs=0.06)


@presets
@pytest.mark.parametrize("rows", [20, 200])
@pytest.mark.usefixtures("hasty")
def test_no_class_is_impossible(rng, preset, rows):
    X = rng.normal(size=(rows, 2))
    y = np.where(X[:, 0] > 0, "right", "left")
    X[0], y[0] = 50, "lone"
    model, Q = AutoKStarClassifier(preset).fit(X, y), 3 * rng.normal(size=(100, 2))
    found = model.predict_proba(Q)
    assert found.min() > 0
    np.testing.assert_allclose(
        model.neighborhoods(Q).weights @ (y[:, None] == model.classes_), found
    )


@presets
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.usefixtures("hasty")
def test_a_trend_stops_soon_after_the_last_date(rng, preset, timed):
    days = pd.date_range("2020-01-01", periods=300)
    X, y = pd.DataFrame({"day": days}), np.arange(300) + rng.normal(0, 5, 300)
    model = AutoKStarRegressor(preset).fit(X, y, times=days if timed else None)
    assert model.predict(pd.DataFrame({"day": pd.to_datetime(["2060-01-01"])}))[0] < 1.25 * y.max()


@pytest.mark.usefixtures("hasty")
def test_with_times_a_held_out_error_is_that_of_a_forecast(rng):
    X, y = np.arange(600.0)[:, None], np.cumsum(rng.normal(size=600))
    shuffled, forward = (AutoKStarRegressor().fit(X, y, times=times) for times in (None, X[:, 0]))
    assert not np.triu(forward.neighborhoods().weights.toarray())[300:].any()
    errors = [np.std((model.predict(None) - y)[300:]) for model in (shuffled, forward)]
    assert errors[1] > 2 * errors[0]


@pytest.mark.usefixtures("hasty")
def test_no_base_model_has_seen_the_row_that_it_scores(rng):
    X = pd.DataFrame({"code": rng.integers(150, size=400).astype(str), "x": rng.normal(size=400)})
    y = rng.normal(size=400)
    scores = AutoKStarRegressor("fast").fit(X, y).predict(None)
    assert abs(np.corrcoef(scores, y)[0, 1]) < 0.15


@presets
@pytest.mark.usefixtures("hasty")
def test_added_rows_correct_base_models_that_know_nothing_of_them(rng, preset):
    X = rng.uniform(size=(400, 1))
    model = AutoKStarRegressor(preset).fit(X[:200], X[:200, 0])
    with pytest.warns(kstarnn.QueryWarning, match="far outside"):
        model.partial_fit(X[200:] + 1.2, 10 + X[200:, 0])
    np.testing.assert_allclose(model.predict([[0.5], [1.7]]), [0.5, 10.5], atol=0.2)


def test_an_unknown_preset_is_refused():
    with pytest.raises(ValueError, match=r"preset must be one of .* got 'quick'"):
        AutoKStarRegressor("quick").fit([[1], [2]], [1, 2])


@presets
@pytest.mark.usefixtures("hasty")
def test_in_a_table_with_copies_an_equal_row_decides(rng, preset):
    X, y = rng.normal(size=(300, 3)), rng.random(300) < 0.5
    rows = np.append(np.arange(200), np.arange(100))
    with pytest.warns(kstarnn.DataWarning, match="copies"):
        model = AutoKStarClassifier(preset).fit(X[rows], y[rows])
    found = model.predict_proba(X)[:, 1]
    np.testing.assert_allclose(found[:200], y[:200], atol=0.03)
    np.testing.assert_allclose(model.neighborhoods(X).weights @ y[rows], found)
    for unmatched in (found[200:], model.predict_proba(None)[:, 1]):
        assert np.abs(unmatched - 0.5).mean() < 0.15

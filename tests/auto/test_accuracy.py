"""That each thing it should learn is learned, judged on rows that it has not seen."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks import accuracy
from benchmarks.auto import errors
from kstarnn import AutoKStarClassifier, AutoKStarRegressor


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def test_it_beats_boosting_among_irrelevant_columns():
    X, y = make_friedman1(900, 20, noise=0.5, random_state=0)
    model = AutoKStarRegressor().fit(X[:600], y[:600])
    peer = HistGradientBoostingRegressor(random_state=0).fit(X[:600], y[:600])
    assert rmse(model, X[600:], y[600:]) < 0.6 * rmse(peer, X[600:], y[600:])
    assert model.feature_importances_[:5].sum() > 0.98


def test_a_mixed_frame(houses):
    X, y = houses
    model = AutoKStarRegressor().fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.98
    assert list(X.columns[np.argsort(-model.feature_importances_)[:3]]) == list(X.columns[:3])


def test_many_classes():
    X, y = load_digits(return_X_y=True)
    assert AutoKStarClassifier().fit(X[::3], y[::3]).score(X[1::3], y[1::3]) > 0.96


def test_many_levels_are_learned_and_held_out_errors_are_honest(rng):
    level, effects = rng.integers(100, size=1600), rng.normal(size=100)
    X = pd.DataFrame({"shop": level.astype(str), "receipt": np.arange(1600).astype(str)})
    y = effects[level] + 0.5 * rng.normal(size=1600)
    model = AutoKStarRegressor().fit(X[:800], y[:800])
    held_out = np.sqrt(np.mean((model.neighborhoods().weights @ y[:800] - y[:800]) ** 2))
    assert rmse(model, X[800:], y[800:]) < 0.65
    assert held_out == pytest.approx(rmse(model, X[800:], y[800:]), rel=0.12)


@pytest.mark.usefixtures("hasty")
def test_a_category_that_arrives_as_a_number_gets_a_target_encoding(rng):
    postcode, effects = rng.integers(600, size=6500), rng.normal(size=600)
    X, y = postcode[:, None], effects[postcode] + 0.5 * rng.normal(size=6500)
    X = np.column_stack([X, y.round(1)])
    model = AutoKStarRegressor("fast").fit(X[:6000], y[:6000])
    encoders = model._source.model.feature_map.encoding.encoders
    assert [encoder.n_features for encoder in encoders] == [2, 1]
    codes = model._check_queries(X[6000:]).features[:, 1]
    assert abs(np.corrcoef(codes, effects[postcode[6000:]])[0, 1]) > 0.9


def test_a_weekly_cycle_carries_into_the_future(rng):
    days = pd.date_range("2022-01-01", periods=400)
    X, y = pd.DataFrame({"day": days}), 5.0 * (days.day_of_week >= 5) + rng.normal(0, 0.5, 400)
    assert rmse(AutoKStarRegressor().fit(X[:350], y[:350]), X[350:], y[350:]) < 0.7


def test_groups_stop_it_from_learning_who_a_row_belongs_to(rng):
    person, dose = np.arange(600) // 10, rng.normal(size=600)
    X = np.column_stack([dose, rng.normal(size=60)[person]])
    y = dose + rng.normal(size=60)[person] + 0.1 * rng.normal(size=600)
    by_row = AutoKStarRegressor().fit(X, y)
    by_group = AutoKStarRegressor().fit(X, y, groups=person)
    assert by_group.feature_importances_[1] < 0.2 < by_row.feature_importances_[1]


def test_balanced_class_weights_find_the_rare_class(rng):
    X = rng.normal(size=(1600, 2))
    y = X[:, 0] + rng.normal(size=1600) > 2
    plain, balanced = (
        AutoKStarClassifier(class_weight=weight).fit(X[:600], y[:600]).predict(X[600:])[y[600:]]
        for weight in (None, "balanced")
    )
    assert balanced.mean() > max(0.6, plain.mean() + 0.25)


@pytest.mark.usefixtures("hasty")
def test_the_benchmark_reads_a_folder(rng, tmp_path, capsys):
    (tmp_path / "regression").mkdir()
    x = rng.normal(size=40)
    pd.DataFrame({"x": x, "y": x**2}).to_csv(tmp_path / "regression" / "bowl.csv", index=False)
    peers = tmp_path / "peers.json"
    peers.write_text(pd.DataFrame(9, accuracy.PEERS, ["regression/bowl"]).to_json())
    accuracy.main([str(tmp_path), "--peers", str(peers)])
    assert "| wins, of 1 |  | 1 | 1 | 1 | 1 |" in capsys.readouterr().out


@pytest.mark.usefixtures("hasty")
def test_the_ablation_removes_parts(rng, tmp_path, capsys):
    (tmp_path / "regression").mkdir()
    X = pd.DataFrame(rng.normal(size=(120, 2)), columns=["a", "b"])
    X.assign(target=X["a"] * X["b"]).to_parquet(tmp_path / "regression" / "saddle.parquet")
    peers = tmp_path / "peers.json"
    peers.write_text('{"saddle": {"catboost": {"error": 1}}}')
    errors.main([str(tmp_path), "--peers", str(peers), "--ablation"])
    whole, _, stack, *others = capsys.readouterr().out.splitlines()[2].split("|")[2:-1]
    assert len(others) == len(errors.ABLATIONS) - 1
    assert float(whole) < float(stack) / 2

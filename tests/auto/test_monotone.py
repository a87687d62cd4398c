import numpy as np
import pandas as pd
import pytest

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor

pytestmark = [pytest.mark.usefixtures("hasty"), pytest.mark.filterwarnings("ignore")]


def table(rng, count):
    """The truth goes both ways in the constrained columns, and there are duplicate rows."""
    X = pd.DataFrame(rng.uniform(size=(count, 3)), columns=["up", "other", "noise"])
    X["down"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=count), "D")
    X["town"] = rng.choice(list("abcdef"), count)
    y = 3 * X["up"] + np.sin(12 * X["up"]) * X["other"] + (X["down"].dt.day_of_week > 4)
    rows = np.r_[:count, : count // 4]
    return X.iloc[rows], np.exp((y + rng.normal(0, 0.2, count)).to_numpy() / 2)[rows]


def steps(model, X, column, values):
    sweep = X.iloc[np.repeat(np.arange(12), len(values))].assign(**{column: np.tile(values, 12)})
    return np.diff(model(sweep).reshape(12, len(values), -1)[..., -1])


@pytest.mark.parametrize("count", [20, 300])
@pytest.mark.parametrize("kind", ["accurate", "fast", "gamma", "classes"])
def test_predictions_are_monotone_everywhere(rng, kind, count, tmp_path):
    (X, y), constraints = table(rng, count), {"up": 1, "down": -1, "noise": 0}
    if kind == "classes":
        model, y = AutoKStarClassifier(monotonic_cst=constraints), y > np.median(y)
    elif kind == "gamma":
        model = AutoKStarRegressor(loss=kind, monotonic_cst=constraints)
    else:
        model = AutoKStarRegressor(kind, monotonic_cst=constraints)
    ups = np.union1d(np.linspace(-1, 2, 60), X["up"][:12])
    dates = pd.date_range("2019-06-01", "2023-01-01", periods=60)
    model.fit(X, y)
    for _ in range(2):
        assert steps(model, X, "up", ups).min() > -1e-12
        assert steps(model, X, "up", ups).sum() > 1
        assert steps(model, X, "down", dates).max() < 1e-12
        kstarnn.save(model.partial_fit(X[:15].assign(up=1 - X["up"][:15]), y[:15]), tmp_path / "m")
        model = kstarnn.load(tmp_path / "m")


def test_a_true_constraint_costs_little(rng):
    X = rng.uniform(size=(900, 3))
    y = np.sqrt(X[:, 0]) * 3 - X[:, 1] + np.sin(6 * X[:, 2]) + rng.normal(0, 0.2, 900)
    model = AutoKStarRegressor(monotonic_cst=[1, -1, 0]).fit(X[:600], y[:600])
    assert 0.18 < np.std(model.predict(X[600:]) - y[600:]) < 0.22


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"town": 1}, "'town' holds categories"),
        ({"area": 1}, "names 'area', which is not a column"),
        ({"up": 2}, "has 2 for column 'up'"),
        ([1, 0], "each of the 5 columns"),
    ],
)
def test_a_bad_constraint_is_refused_by_name(rng, constraints, message):
    with pytest.raises(ValueError, match=message):
        AutoKStarRegressor(monotonic_cst=constraints).fit(*table(rng, 20))


def test_only_one_output_or_two_classes_can_be_constrained():
    X = np.arange(12.0)[:, None]
    with pytest.raises(ValueError, match="one output"):
        AutoKStarRegressor(monotonic_cst=[1]).fit(X, np.c_[X, X])
    with pytest.raises(ValueError, match="3 classes"):
        AutoKStarClassifier(monotonic_cst=[1]).fit(X, X[:, 0] // 4)
    with pytest.raises(ValueError, match="3 classes"):
        AutoKStarClassifier(monotonic_cst=[1]).fit(X, X[:, 0] // 6).partial_fit([[1]], [2])

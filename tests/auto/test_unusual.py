"""Rows with a first blank or a new level. Expected values come from the simulated tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._estimators.fitted_state import fitted_state
from tests.uncertainty.test_intervals import covered

pytestmark = pytest.mark.filterwarnings("ignore::kstarnn.QueryWarning")

# Evenly spread, so that the known and the new branches have the same distribution.
BRANCH_EFFECTS = np.tile(np.linspace(-3, 3, 20), 2)


def table(seed, count, first_branch=0):
    """`size` has a standard deviation of 1, and of 0.45 given `proxy`."""
    rng = np.random.default_rng(seed)
    size = rng.normal(size=count)
    is_new = rng.random(count) < 0.5
    days = rng.integers(0, 400, count)
    branch = first_branch + rng.integers(0, 20, count)
    X = pd.DataFrame(
        {
            "size": size,
            "proxy": size + rng.normal(0, 0.5, count),
            "state": np.where(is_new, "new", "old"),
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "branch": [f"b{number}x" for number in branch],
            "noise": rng.normal(size=count),
        }
    )
    return X, 4 * size + 4 * is_new + days / 80 + BRANCH_EFFECTS[branch] + rng.normal(0, 0.4, count)


def blank(X, *names):
    return X.assign(**{name: X[name].where(X.index < 0) for name in names})


def width(model, X):
    return np.diff(model.predict_interval(X)).mean()


@pytest.fixture(scope="module")
def regressor():
    return AutoKStarRegressor("fast").fit(*table(0, 600))


@pytest.fixture
def copy(regressor, tmp_path):
    kstarnn.save(regressor, tmp_path / "model.kstar")
    return kstarnn.load(tmp_path / "model.kstar")


@pytest.mark.parametrize("names", [["size"], ["state"], ["sold"], ["branch"], ["size", "state"]])
def test_intervals_cover_first_blanks(regressor, names):
    X, y = table(1, 200)
    assert 0.83 < covered(regressor.predict_interval(blank(X, *names)), y).mean() < 0.97
    assert (regressor.novelty(blank(X[:5], *names)) == 1).all()


def test_intervals_and_quantiles_cover_new_levels(regressor):
    X, y = table(1, 200, first_branch=20)
    assert 0.85 < covered(regressor.predict_interval(X), y).mean() < 0.99
    below = (y[:, None] <= regressor.predict_quantiles(X, [0.25, 0.5, 0.75])).mean(axis=0)
    assert_allclose(below, [0.25, 0.5, 0.75], atol=0.1)
    assert (regressor.novelty(X[:5]) == 1).all()


def test_a_blank_is_predicted_from_the_other_columns(regressor):
    X, y = table(1, 200)
    best = np.sqrt(4**2 * 0.2 + 0.4**2)  # The median would err by 4.
    assert (regressor.predict(blank(X, "size")) - y).std() == pytest.approx(best, rel=0.2)


def test_a_column_that_does_not_matter_adds_no_width(regressor):
    X, _ = table(1, 50)
    assert width(regressor, blank(X, "noise")) == pytest.approx(width(regressor, X), rel=0.06)


def test_no_row_depends_on_the_others_or_on_saving(regressor, copy):
    X, _ = table(1, 4)
    parts = [X, blank(X, "size"), table(2, 4, first_branch=20)[0], blank(X, "sold", "state")]
    for method in ("predict", "predict_interval", "predict_quantiles", "novelty"):
        apart = np.concatenate([getattr(regressor, method)(part) for part in parts])
        assert_allclose(getattr(copy, method)(pd.concat(parts)), apart, rtol=1e-9)


def test_the_weights_reproduce_the_prediction(regressor):
    X = blank(table(1, 8, first_branch=20)[0], "size")
    weights = regressor.neighborhoods(X).weights
    assert_allclose(weights @ table(0, 600)[1], regressor.predict(X), atol=1e-9)


def test_calibrating_on_blank_rows_covers_exactly_its_share_of_them(copy):
    X, y = table(1, 99)
    copy.calibrate(blank(X, "size"), y)
    assert covered(copy.predict_interval(blank(X, "size"), 0.8), y).sum() == 80


def test_added_blank_rows_leave_ordinary_intervals_alone(regressor, copy):
    X, y = table(1, 200)
    copy.partial_fit(blank(X, "size"), y)
    X, y = table(2, 200)
    assert width(copy, X) == pytest.approx(width(regressor, X), rel=0.2)
    assert 0.83 < covered(copy.predict_interval(blank(X, "size")), y).mean() < 0.97


def test_a_level_with_many_added_rows_is_no_longer_new(copy):
    X, y = table(1, 60)
    copy.partial_fit(X.assign(branch="opened"), y)
    X, _ = table(2, 20)
    assert np.median(copy.novelty(X.assign(branch="opened"))) < 0.99
    assert (copy.novelty(X.assign(branch="planned")) == 1).all()


def test_sets_and_probabilities_allow_for_a_blank():
    def labeled(seed, count):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.uniform(size=(count, 2)), columns=["decides", "noise"])
        return X, (X["decides"] * 10).astype(int).to_numpy()

    model = AutoKStarClassifier("fast").fit(*labeled(0, 300))
    X, y = labeled(1, 100)
    sets = model.predict_set(blank(X, "decides"), 0.7)
    assert 0.6 < sets[np.arange(100), y].mean() < 0.85
    assert_allclose(model.predict_proba(blank(X, "decides")).mean(axis=0), 0.1, atol=0.06)
    assert model.predict_set(blank(X, "noise"), 0.7).sum(axis=1).mean() < 1.3


def test_a_constraint_holds_beside_a_blank(hasty):
    X, y = table(0, 200)
    model = AutoKStarRegressor(monotonic_cst={"proxy": 1}).fit(X, y)
    sweep = blank(X.iloc[[0] * 60], "size").assign(proxy=np.linspace(-4, 4, 60))
    steps = np.diff(model.predict(sweep))
    assert steps.min() >= 0
    assert steps.sum() > 0


@pytest.mark.parametrize("by_groups", [False, True])
def test_levels_that_are_always_new_are_ordinary(hasty, rng, by_groups):
    size = rng.normal(size=120)
    labels = np.array([f"id{row // 10 if by_groups else row}x" for row in range(120)])
    X = pd.DataFrame({"size": size, "label": labels})
    model = AutoKStarRegressor().fit(
        X[:100], size[:100], groups=labels[:100] if by_groups else None
    )
    state = fitted_state(model)
    features = state.encode(X[100:]).features
    assert_array_equal(model.predict_interval(X[100:]), state.uncertainty.predict(features, 0.9))

import numpy as np
import pytest

import kstarnn
from kstarnn import AutoKStarRegressor, KStarNeighborsRegressor
from tests.uncertainty.test_intervals import covered, widths

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 1.25, 2500)
PAST = TIMES <= 1


def fitted(model, X, y):
    return model.fit(X[PAST], y[PAST], times=TIMES[PAST])


@pytest.mark.parametrize("make", [KStarNeighborsRegressor, AutoKStarRegressor])
@pytest.mark.parametrize("direction", [1, -1])
def test_drift_that_paused_is_expected_to_resume(rng, hasty, make, direction, tmp_path):
    X = np.c_[direction * TIMES, rng.uniform(size=2500)]
    y = np.interp(TIMES, [0, 0.55, 1, 1.25], [0, 5.5, 5.5, 8]) + rng.normal(X[:, 1])
    model = fitted(make(), X, y)
    intervals = model.predict_interval(X[~PAST])
    assert covered(intervals, y[~PAST]).mean() > 0.85
    soon, late = np.diff(intervals)[:50].mean(), np.diff(intervals)[-50:].mean()
    assert soon == pytest.approx(2 * 1.645, rel=0.25)
    assert late > 1.5 * soon
    kstarnn.save(model, tmp_path / "model.kstar")
    loaded = kstarnn.load(tmp_path / "model.kstar")
    np.testing.assert_array_equal(loaded.predict_interval(X[~PAST]), intervals)


def test_drift_that_no_column_shows(rng):
    X = rng.uniform(size=(2500, 2))
    y = 4 * TIMES + rng.normal(X[:, 1])
    model = KStarNeighborsRegressor(ratio=1)
    assert covered(model.fit(X[PAST], y[PAST]).predict_interval(X), y)[~PAST].mean() < 0.6
    assert covered(fitted(model, X, y).predict_interval(X), y)[~PAST].mean() > 0.9


def test_times_cost_no_width_without_drift(rng):
    X = rng.uniform(size=(2500, 2))
    model = fitted(KStarNeighborsRegressor(ratio=1), X, rng.normal(X[:, 1]))
    assert widths(model, X).mean() == pytest.approx(2 * 1.645, rel=0.1)


def test_a_run_of_errors_is_not_blamed_on_a_feature_that_moves_with_time(rng, hasty):
    """The noise is the same everywhere. One shock happened to fall in a late season."""
    season = TIMES * 4 % 1
    X = np.c_[season, rng.uniform(size=2500)]
    y = rng.normal(X[:, 1]) + 4 * ((TIMES > 0.9) & (TIMES < 0.99))
    model = fitted(AutoKStarRegressor("fast"), X, y)
    scale_model = model._uncertainty().held_out().scale_models[0]
    assert set(scale_model.gam.splines) <= {0, 1}  # The prediction and the neighbours' spread.
    assert [term.exponent for term in scale_model.gam.powers[:2]] == [0, 0]
    intervals = model.predict_interval(X[~PAST])
    assert covered(intervals, y[~PAST])[season[~PAST] < 0.5].mean() > 0.88

from functools import partial

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from kstarnn import AutoKStarRegressor, KStarNeighborsRegressor, NadarayaWatsonRegressor
from tests.uncertainty.test_intervals import covered

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = KStarNeighborsRegressor
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def lognormal(rng, count):
    X = rng.uniform(size=(count, 3))
    law = stats.lognorm(0.3 + 0.6 * X[:, 1], scale=np.exp(2 * X[:, 0]))
    return X, law.rvs(count, rng), law


def spending(rng, count):
    X = rng.uniform(size=(count, 2))
    return X, (rng.random(count) < X[:, 0]) * rng.lognormal(2 + X[:, 1], 0.8)


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
def test_log_normal_quantiles_are_nearly_as_good_as_the_true_ones(rng, hasty, make):
    model, (X, y, law) = make().fit(*lognormal(rng, 3000)[:2]), lognormal(rng, 5000)
    for level, estimated in zip(LEVELS, model.predict_quantiles(X, LEVELS).T, strict=True):
        loss, best = (mean_pinball_loss(y, q, alpha=level) for q in (estimated, law.ppf(level)))
        assert loss < 1.05 * best
        assert np.mean(y <= estimated) == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("make", [PLAIN, NadarayaWatsonRegressor, AutoKStarRegressor])
def test_a_point_mass_at_zero_stays_one_and_nothing_is_below_it(rng, hasty, make):
    model, (X, y) = make().fit(*spending(rng, 1500)), spending(rng, 3000)
    estimated = model.predict_quantiles(
        np.vstack([X, 100 * X[:50] - 50]), np.linspace(0.01, 0.99, 50)
    )
    assert (np.diff(estimated) >= 0).all()
    assert estimated.min() == 0
    medians = model.predict_quantiles(X, [0.5])[:, 0]
    assert np.mean(medians[X[:, 0] < 0.3] == 0) > 0.95
    assert np.mean(medians[X[:, 0] > 0.7] > 0) > 0.95
    for _ in range(2):
        intervals = model.predict_interval(X)
        assert intervals.min() == 0
        assert 0.88 < covered(intervals, y).mean() < 0.945
        model.calibrate(*spending(rng, 4000))


def test_skewed_targets_get_asymmetric_intervals_whose_calibration_is_exact(rng, hasty):
    model, (X, y, _) = AutoKStarRegressor().fit(*lognormal(rng, 600)[:2]), lognormal(rng, 99)
    below, above = np.abs(model.predict_interval(X).T - model.predict(X))
    assert np.median(above / below) > 1.4
    quantiles = model.predict_quantiles(X)
    for shift in (0, 50):
        model.calibrate(X, y + shift)
        for percent in range(30, 100, 5):
            assert covered(model.predict_interval(X, percent / 100), y + shift).sum() == percent
    np.testing.assert_array_equal(model.predict_quantiles(X), quantiles)


@pytest.mark.parametrize("make", [PLAIN, partial(AutoKStarRegressor, "fast")])
@pytest.mark.parametrize("share", [0.05, 0.5])
def test_calibration_keeps_its_guarantee_where_a_limit_is_false(rng, hasty, make, share):
    model, shares = make().fit(*lognormal(rng, 100)[:2]), []
    for _ in range(150):
        X, y = rng.uniform(size=(119, 3)), rng.exponential(size=119)
        y[rng.random(119) < share] *= -1
        intervals = model.calibrate(X[:19], y[:19]).predict_interval(X[19:], 0.8)
        shares.append(covered(intervals, y[19:]).mean())
    assert 0.78 < np.mean(shares) < 0.84


def test_shapes_orders_and_outputs(rng):
    X, y, _ = lognormal(rng, 300)
    model = PLAIN(ratio=2).fit(X, y)
    estimated = model.predict_quantiles(X[:4])
    np.testing.assert_array_equal(model.predict_quantiles(X[:4], [0.9, 0.1]), estimated[:, [2, 0]])
    np.testing.assert_allclose(model.predict_quantiles(X[1:2], 0.5), estimated[1:2, 1:2])
    both = PLAIN(ratio=2).fit(X, np.c_[y, 10 * y]).predict_quantiles(X[:4])
    np.testing.assert_allclose(both, np.stack([estimated, 10 * estimated], axis=1), rtol=1e-5)


@pytest.mark.parametrize("levels", [[], [0, 0.5], [10, 90], [np.nan], "0.5", [[0.5]], None])
def test_levels_that_are_refused(levels):
    with pytest.raises(ValueError, match="quantiles must be a list of numbers between 0 and 1"):
        PLAIN(ratio=1).fit([[0], [1]], [0, 1]).predict_quantiles([[0]], levels)


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_too_few_rows_give_a_guess_and_say_so(rng, make, count):
    X, y, _ = lognormal(rng, count)
    with pytest.warns(UserWarning, match="need 9 held-out training rows"):
        estimated = make().fit(X, y).predict_quantiles(X)
    assert np.isfinite(estimated).all()
    assert (np.diff(estimated) >= 0).all()


@pytest.mark.parametrize("count", [3, 5])
def test_a_guess_from_few_rows_is_of_the_size_of_their_targets(rng, count):
    for _ in range(30):
        X = rng.uniform(size=(count, 2))
        model, among = PLAIN().fit(X, rng.normal(size=count)), rng.dirichlet([1] * count, 50) @ X
        assert np.abs(model.predict_quantiles(np.vstack([X, among]), [0.25, 0.75])).max() < 30


def test_a_constant_target_is_every_quantile(rng):
    X = rng.uniform(size=(200, 2))
    np.testing.assert_allclose(PLAIN().fit(X, np.full(200, 0.1)).predict_quantiles(X), 0.1)

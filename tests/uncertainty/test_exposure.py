"""Intervals and quantiles under the Poisson and gamma losses, against the true distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kstarnn
from kstarnn import AutoKStarRegressor
from kstarnn._uncertainty.residuals.exposure import VarianceFunction
from tests.uncertainty.test_intervals import covered

LAWS = {
    "poisson": lambda means, exposures: stats.poisson(means * exposures),
    "gamma": lambda means, exposures: stats.gamma(4 * exposures, scale=means / 4),
}


def rates(loss, seed, count, exposures=(0.1, 1, 30)):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (count, 2))
    exposures = rng.choice(exposures, count)
    totals = LAWS[loss](np.exp(X[:, 0]), exposures).rvs(random_state=rng)
    return X, totals / exposures, exposures


@pytest.fixture(scope="module")
def models():
    return {loss: AutoKStarRegressor("fast", loss=loss).fit(*rates(loss, 0, 1500)) for loss in LAWS}


def reloaded(model, folder):
    kstarnn.save(model, folder / "model.kstar")
    return kstarnn.load(folder / "model.kstar")


def assert_covers_at_every_exposure(model, loss):
    for exposure in (0.1, 1, 30):
        X, y, exposures = rates(loss, 1, 600, [exposure])
        coverage = covered(model.predict_interval(X, sample_weight=exposures), y).mean()
        # Small counts cannot be covered as rarely as 90% of the time.
        true_intervals = np.transpose(LAWS[loss](np.exp(X[:, 0]), exposure).interval(0.9))
        assert 0.85 < coverage < covered(true_intervals / exposure, y).mean() + 0.05


@pytest.mark.parametrize("loss", LAWS)
def test_intervals_cover_at_every_exposure(models, tmp_path, loss):
    assert_covers_at_every_exposure(models[loss], loss)
    model = reloaded(models[loss], tmp_path)
    assert_covers_at_every_exposure(model.partial_fit(*rates(loss, 2, 300)), loss)
    assert_covers_at_every_exposure(model.calibrate(*rates(loss, 3, 1000)), loss)

    X, _, exposures = rates(loss, 4, 20)
    assert_array_equal(
        reloaded(model, tmp_path).predict_interval(X, sample_weight=exposures),
        model.predict_interval(X, sample_weight=exposures),
    )


def test_quantiles_of_counts_are_whole_and_near_the_true_ones(models):
    X, _, exposures = rates("poisson", 1, 300)
    levels = np.array([0.1, 0.5, 0.9])
    quantiles = models["poisson"].predict_quantiles(X, levels, sample_weight=exposures)
    counts = quantiles * exposures[:, None]
    assert_allclose(counts, counts.round(), atol=1e-9)
    expected = stats.poisson.ppf(levels, (np.exp(X[:, 0]) * exposures)[:, None])
    assert np.mean(np.abs(counts - expected) <= 1 + 0.1 * expected) > 0.95


def test_the_default_exposure_is_the_median_of_training(models):
    X = rates("gamma", 1, 5)[0]
    model = models["gamma"]
    assert_array_equal(model.predict_interval(X), model.predict_interval(X, sample_weight=1))


@pytest.mark.filterwarnings("ignore::kstarnn.QueryWarning")
def test_a_first_blank_widens_the_interval_of_a_long_exposure(models):
    X, y, exposures = rates("poisson", 1, 300, [30])
    X[:, 0] = np.nan
    intervals = models["poisson"].predict_interval(X, sample_weight=exposures)
    assert 0.85 < covered(intervals, y).mean() < 0.96


@pytest.mark.parametrize(
    ("exposures", "message"),
    [([1, 0], "is 0 at row 1"), ([np.nan, 1], "nan at row 0"), ([1], "2 rows"), ("ab", "numbers")],
)
def test_bad_exposures_are_refused(models, exposures, message):
    with pytest.raises(ValueError, match=message):
        models["poisson"].predict_interval(np.zeros((2, 2)), sample_weight=exposures)


def test_the_variance_function_finds_a_negative_binomial_variance(rng):
    exposures = np.exp(rng.uniform(-2, 4, 20_000))
    counts = stats.nbinom.rvs(4, 4 / (4 + exposures), random_state=rng)
    function = VarianceFunction.fit(1, np.ones(20_000), exposures, np.abs(counts / exposures - 1))
    short, long = function.deviations(np.ones(2), np.array([0.2, 50]))
    assert short / long == pytest.approx(np.sqrt((1 / 0.2 + 1 / 4) / (1 / 50 + 1 / 4)), rel=0.15)

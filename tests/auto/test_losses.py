"""Counts, rates and skewed positive targets."""

import numpy as np
import pytest
from sklearn.metrics import mean_gamma_deviance, mean_poisson_deviance

import kstarnn
from kstarnn import AutoKStarRegressor

pytestmark = pytest.mark.usefixtures("hasty")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["accurate", "fast"])
def test_a_rate_is_learned_from_uneven_exposures(rng, preset):
    X, exposure = rng.normal(size=(2000, 3)), rng.lognormal(0, 1.5, 2000)
    rate = 0.3 * np.exp(X[:, 0] - X[:, 1] / 2)
    y = rng.poisson(rate * exposure) / exposure
    exposure[0], y[0] = 1e-5, 1e5  # One event in a moment is no outlier.
    model = AutoKStarRegressor(preset, loss="poisson").fit(X[:1500], y[:1500], exposure[:1500])
    predicted = model.predict(X[1500:])
    assert np.median(np.abs(np.log(predicted / rate[1500:]))) < 0.12
    total = exposure[:1500] @ model.predict(None)
    assert total == pytest.approx(exposure[:1500] @ y[:1500], rel=0.01)
    np.testing.assert_allclose(model.neighborhoods(X[1500:]).weights @ y[:1500], predicted)
    assert (model.predict([[-40.0, 40, 0]]) > 0).all()


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_a_log_link_beats_squared_error_and_survives_growth_and_a_file(rng, loss, tmp_path):
    X = rng.normal(size=(1200, 4))
    mean = np.exp(X.sum(axis=1) / 1.5)
    y = rng.poisson(mean) if loss == "poisson" else rng.gamma(4, mean / 4)
    deviance = mean_poisson_deviance if loss == "poisson" else mean_gamma_deviance
    model = AutoKStarRegressor(loss=loss).fit(X[:400], y[:400]).partial_fit(X[400:600], y[400:600])
    plain = AutoKStarRegressor().fit(X[:600], y[:600]).predict(X[600:]).clip(1e-3)
    predicted, best = model.predict(X[600:]), deviance(y[600:], mean[600:])
    assert 0.97 * best < deviance(y[600:], predicted) < min(1.1 * best, deviance(y[600:], plain))
    kstarnn.save(model, tmp_path / "model")
    np.testing.assert_array_equal(kstarnn.load(tmp_path / "model").predict(X[600:]), predicted)


@pytest.mark.parametrize(("loss", "bad"), [("poisson", -1), ("gamma", 0)])
def test_a_target_that_the_loss_cannot_take_is_refused_by_row(loss, bad):
    X, model = np.arange(5.0)[:, None], AutoKStarRegressor(loss=loss)
    with pytest.raises(ValueError, match=f"y is {bad} at row 3"):
        model.fit(X, [1, 2, 3, bad, 5])
    before = model.fit(X, [1, 2, 3, 4, 5]).predict(X)
    with pytest.raises(ValueError, match=f"y is {bad} at row 1"):
        model.partial_fit(X[:2], [1, bad])
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize(
    ("loss", "message"), [("poisson", "every one is 0"), ("tweedie", "loss must be one of")]
)
def test_other_refusals(loss, message):
    with pytest.raises(ValueError, match=message):
        AutoKStarRegressor(loss=loss).fit([[0], [1]], [0, 0])

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kstarnn import DataWarning, KStarNeighborsRegressor
from kstarnn._training_set.outliers import inlier_range


@pytest.mark.parametrize("count", [60, 600, 60_000])
@pytest.mark.parametrize("outliers", [[300], [-999], [9999, 9999], [500, 1e300, -1e300]])
def test_outliers_are_clipped_to_the_other_values(rng, count, outliers):
    values = rng.normal(12, 4, count)
    assert inlier_range(np.r_[outliers, values]) == (values.min(), values.max())


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(0, 2, 600),
        lambda rng: rng.pareto(1, 600),
        lambda rng: rng.standard_t(2, 600),
        lambda rng: rng.poisson(0.3, 600) * 1.0,
        lambda rng: (rng.random(600) < 0.03) * rng.lognormal(5, 1, 600),
        lambda rng: rng.random(600) + 1000 * (rng.random(600) < 0.03),
    ],
)
def test_a_heavy_tail_is_seldom_touched(rng, draw):
    samples = [draw(rng) for _ in range(200)]
    assert sum(inlier_range(one) != (one.min(), one.max()) for one in samples) <= 3


def test_tuning_is_that_of_a_winsorized_target_but_predictions_are_sums_of_the_real_ones(rng):
    X = rng.random((400, 2))
    y = np.sin(9 * X[:, 0]) + rng.normal(0, 0.1, 400)
    y[7] = 5000
    with pytest.warns(DataWarning, match="5000 at row 7"):
        model = KStarNeighborsRegressor().fit(X, y)
    winsorized = KStarNeighborsRegressor().fit(X, y.clip(max=np.sort(y)[-2]))
    assert_allclose(model.tuning_curve_["loss"], winsorized.tuning_curve_["loss"])
    assert_allclose(model.predict(X), model.neighborhoods(X).weights @ y)


def test_an_outlier_among_grades_is_found(rng):
    assert inlier_range(np.r_[99.0, rng.integers(1, 6, 500)]) == (1, 5)


@pytest.mark.filterwarnings("error")
def test_an_outlier_in_a_later_batch_is_named_once(rng):
    X, y = rng.random((403, 2)), rng.normal(size=(403, 2))
    y[401, 1] = -999
    model = KStarNeighborsRegressor().fit(X[:400], y[:400])
    with pytest.warns(DataWarning, match="-999 at row 401"):
        model.partial_fit(X[400:402], y[400:402])
    model.partial_fit(X[402:], y[402:])

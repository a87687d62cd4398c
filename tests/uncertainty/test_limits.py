from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kstarnn
from kstarnn import AutoKStarRegressor, KStarNeighborsRegressor, NadarayaWatsonRegressor
from kstarnn._uncertainty.conformal import DerivedState
from kstarnn._uncertainty.intervals import CENTERED, STYLES, Intervals
from kstarnn._uncertainty.residuals.limits import find_limits, observed_limits
from tests.uncertainty.test_intervals import covered

INF = np.inf

# For each kind of target: how to draw it, its observed limits, and the limits of its intervals.
TARGETS = {
    "either sign": (lambda rng: rng.normal(size=500), (-INF, INF), (-INF, INF)),
    "positive": (lambda rng: rng.lognormal(size=500), (0, INF), (0, INF)),
    "negative": (lambda rng: -rng.lognormal(size=500), (-INF, 0), (-INF, 0)),
    "stars": (lambda rng: rng.integers(1, 6, 500), (1, 5), (1, 5)),
    "censored": (lambda rng: rng.normal(size=500).clip(max=1.5), (-INF, 1.5), (-INF, 1.5)),
    "proportions": (lambda rng: rng.beta(2, 2, 500), (0, INF), (0, 1)),
    "negated proportions": (lambda rng: -rng.beta(2, 2, 500), (-INF, 0), (-1, 0)),
    "percentages": (lambda rng: 100 * rng.beta(5, 2, 500), (0, INF), (0, 100)),
    "a long tail that ends near 100": (lambda rng: 95 / np.arange(1, 500), (0, INF), (0, INF)),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_only_the_limits_of_intervals_include_a_guessed_cap(rng, kind):
    draw, observed, for_intervals = TARGETS[kind]
    values = draw(rng).astype(float)
    assert observed_limits(values) == observed
    assert find_limits(values) == for_intervals


class Extrapolating:
    """Wraps a source of neighbourhoods so that it predicts 100 x, beyond the targets too."""

    def __init__(self, source):
        self.source = source
        self.find_held_out = source.find_held_out

    def find(self, queries):
        lookup = self.source.find(queries)

        def estimate(consume):
            lookup.search(consume)
            return 100 * queries

        return lookup._replace(estimate=estimate)


@pytest.mark.parametrize("style", STYLES)
def test_a_prediction_beyond_a_limit_is_unchanged_and_inside_its_interval(rng, style):
    X = rng.uniform(0.01, 0.99, (300, 1))
    y = 100 * X[:, 0] + rng.uniform(-1, 1, 300)
    assert find_limits(y) == (0, 100)
    model = KStarNeighborsRegressor(ratio=20).fit(X, y)
    source = Extrapolating(model._neighbors())
    queries = np.array([[-0.2], [0.5], [0.999], [1.01], [1.2]])
    assessment = Intervals(model._training, source, DerivedState(), style).assess(
        queries, [0.01, 0.9]
    )
    assert_array_equal(assessment.prediction, 100 * queries[:, 0])
    for intervals in assessment.regions:
        assert covered(intervals, assessment.prediction).all()
    if style != CENTERED:
        # A limit gives way only as far as the prediction needs.
        assert_allclose(assessment.regions[1][2:, 1], [100, 101, 120], atol=0.1)
        assert assessment.regions[1][0, 0] == -20


@pytest.mark.parametrize(
    "make",
    [KStarNeighborsRegressor, NadarayaWatsonRegressor, partial(AutoKStarRegressor, "fast")],
    ids=["kstar", "kernel", "auto"],
)
def test_intervals_hold_predictions_after_calibrating_and_loading(rng, hasty, make, tmp_path):
    """At a shared floor or cap, a weighted mean of equal targets can pass it by rounding."""
    X = rng.uniform(size=(500, 2))
    percentages = 99 * X[:, 0] + rng.uniform(size=500)
    Y = np.column_stack([percentages, X[:, 0].clip(0.3, 0.7)])
    queries = rng.uniform(-0.3, 1.3, (400, 2))
    model = make().fit(X[:400], Y[:400])
    predictions = model.predict(queries)

    def check(estimator):
        assert_allclose(estimator._assess(queries, []).prediction, predictions, rtol=1e-12)
        for confidence in (0.05, 0.9):
            intervals = estimator.predict_interval(queries, confidence)
            assert covered(intervals, estimator.predict(queries)).all()

    check(model)
    check(model.calibrate(X[400:], Y[400:]))
    kstarnn.save(model, tmp_path / "model.kstar")
    check(kstarnn.load(tmp_path / "model.kstar"))

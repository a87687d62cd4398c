import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from kstarnn import AutoKStarRegressor, KStarNeighborsRegressor, NadarayaWatsonRegressor
from kstarnn._search.contract import Index

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = KStarNeighborsRegressor
EVERY = pytest.mark.parametrize("make", [PLAIN, NadarayaWatsonRegressor, AutoKStarRegressor])


def wave(rng, count):
    """The mean follows the first feature, and the noise grows tenfold along the second."""
    X = rng.uniform(size=(count, 2))
    return X, np.sin(2 * np.pi * X[:, 0]) + rng.normal(0, 0.1 + 0.9 * X[:, 1])


def covered(intervals, y):
    return (intervals[..., 0] <= y) & (y <= intervals[..., 1])


def widths(model, X):
    return np.diff(model.predict_interval(X))[..., 0]


@EVERY
def test_quiet_and_noisy_places_are_both_covered(rng, make):
    model, (X, y) = make().fit(*wave(rng, 1500)), wave(rng, 4000)
    intervals = model.predict_interval(X)
    inside = covered(intervals, y)
    assert 0.88 < inside.mean() < 0.925
    assert 0.85 < inside[X[:, 1] < 0.2].mean() < 0.95
    assert 0.85 < inside[X[:, 1] > 0.8].mean() < 0.95
    assert covered(intervals, model.predict(X)).all()
    assert (np.diff(model.predict_interval(X, 0.5)) < np.diff(intervals)).all()


def test_noise_that_follows_a_sum_of_features(rng):
    X = rng.uniform(size=(8000, 5))
    loudness = np.clip(X[:, 1] + X[:, 2] - 0.5, 0, 1)
    y = rng.normal(0, 0.1 + 0.9 * loudness)
    inside = covered(PLAIN(ratio=1).fit(X[:3000], y[:3000]).predict_interval(X), y)[3000:]
    for end in (0, 1):
        assert 0.86 < inside[loudness[3000:] == end].mean() < 0.94


@EVERY
def test_width_grows_far_from_the_data(rng, make):
    X = rng.uniform(size=(300, 1))
    model = make().fit(X, X[:, 0] + rng.normal(0, 0.2, 300))
    inside, near, far, absurd = widths(model, [[0.5], [3], [30], [1e100]])
    assert 1.5 * inside < near < far < absurd < np.inf


def test_width_grows_where_neighbors_disagree(rng):
    X = rng.uniform(size=(1500, 2))
    model = PLAIN().fit(X, 5.0 * (X[:, 0] > X[:, 1]) + rng.normal(0, 0.1, 1500))
    along = np.linspace(0.2, 0.8, 50)
    level, step = (widths(model, np.c_[along, along - away]).mean() for away in (0.2, 0))
    assert step > 4 * level


TARGETS = {
    "noise-free": lambda rng, x: np.sin(6 * x),
    "counts": lambda rng, x: rng.poisson(3 * x),
    "mostly zero": lambda rng, x: (x > 0.8) * rng.exponential(size=len(x)),
    "cauchy": lambda rng, x: x + rng.standard_cauchy(len(x)),
    "offset": lambda rng, x: 1e9 + rng.normal(0, x),
    "tiny": lambda rng, x: 1e-100 * rng.normal(0, x),
    "huge": lambda rng, x: 1e100 * rng.normal(0, x),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_awkward_targets_are_covered(rng, kind):
    X = rng.uniform(size=(5000, 2))
    y = TARGETS[kind](rng, X[:, 0])
    intervals = PLAIN().fit(X[:2000], y[:2000]).predict_interval(X[2000:])
    assert np.isfinite(intervals).all()
    assert 0.87 < covered(intervals, y[2000:]).mean() < 0.93


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
@pytest.mark.parametrize("value", [0.0, 0.1, -3e12])
def test_a_constant_target_is_covered_despite_rounding(rng, make, value):
    model = make().fit(rng.uniform(size=(60, 2)), np.full(60, value))
    intervals = model.predict_interval(rng.uniform(-0.2, 1.2, size=(200, 2)))
    assert covered(intervals, value).all()
    np.testing.assert_allclose(intervals, value, rtol=1e-11)


def test_calibration_keeps_its_guarantee_when_the_model_is_wrong(rng):
    model, shares = PLAIN().fit(*wave(rng, 200)), []
    for _ in range(300):
        X, y = wave(rng, 119)
        model.calibrate(X[:19], y[:19] + 2)
        shares.append(covered(model.predict_interval(X[19:], 0.8), y[19:] + 2).mean())
    assert np.mean(shares) == pytest.approx(16 / 20, abs=0.015)


def test_calibration_covers_exactly_its_share_of_its_own_rows(rng):
    X, y = wave(rng, 99)
    model = PLAIN().fit(*wave(rng, 200)).calibrate(X, y)
    for percent in range(5, 100, 5):
        assert covered(model.predict_interval(X, percent / 100), y).sum() == percent


def test_eighteen_rows_are_too_few_for_95_percent(rng):
    model, (X, y) = PLAIN().fit(*wave(rng, 100)), wave(rng, 19)
    assert np.isfinite(model.calibrate(X, y).predict_interval(X, 0.95)).all()
    with pytest.warns(UserWarning, match="at least 19 calibration rows, but has 18") as caught:
        intervals = model.calibrate(X[:18], y[:18]).predict_interval(X, 0.95)
    assert (intervals == [-np.inf, np.inf]).all()
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="at least 9 calibration groups, but has 5"):
        model.calibrate(X, y, groups=np.arange(19) % 5).predict_interval(X)


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_tiny_model_has_no_interval_until_it_is_calibrated(rng, make, count):
    model, (X, y) = make().fit(*wave(rng, count)), wave(rng, 49)
    with pytest.warns(UserWarning, match="at least 9 held-out training rows"):
        assert np.isinf(model.predict_interval(X)).all()
    assert covered(model.calibrate(X, y).predict_interval(X), y).sum() == 45


def test_calibration_weights_count_as_repeated_rows(rng):
    model, (X, y) = PLAIN().fit(*wave(rng, 100)), wave(rng, 30)
    weights = rng.integers(0, 4, 30)
    weighted = model.calibrate(X, y, weights).predict_interval(X)
    copied = model.calibrate(X.repeat(weights, axis=0), y.repeat(weights)).predict_interval(X)
    np.testing.assert_allclose(weighted, copied)


def test_a_training_row_of_no_weight_changes_nothing(rng):
    X, y = wave(rng, 300)
    y[200:] = 1e200
    weighted = PLAIN(ratio=3).fit(X, y, np.arange(300) < 200).predict_interval(X)
    np.testing.assert_allclose(weighted, PLAIN(ratio=3).fit(X[:200], y[:200]).predict_interval(X))


def test_fractional_training_weights_say_whose_coverage_counts(rng):
    X, loud = rng.uniform(size=(2000, 1)), np.arange(2000) % 2
    y = rng.normal(0, 1 + 9 * loud)
    model = PLAIN().fit(X, y, np.where(loud, 1e-6, 1e-3))
    assert np.median(widths(model, X)) == pytest.approx(2 * 1.645, rel=0.1)


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
def test_groups_give_intervals_for_new_groups(rng, hasty, make):
    groups = np.repeat(np.arange(700), 3)
    X, y = (part[groups] for part in wave(rng, 700))
    X, y = X + rng.normal(0, 1e-4, X.shape), y + rng.normal(0, 0.01, len(y))
    model = make().fit(X[:900], y[:900], groups=groups[:900])
    assert 0.85 < covered(model.predict_interval(X[900:]), y[900:]).mean() < 0.95
    with pytest.warns(UserWarning, match="Group 299 is in both"):
        model.calibrate(X[899:], y[899:], groups=groups[899:])


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
def test_each_output_has_its_own_interval(rng, hasty, make):
    X, y = wave(rng, 2500)
    Y = np.column_stack([y, rng.normal(0, 100, 2500), rng.normal(0, 0.01, 2500)])
    model = make().fit(X[:700], Y[:700])
    for _ in range(2):
        intervals = model.predict_interval(X[1500:])
        assert intervals.shape == (1000, 3, 2)
        np.testing.assert_allclose(covered(intervals, Y[1500:]).mean(axis=0), 0.9, atol=0.04)
        model.calibrate(X[700:1500], Y[700:1500])
    assert PLAIN().fit(X, Y[:, :1]).predict_interval(X[:4]).shape == (4, 1, 2)


def test_sparse_and_precomputed_input(rng):
    (X, y), (Q, truth) = wave(rng, 1000), wave(rng, 1000)
    expected = PLAIN(ratio=1).fit(X, y).predict_interval(Q)
    for rows, queries in ((sparse.csr_array(X), Q), (X, sparse.csr_array(Q))):
        intervals = PLAIN(ratio=1).fit(rows, y).predict_interval(queries)
        np.testing.assert_allclose(intervals, expected, atol=1e-6)
    model = PLAIN(ratio=1, metric="precomputed").fit(cdist(X, X), y)
    assert 0.86 < covered(model.predict_interval(cdist(Q, X)), truth).mean() < 0.94


@pytest.mark.parametrize("make", [PLAIN, AutoKStarRegressor])
def test_many_duplicates_of_two_points(rng, hasty, make):
    X = np.repeat([[1.0], [2.0]], 50_000, axis=0)
    model = make().fit(X, rng.normal(10 * X[:, 0], X[:, 0] ** 3))
    np.testing.assert_allclose(widths(model, X)[[0, -1]], [3.29, 8 * 3.29], rtol=0.07)
    assert widths(model, [[5.0]]) > widths(model, [[2.0]])


@pytest.mark.parametrize("n_repeats", [5, 50, 500])
def test_a_left_out_duplicate_does_not_give_away_its_own_target(rng, n_repeats):
    X = np.repeat(np.arange(2000 // n_repeats), n_repeats)[:, None]
    intervals = PLAIN().fit(X, rng.normal(X[:, 0])).predict_interval(X)
    assert 0.87 < covered(intervals, rng.normal(X[:, 0])).mean() < 0.93


def test_new_rows_discard_the_calibration(rng):
    (X, y), (held, truth) = wave(rng, 200), wave(rng, 50)
    model = PLAIN(ratio=3).fit(X, y)
    before, shallow_copy = model.predict_interval(X), copy.copy(model)
    assert np.median(widths(model.calibrate(held, truth + 100), X)) > 100
    np.testing.assert_array_equal(shallow_copy.predict_interval(X), before)
    np.testing.assert_array_equal(model.fit(X, y).predict_interval(X), before)
    model.fit(X[:150], y[:150]).calibrate(held, truth + 100)
    with pytest.warns(UserWarning, match="calibrat"):
        model.partial_fit(X[150:], y[150:])
    np.testing.assert_allclose(model.predict_interval(X), before, atol=1e-6)


def test_a_refused_calibration_leaves_the_last_one(rng):
    X, y = wave(rng, 50)
    model = PLAIN().fit(*wave(rng, 50)).calibrate(X, y)
    before = model.predict_interval(X)
    for arguments, cause in [
        ((X, y[1:]), "X has 50 rows and y has 49"),
        ((X, np.c_[y, y]), "y has 2 columns"),
        ((X, y * np.nan), "missing value"),
        ((X[:, :1], y), "1 features"),
        ((X, y, -np.ones(50)), "not negative"),
        ((X, y, [1, 2]), "sample_weight has shape"),
        ((X, y, None, [1, 2]), "groups has shape"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.calibrate(*arguments)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_interval(X), before)


def test_an_unfitted_model_says_so():
    for call in (PLAIN().predict_interval, PLAIN().novelty, PLAIN().explain):
        with pytest.raises(NotFittedError):
            call([[0]])


def test_fit_holds_nothing_out_and_an_interval_is_one_search(rng, monkeypatch):
    searches, search = [], Index.search

    def counted(index, points, *args, **options):
        searches.append(len(points))
        search(index, points, *args, **options)

    monkeypatch.setattr(Index, "search", counted)
    X, y = wave(rng, 10_000)
    model = PLAIN(ratio=20).fit(X, y)
    assert not searches
    intervals = model.predict_interval(X[:9])
    assessment = model._assess(X[:9], [0.5, 0.9])
    assert sorted(searches) == [9, 9, 4096]
    np.testing.assert_array_equal(assessment.regions[1], intervals)
    np.testing.assert_allclose(assessment.prediction, model.predict(X[:9]))
    np.testing.assert_array_equal(assessment.k, model.neighborhoods(X[:9]).k)
    np.testing.assert_array_equal(assessment.novelty, model.novelty(X[:9]))


def test_threads_may_race_to_the_first_interval(rng):
    X, y = wave(rng, 1000)
    model = PLAIN(ratio=5).fit(X, y)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(model.predict_interval, np.split(X, 8)))
    np.testing.assert_allclose(np.vstack(parts), PLAIN(ratio=5).fit(X, y).predict_interval(X))

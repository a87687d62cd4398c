import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kstarnn
from kstarnn import DataWarning
from kstarnn import KStarNeighborsRegressor as Regressor
from kstarnn._neighborhoods import indexed
from kstarnn._training_set.folds import cut_periods

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=100)


@pytest.fixture
def walk(rng):
    """A random walk, which is easy to interpolate and hard to forecast."""
    return np.arange(100.0)[:, None], rng.normal(size=100).cumsum()


def test_tuning_scores_the_late_rows_as_refits_on_the_earlier_ones_would(walk):
    X, y = walk
    model = Regressor([0.1]).fit(X, y, times=X[:, 0])
    refits = [Regressor(0.1).fit(X[:at], y[:at]).predict(X[at : at + 20]) for at in (60, 80)]
    errors = np.concatenate(refits) - y[60:]
    assert_allclose(model.tuning_curve_["loss"], [np.mean(errors**2)])
    assert_allclose(model._uncertainty().held_out().sums[:, 0], np.concatenate(refits))


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        DAYS.to_numpy(),
        list(DAYS.date),
        list(DAYS.strftime("%d/%m/%Y")),
        pd.Series(DAYS.strftime("%Y-%m-%d %H:%M")),
        pl.Series(list(DAYS.date)),
        range(100),
    ],
)
def test_any_form_of_time_gives_the_same_periods(walk, times):
    assert_array_equal(Regressor().fit(*walk, times=times)._training.periods, np.arange(100) // 20)


def test_ties_stay_whole_and_the_order_of_the_rows_is_free(walk, rng):
    times = rng.integers(13, size=100)
    queries, rows = Regressor().fit(*walk, times=times).neighborhoods().weights.nonzero()
    late = times[queries] > np.quantile(times, 0.25)
    assert (times[rows] != times[queries]).all()
    assert (times[rows] < times[queries])[late].all()


@pytest.mark.parametrize("groups", [np.arange(100) % 7, np.arange(100) // 90])
def test_groups_are_left_out_too_even_if_one_fills_the_past(walk, groups):
    weights = Regressor().fit(*walk, groups=groups, times=DAYS).neighborhoods().weights.toarray()
    assert not weights[groups[:, None] == groups].any()
    assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("groups", [None, np.arange(6000) % 3])
def test_pooling_changes_no_result(rng, monkeypatch, groups):
    X, y, times = rng.integers(5, size=(6000, 2)), rng.normal(size=6000), rng.random(6000)
    pooled = Regressor([0.1, 1]).fit(X, y, groups=groups, times=times)
    assert pooled._source.indexed.pool(2400, None)
    monkeypatch.setattr(indexed, "_FEWEST_COPIES", np.inf)
    plain = Regressor([0.1, 1]).fit(X, y, groups=groups, times=times)
    assert_allclose(pooled.tuning_curve_["loss"], plain.tuning_curve_["loss"])


def test_a_saved_model_reads_later_dates_as_it_read_the_first(walk, tmp_path):
    (X, y), times = walk, list(DAYS.strftime("%d/%m/%Y"))
    kstarnn.save(Regressor(0.1).fit(X[:95], y[:95], times=times[:95]), tmp_path / "model")
    model = kstarnn.load(tmp_path / "model").partial_fit(X[95:], y[95:], times=times[95:])
    whole = Regressor(0.1).fit(X, y, times=DAYS)
    assert_array_equal(model._training.times.values, whole._training.times.values)
    assert_allclose(model.predict_interval(X), whole.predict_interval(X))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (DAYS[:9], r"times has shape \(9,\)"),
        ("day", r"times has shape \(\)"),
        (["early", "late"] * 50, "numbers or dates.*'early'"),
        ([*range(99), None], "at row 99"),
        ([*range(99), np.inf], "'times' is infinite at row 99"),
    ],
)
def test_bad_times_are_refused(walk, times, message):
    with pytest.raises(ValueError, match=message):
        Regressor().fit(*walk, times=times)


def test_a_batch_must_come_with_times_like_the_first(walk):
    for first, later, message in [
        (DAYS, None, "need times too"),
        (None, DAYS, "without times"),
        (DAYS, range(100), "holds numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            Regressor().fit(*walk, times=first).partial_fit(*walk, times=later)


def test_one_time_for_all_is_pointed_out(walk):
    with pytest.warns(DataWarning, match="same for every row"):
        model = Regressor().fit(*walk, times=np.zeros(100))
    assert model.ratio_ == Regressor().fit(*walk).ratio_


@pytest.mark.parametrize(
    ("rebalance", "sizes"), [(False, [12, 3, 5]), (True, [12, 3, 2, 3])], ids=["quantiles", "exact"]
)
def test_a_crowded_time_absorbs_cuts_unless_the_periods_are_rebalanced(rebalance, sizes):
    times = np.r_[np.zeros(12), 1:9]
    periods = cut_periods(times, 4, rebalance=rebalance)
    assert_array_equal(periods, np.repeat(np.arange(len(sizes)), sizes))

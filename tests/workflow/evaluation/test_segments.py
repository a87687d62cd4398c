from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from kstarnn._workflow.evaluation.segments import RowResults, find_segments, holm, level_tests


def segments(levels, residuals, covered=None, weights=None, units=None):
    n = len(residuals)
    covered = np.ones(n, bool) if covered is None else covered
    weights = np.ones(n) if weights is None else weights
    rows = RowResults(np.zeros(n), residuals, np.abs(residuals), covered, weights)
    return find_segments(pl.Series(levels), rows, np.arange(n) if units is None else units)


def test_each_level_has_its_weighted_means_and_blanks_come_last():
    table = segments(
        ["b", None, "a", "b"],
        np.array([1.0, 5, -2, -3]),
        covered=np.array([True, True, False, False]),
        weights=np.array([3.0, 1, 1, 1]),
    )
    assert [(x.level, x.rows, x.error, x.bias, x.coverage, x.tested) for x in table] == [
        ("a", 1, 2, -2, 0, False),
        ("b", 2, 1.5, 0, 0.75, False),
        ("(blank)", 1, 5, 5, 1, False),
    ]


def test_the_bias_of_a_single_level_has_students_t_test():
    values = np.random.default_rng(0).normal(0.4, size=25)
    [(_, mean, p_value)] = level_tests(
        values, np.ones(25), np.zeros(25, int), np.arange(25), against_zero=True
    )
    assert (mean, p_value) == pytest.approx((values.mean(), stats.ttest_1samp(values, 0).pvalue))


def test_holm_steps_down_and_stops_at_its_first_failure():
    assert holm(np.array([0.04, 0.01, 0.03, 0.015]), 0.05).tolist() == [False, True, False, True]


def test_real_differences_are_marked_with_their_direction():
    rng = np.random.default_rng(0)
    level = np.arange(3000) % 20
    residuals = rng.normal(0.6 * (level == 3), 1 + (level == 7))
    table = segments(level, residuals, covered=np.abs(residuals) < 1.8)
    marked = {x.level: x.marked for x in table if x.marked}
    assert marked == {"3": {"bias": "higher"}, "7": {"error": "higher", "coverage": "lower"}}


def test_many_small_levels_with_skewed_errors_are_seldom_marked():
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(40):
        residuals = rng.lognormal(size=600) - np.exp(0.5)
        table = segments(rng.integers(30, size=600), residuals, covered=rng.random(600) < 0.9)
        alarms += any(x.marked for x in table)
    assert alarms <= 3


def test_rows_of_one_group_are_not_independent_evidence():
    rng = np.random.default_rng(0)
    groups = np.arange(2000) // 50
    residuals = rng.normal(size=40)[groups] + rng.normal(0, 0.2, 2000)
    assert any(x.marked for x in segments(groups % 4, residuals))
    grouped = segments(groups % 4, residuals, units=groups)
    assert all(x.tested and not x.marked for x in grouped)


def test_many_numbers_and_dates_are_binned():
    zeros = np.zeros(100)
    numbers = [(x.level, x.rows) for x in segments(np.arange(1.0, 101), zeros)]
    assert numbers == [(f"{low} to {low + 19}", 20) for low in range(1, 100, 20)]
    days = pl.Series([date(2023, 12, 1) + timedelta(day) for day in range(100)]).cast(pl.Datetime)
    months = [(x.level, x.rows) for x in segments(days, zeros)]
    assert months == [("2023-12", 31), ("2024-01", 31), ("2024-02", 29), ("2024-03", 9)]

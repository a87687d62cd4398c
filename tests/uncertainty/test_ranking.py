import math

import numpy as np
import pytest

from kstarnn._uncertainty.ranking import Ranking, check_confidence, effective_weights, rows_needed


def quantile(scores, confidence, weights=None, groups=None):
    weights = np.ones(len(scores)) if weights is None else np.asarray(weights, float)
    rescaled = effective_weights(weights, groups, as_counts=True)
    return Ranking.of(np.asarray(scores, float), rescaled).quantile(confidence)


@pytest.mark.parametrize("count", [20, 37, 100, 1000])
@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.9, 0.95])
def test_the_quantile_is_that_of_crepes(rng, count, confidence):
    crepes = pytest.importorskip("crepes")
    residuals = rng.standard_t(3, count)
    theirs = crepes.ConformalRegressor().fit(residuals).predict_int([0.0], confidence=confidence)
    assert quantile(np.abs(residuals), confidence) == theirs[0, 1]


@pytest.mark.parametrize("percent", range(1, 100))
def test_the_rank_is_that_of_exact_arithmetic(percent):
    for count in range(120):
        rank = -(-percent * (count + 1) // 100)
        threshold = quantile(np.arange(1, count + 1), percent / 100)
        assert threshold == (rank if rank <= count else math.inf)
        assert math.isfinite(threshold) == (count >= rows_needed(percent / 100))


def test_whole_weights_count_as_repeated_rows(rng):
    scores, weights = rng.random(12), rng.integers(1, 5, 12)
    for confidence in np.arange(1, 100) / 100:
        copied = quantile(np.repeat(scores, weights), confidence)
        assert quantile(scores, confidence, weights) == copied


@pytest.mark.parametrize("unit", [1e-200, 1 / 30, 0.7, 1234.5])
def test_of_other_weights_only_the_proportions_matter(rng, unit):
    scores, weights = rng.random(30), rng.random(30)
    assert quantile(scores, 0.9, np.full(30, unit)) == quantile(scores, 0.9)
    assert quantile(scores, 0.8, unit * weights) == quantile(scores, 0.8, weights)


def test_one_heavy_row_is_not_many_rows():
    assert quantile(np.arange(50), 0.9, [100.5] + [0.5] * 49) == math.inf


def test_a_group_counts_as_one_row():
    groups = np.repeat(np.arange(9), [1000] + [1] * 8)
    assert quantile(groups, 0.5, groups=groups) == 4
    assert quantile(groups, 0.9, groups=groups) == 8
    assert quantile(groups, 0.91, groups=groups) == math.inf


def test_groups_keep_the_guarantee_that_rows_lose(rng):
    groups, by_group, by_row = np.repeat(np.arange(10), 20), [], []
    for _ in range(1500):
        scores = rng.random(10)[groups] + 0.01 * rng.random(200)
        by_group.append(quantile(scores, 0.85, groups=groups))
        by_row.append(quantile(scores, 0.85))
    # A new score is uniform, so a bound is its own coverage.
    assert np.mean(by_group) > 0.85 > np.mean(by_row)


def test_ties_are_not_below():
    ranking = Ranking.of(np.array([2.0, 0, 0, 1]), np.array([2.0, 1, 1, 4]))
    assert ranking.fraction_below(np.array([0, 0.5, 1, 2, 3])).tolist() == [0, 0.25, 0.25, 0.75, 1]


@pytest.mark.parametrize("bad", [0, 1, 90, -0.1, math.nan, "0.9", None, True, [0.9]])
def test_a_confidence_is_a_share(bad):
    with pytest.raises(ValueError, match="between 0 and 1"):
        check_confidence(bad)


def test_a_float32_confidence_means_what_it_says():
    assert rows_needed(check_confidence(np.float32(0.8))) == 4

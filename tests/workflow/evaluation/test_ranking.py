import numpy as np
import pytest
from sklearn import metrics

from kstarnn._workflow.evaluation.ranking import Gains, OperatingPoint


def test_weighted_precision_and_recall_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    p, weights = rng.random(200).round(1), rng.poisson(2.0, 200).astype(float)
    y = rng.random(200) < p / 2
    expected = metrics.average_precision_score(y, p, sample_weight=weights)
    assert Gains.of(p, y, weights).average_precision == pytest.approx(expected)
    point = OperatingPoint.of(0.6, p >= 0.6, y, weights, miss_cost=4)
    (_, false_alarms), (misses, hits) = metrics.confusion_matrix(
        y, p >= 0.6, sample_weight=weights, normalize="all"
    )
    assert (point.precision, point.recall, point.cost) == pytest.approx(
        (hits / (hits + false_alarms), hits / (hits + misses), false_alarms + 4 * misses)
    )


def test_tied_rows_share_their_events_evenly():
    gains = Gains.of(np.array([0.1, 0.9, 0.1, 0.1]), np.array([1, 1, 0, 0]), np.ones(4))
    assert gains.captured_by([0.125, 0.25, 0.625]) == pytest.approx([0.25, 0.5, 0.75])

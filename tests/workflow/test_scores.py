import numpy as np
import pytest
from sklearn import metrics

from kstarnn._workflow.scores import scores


def test_class_scores_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    actual, probabilities = rng.integers(3, size=50), rng.dirichlet([1, 1, 1], size=50)
    assert scores(actual, probabilities) == pytest.approx(
        {
            "error_rate": metrics.zero_one_loss(actual, probabilities.argmax(axis=1)),
            "brier": 3 * metrics.mean_squared_error(np.eye(3)[actual], probabilities),
        }
    )

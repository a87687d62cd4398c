import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from kstarnn._workflow.scores import is_significantly_positive, recalls, scores


def test_class_scores_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    actual, probabilities = rng.integers(3, size=50), rng.dirichlet([1, 1, 1], size=50)
    assert scores(actual, probabilities) == pytest.approx(
        {
            "error_rate": metrics.zero_one_loss(actual, probabilities.argmax(axis=1)),
            "brier": 3 * metrics.mean_squared_error(np.eye(3)[actual], probabilities),
            "log_loss": metrics.log_loss(actual, probabilities),
            "auc": metrics.roc_auc_score(actual, probabilities, multi_class="ovr"),
        }
    )
    expected = metrics.recall_score(actual, probabilities.argmax(axis=1), average=None)
    assert recalls(actual, probabilities) == pytest.approx(expected)


@pytest.mark.parametrize("repeats", [1, 7])
def test_significance_is_a_t_test_that_duplicate_rows_do_not_change(repeats):
    gains = np.random.default_rng(0).normal(0.3, size=30)
    p_value = stats.ttest_1samp(gains, 0, alternative="greater").pvalue
    repeated = gains.repeat(repeats), np.arange(30).repeat(repeats)
    assert is_significantly_positive(*repeated, 1.01 * p_value)
    assert not is_significantly_positive(*repeated, 0.99 * p_value)

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from kstarnn._workflow.scores import recalls, scores, surely_positive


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


@pytest.mark.parametrize("copies", [1, 7])
def test_sureness_is_a_t_test_that_copies_do_not_sway(copies):
    gains = np.random.default_rng(0).normal(0.3, size=30)
    chance = stats.ttest_1samp(gains, 0, alternative="greater").pvalue
    copied = gains.repeat(copies), np.arange(30).repeat(copies)
    assert surely_positive(*copied, 1.01 * chance)
    assert not surely_positive(*copied, 0.99 * chance)

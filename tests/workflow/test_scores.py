import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from kstarnn._model_file.decision import DecisionRule
from kstarnn._workflow.scores import Scoring, is_significantly_positive, recalls, scores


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


def test_weighted_class_scores_under_a_threshold_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    actual, p, weights = rng.integers(2, size=80), rng.random(80).round(1), rng.poisson(2, 80)
    scoring = Scoring(weights, decision=DecisionRule("yes", 0.25), labels=["no", "yes"])
    weighted = {"sample_weight": weights}
    assert scores(actual, np.c_[1 - p, p], scoring) == pytest.approx(
        {
            "error_rate": metrics.zero_one_loss(actual, p >= 0.25, **weighted),
            "brier": 2 * metrics.brier_score_loss(actual, p, **weighted),
            "log_loss": metrics.log_loss(actual, p, **weighted),
            "auc": metrics.roc_auc_score(actual, p, **weighted),
        }
    )
    expected = metrics.recall_score(actual, p >= 0.25, average=None, **weighted)
    assert recalls(actual, np.c_[1 - p, p], scoring) == pytest.approx(expected)


@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("gamma", 2)])
def test_weighted_regression_scores_agree_with_scikit_learn(loss, power):
    actual, predicted, weights = np.random.default_rng(0).gamma(2, size=(3, 50))
    weighted = {"y_true": actual, "y_pred": predicted, "sample_weight": weights}
    assert scores(actual, predicted, Scoring(weights, loss=loss)) == pytest.approx(
        {
            "rmse": metrics.root_mean_squared_error(**weighted),
            "mae": metrics.mean_absolute_error(**weighted),
            "r2": metrics.r2_score(**weighted),
            "deviance": metrics.mean_tweedie_deviance(**weighted, power=power),
            "mape": metrics.mean_absolute_percentage_error(**weighted),
        }
    )
    exposures = weights
    of_rates = metrics.mean_tweedie_deviance(
        actual / exposures, predicted / exposures, sample_weight=exposures, power=power
    )
    deviance = scores(actual, predicted, Scoring(exposures=exposures, loss=loss))["deviance"]
    assert deviance == pytest.approx(of_rates * exposures.mean())


def test_a_target_of_zero_has_no_percentage_error():
    assert list(scores(np.array([0.0, 2.0]), np.array([1.0, 1.0]))) == ["rmse", "mae", "r2"]

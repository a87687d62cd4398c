"""The error measures that the commands print, and a paired test to compare two models.

Regression is scored by RMSE, MAE and R². A Poisson or gamma loss adds its mean deviance, and a
target that is always positive adds the mean absolute percentage error (MAPE). Classification is
scored by error rate, log loss, AUC and the Brier score, which for probabilities p and true class y
is

    sum over classes c of (p_c - [c = y])^2.

For two classes, that is twice what scikit-learn's `brier_score_loss` gives. If the cost of a miss
is given, the mean cost of the decisions is added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div
from scipy.stats import t as student

from kstarnn._model_file.decision import DecisionRule
from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.options import LOG_LINK_LOSSES

# Probabilities are clipped as in scikit-learn, so that the log loss is always finite.
_MIN_PROBABILITY = np.finfo(np.float64).eps


@dataclass(frozen=True)
class Scoring:
    """How some rows are scored.

    Every mean is weighted by `weights`. With `exposures`, the targets and the predictions are still
    amounts, such as counts, and not rates. `decision` picks a class from probabilities, whose
    columns `labels` name.
    """

    weights: NDArray[np.float64] | None = None
    exposures: NDArray[np.float64] | None = None
    loss: str | None = None
    decision: DecisionRule = field(default_factory=DecisionRule)
    labels: Sequence[str] = ()

    @property
    def has_deviance(self) -> bool:
        return self.loss in LOG_LINK_LOSSES

    @property
    def positive(self) -> int | None:
        """The position of the positive class among the labels, if there is one."""
        return self.decision.position(self.labels)

    def take(self, rows: NDArray[Any] | slice) -> "Scoring":
        """Return the scoring of a subset of the rows."""
        weights, exposures = (
            None if part is None else part[rows] for part in (self.weights, self.exposures)
        )
        return replace(self, weights=weights, exposures=exposures)

    def relative_weights(self, n_rows: int) -> NDArray[np.float64]:
        """Return weights whose mean is 1. They are NaN if no row has any weight."""
        if self.weights is None:
            return np.ones(n_rows)
        if not self.weights.any():
            return np.full(n_rows, np.nan)
        scaled = self.weights / self.weights.max()
        return scaled / scaled.mean()

    def mean(self, values: NDArray[Any]) -> float:
        """Return the weighted mean. A row of no weight is ignored, even if it is infinite."""
        weights = self.relative_weights(len(values))
        return float(np.mean(weights * np.where(weights > 0, values, 0)))

    def choose(self, probabilities: NDArray[np.float64]) -> NDArray[np.intp]:
        return self.decision.choose(probabilities, self.labels)


UNWEIGHTED = Scoring()


@dataclass(frozen=True)
class HeldOutAnswers:
    """Predictions or class probabilities for rows that were held out from the model."""

    actual: NDArray[Any]
    outputs: NDArray[np.float64]
    # The predictions of the constant baseline: the mean target, or the class frequencies.
    constant: NDArray[np.float64]
    design: StudyDesign
    scoring: Scoring = UNWEIGHTED


def scores(
    actual: NDArray[Any], outputs: NDArray[Any], scoring: Scoring = UNWEIGHTED
) -> dict[str, float]:
    """Score a vector of regression predictions, or a matrix of class probabilities."""
    return (_class_scores if outputs.ndim == 2 else _regression_scores)(actual, outputs, scoring)


def main_metric(outputs: NDArray[Any], scoring: Scoring) -> str:
    """Return the measure that best tells models apart: the loss that they were fitted with.

    For classes it is the Brier score. If one class dominates, all error rates are the same.
    """
    if outputs.ndim == 2:
        return "brier"
    return "deviance" if scoring.has_deviance else "rmse"


def ranking_losses(
    actual: NDArray[Any], outputs: NDArray[Any], scoring: Scoring = UNWEIGHTED
) -> dict[str, NDArray[np.float64]]:
    """Return each row's loss, times its weight, under each measure that compares models."""
    losses = {"brier" if outputs.ndim == 2 else "rmse": _squared_errors(actual, outputs)}
    if outputs.ndim == 2:
        losses = {"error_rate": (scoring.choose(outputs) != actual).astype(np.float64), **losses}
        if scoring.decision.miss_cost is not None:
            losses["cost"] = _costs(actual, outputs, scoring, scoring.decision.miss_cost)
    elif scoring.has_deviance:
        losses["deviance"] = _deviances(actual, outputs, scoring)
    weights = scoring.relative_weights(len(actual))
    return {metric: weights * row_losses for metric, row_losses in losses.items()}


def is_significantly_positive(
    gains: NDArray[Any], units: NDArray[np.intp], alpha: float = 0.025
) -> bool:
    """Test whether the mean gain is above 0, by a one-sided t-test at level `alpha`.

    Rows of one unit may be correlated, so the standard error is cluster-robust. With G units, and
    r_g the sum of the centred gains in unit g,

        t = sum of gains / sqrt(G / (G - 1) * sum of r_g^2)

    has G - 1 degrees of freedom.
    """
    totals = np.bincount(units, gains - gains.mean())
    n_units = np.count_nonzero(np.bincount(units))
    if n_units < 2:
        return False
    standard_error = np.sqrt(np.square(totals).sum() * n_units / (n_units - 1))
    return bool(gains.sum() > student.isf(alpha, n_units - 1) * standard_error)


def recalls(
    actual: NDArray[np.intp], probabilities: NDArray[Any], scoring: Scoring = UNWEIGHTED
) -> NDArray[np.float64]:
    """Return the share of each class's rows that were classified correctly; NaN if it has none."""
    n_classes = probabilities.shape[1]
    weights = scoring.relative_weights(len(actual))
    totals = np.bincount(actual, weights, n_classes)
    correct = np.bincount(actual, weights * (scoring.choose(probabilities) == actual), n_classes)
    return correct / np.where(totals, totals, np.nan)


def _scale(actual: NDArray[Any]) -> float:
    return float(np.abs(actual).max()) or 1.0


def _squared_errors(actual: NDArray[Any], outputs: NDArray[Any]) -> NDArray[np.float64]:
    """Return each row's Brier score, or its squared error, rescaled so that it cannot overflow."""
    if outputs.ndim == 1:
        return np.square((outputs - actual) / _scale(actual))
    return np.square(outputs).sum(axis=1) - 2 * outputs[np.arange(len(actual)), actual] + 1


def _costs(
    actual: NDArray[np.intp], probabilities: NDArray[Any], scoring: Scoring, miss_cost: float
) -> NDArray[np.float64]:
    """Return 1 for each false alarm of the positive class, and `miss_cost` for each miss of it."""
    is_positive = actual == scoring.positive
    is_flagged = scoring.choose(probabilities) == scoring.positive
    return (is_flagged != is_positive) * np.where(is_positive, miss_cost, 1.0)


def _deviances(
    actual: NDArray[Any], predicted: NDArray[Any], scoring: Scoring
) -> NDArray[np.float64]:
    """Return each row's deviance, for target y, prediction m and exposure e (by default 1).

        Poisson: 2 (y log(y / m) - y + m)        gamma: 2 e (y / m - log(y / m) - 1)

    Both are e times the unit deviance of the rate, as in a generalized linear model.
    """
    if scoring.loss == "poisson":
        return 2 * kl_div(actual, predicted)
    ratios = actual / predicted
    exposures = 1.0 if scoring.exposures is None else scoring.exposures
    return 2 * exposures * (ratios - np.log(ratios) - 1)


def _regression_scores(
    actual: NDArray[Any], predicted: NDArray[Any], scoring: Scoring
) -> dict[str, float]:
    scale = _scale(actual)
    squared = scoring.mean(_squared_errors(actual, predicted))
    scaled = actual / scale
    variance = scoring.mean(np.square(scaled - scoring.mean(scaled))) if np.ptp(scaled) else 0
    measures = {
        "rmse": scale * squared**0.5,
        "mae": scale * scoring.mean(np.abs((predicted - actual) / scale)),
        "r2": 1 - squared / variance if variance else float("nan"),
    }
    if scoring.has_deviance:
        measures["deviance"] = scoring.mean(_deviances(actual, predicted, scoring))
    if (actual > 0).all():
        measures["mape"] = scoring.mean(np.abs(predicted / actual - 1))
    return measures


def _class_scores(
    actual: NDArray[np.intp], probabilities: NDArray[Any], scoring: Scoring
) -> dict[str, float]:
    true_class_probability = probabilities[np.arange(len(actual)), actual]
    losses = ranking_losses(actual, probabilities, scoring)
    return {
        **{metric: float(row_losses.mean()) for metric, row_losses in losses.items()},
        "log_loss": scoring.mean(-np.log(true_class_probability.clip(_MIN_PROBABILITY, 1))) + 0.0,
        "auc": _auc(actual, probabilities, scoring.relative_weights(len(actual))),
    }


def _auc(actual: NDArray[np.intp], probabilities: NDArray[Any], weights: NDArray[Any]) -> float:
    """Return the one-against-rest AUC, averaged over the classes that are present.

    It is the chance that a row of the class outranks another row, with a tie counted as a half.
    """
    labels = np.unique(actual[weights > 0])
    if len(labels) < 2:
        return float("nan")
    areas = []
    for label in labels:
        ranks = np.unique(probabilities[:, label], return_inverse=True)[1]
        members = np.bincount(ranks, weights * (actual == label))
        others = np.bincount(ranks, weights * (actual != label))
        areas.append(members @ (others.cumsum() - others / 2) / (members.sum() * others.sum()))
    return float(np.mean(areas))

"""The error measures that the commands print, and a paired test to compare two models.

Regression is scored by RMSE, MAE and R². Classification is scored by error rate, log loss, AUC and
the Brier score, which for probabilities p and true class y is

    sum over classes c of (p_c - [c = y])^2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from scipy.stats import t as student

from kstarnn._workflow.folds import StudyDesign

# Probabilities are clipped as in scikit-learn, so that the log loss is always finite.
_MIN_PROBABILITY = np.finfo(np.float64).eps


@dataclass(frozen=True)
class HeldOutAnswers:
    """Predictions or class probabilities for rows that were held out from the model."""

    actual: NDArray[Any]
    outputs: NDArray[np.float64]
    # The predictions of the constant baseline: the mean target, or the class frequencies.
    constant: NDArray[np.float64]
    design: StudyDesign


def scores(actual: NDArray[Any], outputs: NDArray[Any]) -> dict[str, float]:
    """Score a vector of regression predictions, or a matrix of class probabilities."""
    return (_class_scores if outputs.ndim == 2 else _regression_scores)(actual, outputs)


def squared_errors(actual: NDArray[Any], outputs: NDArray[Any]) -> NDArray[np.float64]:
    """Return each row's Brier score, or its squared error, rescaled so that it cannot overflow."""
    if outputs.ndim == 1:
        return np.square((outputs - actual) / _scale(actual))
    return np.square(outputs).sum(axis=1) - 2 * outputs[np.arange(len(actual)), actual] + 1


def ranking_losses(actual: NDArray[Any], outputs: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
    """Return each row's loss under each measure by which models are compared."""
    squared = squared_errors(actual, outputs)
    if outputs.ndim == 1:
        return {"rmse": squared}
    # If one class dominates, all models have the same error rate, and only the Brier score differs.
    return {"error_rate": (outputs.argmax(axis=1) != actual).astype(np.float64), "brier": squared}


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


def recalls(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> NDArray[np.float64]:
    """Return the share of each class's rows that were classified correctly; NaN if it has none."""
    n_classes = probabilities.shape[1]
    rows = np.bincount(actual, minlength=n_classes)
    correct = np.bincount(actual, probabilities.argmax(axis=1) == actual, n_classes)
    return correct / np.where(rows, rows, np.nan)


def _scale(actual: NDArray[Any]) -> float:
    return float(np.abs(actual).max()) or 1.0


def _regression_scores(actual: NDArray[Any], predicted: NDArray[Any]) -> dict[str, float]:
    scale = _scale(actual)
    squared = float(squared_errors(actual, predicted).mean())
    variance = float(np.var(actual / scale))
    return {
        "rmse": scale * squared**0.5,
        "mae": scale * float(np.abs((predicted - actual) / scale).mean()),
        "r2": 1 - squared / variance if variance else float("nan"),
    }


def _class_scores(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> dict[str, float]:
    true_class_probability = probabilities[np.arange(len(actual)), actual]
    return {
        **{name: float(x.mean()) for name, x in ranking_losses(actual, probabilities).items()},
        "log_loss": float(-np.log(true_class_probability.clip(_MIN_PROBABILITY, 1)).mean()) + 0.0,
        "auc": _auc(actual, probabilities),
    }


def _auc(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> float:
    """Return the one-against-rest AUC, averaged over the classes that are present."""
    labels, sizes = np.unique(actual, return_counts=True)
    if len(labels) < 2:
        return float("nan")
    ranks = [rankdata(probabilities[:, label])[actual == label].mean() for label in labels]
    return float(np.mean((np.array(ranks) - (sizes + 1) / 2) / (len(actual) - sizes)))

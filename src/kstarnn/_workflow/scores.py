"""The error measures that the commands print."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from scipy.stats import t as student

from kstarnn._workflow.folds import StudyDesign

# As in scikit-learn, so that a model which rules out the true class gets a finite log loss.
_LEAST_PROBABILITY = np.finfo(np.float64).eps


@dataclass(frozen=True)
class HeldOutAnswers:
    """Predictions or probabilities for rows that the model did not use for them."""

    actual: NDArray[Any]
    outputs: NDArray[np.float64]
    # What a model that ignores all columns would answer.
    constant: NDArray[np.float64]
    design: StudyDesign


def scores(actual: NDArray[Any], outputs: NDArray[Any]) -> dict[str, float]:
    """Score predictions, a vector, or class probabilities, a matrix."""
    return (_class_scores if outputs.ndim == 2 else _regression_scores)(actual, outputs)


def squared_errors(actual: NDArray[Any], outputs: NDArray[Any]) -> NDArray[np.float64]:
    """Return each row's Brier score, or its squared error in a unit that cannot overflow."""
    if outputs.ndim == 1:
        return np.square((outputs - actual) / _unit(actual))
    return np.square(outputs).sum(axis=1) - 2 * outputs[np.arange(len(actual)), actual] + 1


def ranking_losses(actual: NDArray[Any], outputs: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
    """Return each row's part in the measures that rank the models."""
    squared = squared_errors(actual, outputs)
    if outputs.ndim == 1:
        return {"rmse": squared}
    # Where one class dominates, only the probabilities tell models apart.
    return {"error_rate": (outputs.argmax(axis=1) != actual).astype(np.float64), "brier": squared}


def surely_positive(gains: NDArray[Any], units: NDArray[np.intp], chance: float = 0.025) -> bool:
    """Is the mean above 0, by a one-sided t-test in which rows of one unit count together?"""
    totals = np.bincount(units, gains - gains.mean())
    count = np.count_nonzero(np.bincount(units))
    if count < 2:
        return False
    error = np.sqrt(np.square(totals).sum() * count / (count - 1))
    return bool(gains.sum() > student.isf(chance, count - 1) * error)


def recalls(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> NDArray[np.float64]:
    """Return the share of each class's rows that got their class; NaN for a class with none."""
    width = probabilities.shape[1]
    rows = np.bincount(actual, minlength=width)
    right = np.bincount(actual, probabilities.argmax(axis=1) == actual, width)
    return right / np.where(rows, rows, np.nan)


def _unit(actual: NDArray[Any]) -> float:
    return float(np.abs(actual).max()) or 1.0


def _regression_scores(actual: NDArray[Any], predicted: NDArray[Any]) -> dict[str, float]:
    unit, squared = _unit(actual), float(squared_errors(actual, predicted).mean())
    variance = float(np.var(actual / unit))
    return {
        "rmse": unit * squared**0.5,
        "mae": unit * float(np.abs((predicted - actual) / unit).mean()),
        "r2": 1 - squared / variance if variance else float("nan"),
    }


def _class_scores(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> dict[str, float]:
    of_actual = probabilities[np.arange(len(actual)), actual]
    return {
        **{name: float(x.mean()) for name, x in ranking_losses(actual, probabilities).items()},
        "log_loss": float(-np.log(of_actual.clip(_LEAST_PROBABILITY, 1)).mean()) + 0.0,
        "auc": _auc(actual, probabilities),
    }


def _auc(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> float:
    """Average, over the classes that are present, the AUC of each against the rest."""
    labels, sizes = np.unique(actual, return_counts=True)
    if len(labels) < 2:
        return float("nan")
    ranks = [rankdata(probabilities[:, label])[actual == label].mean() for label in labels]
    return float(np.mean((np.array(ranks) - (sizes + 1) / 2) / (len(actual) - sizes)))

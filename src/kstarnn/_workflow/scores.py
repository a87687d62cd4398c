"""The error measures that the commands print. The first of each task ranks the models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def regression_scores(actual: NDArray[Any], predicted: NDArray[Any]) -> dict[str, float]:
    size = float(np.abs(actual).max()) or 1.0  # so that squares cannot overflow
    errors = (predicted - actual) / size
    squared, variance = float(np.mean(errors**2)), float(np.var(actual / size))
    return {
        "rmse": size * squared**0.5,
        "mae": size * float(np.abs(errors).mean()),
        "r2": 1 - squared / variance if variance else float("nan"),
    }


def class_scores(actual: NDArray[np.intp], probabilities: NDArray[Any]) -> dict[str, float]:
    """Score probabilities against the position of each row's class."""
    of_actual = probabilities[np.arange(len(actual)), actual]
    return {
        "error_rate": float(np.mean(probabilities.argmax(axis=1) != actual)),
        "brier": float(np.mean(np.square(probabilities).sum(axis=1) - 2 * of_actual + 1)),
    }


def scores(actual: NDArray[Any], outputs: NDArray[Any]) -> dict[str, float]:
    """Score predictions, a vector, or class probabilities, a matrix."""
    return (class_scores if outputs.ndim == 2 else regression_scores)(actual, outputs)

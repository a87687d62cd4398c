"""scikit-learn's scorers as losses, on predictions that are already made."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._tuning.choice import Loss, squared_loss
from kstarnn._weights.blocks import Targets


def make_loss(scoring: Any, coding: Coding, truth: Targets, weights: np.ndarray | None) -> Loss:
    """Return the squared loss, or else the negated score."""
    if scoring is None:
        return squared_loss(truth, weights)
    from sklearn.metrics import get_scorer

    scorer = get_scorer(scoring)
    estimator: BaseEstimator = _RegressorAdapter(coding)
    dense = truth if isinstance(truth, np.ndarray) else truth.toarray()
    absent = dense[:0]
    if isinstance(coding, ClassCoding):
        estimator = _ClassifierAdapter(coding)
        absent = _absent_classes(coding, dense)
    y = coding.decode(np.vstack([dense, absent]))
    extra = {}
    if weights is not None:
        extra = {"sample_weight": np.pad(weights, (0, len(absent)), "minimum")}
    return lambda sums: -float(scorer(estimator, np.vstack([sums, absent]), y, **extra))


def _absent_classes(coding: ClassCoding, truth: np.ndarray) -> np.ndarray:
    """Return a row of each class that `truth` lacks, since many scorers insist on them all.

    Every candidate is taken to predict those rows perfectly, so they favour none.
    """
    columns = np.flatnonzero(~truth.any(axis=0))
    rows, starts = np.tile(truth[0], (len(columns), 1)), coding.starts
    for row, column in zip(rows, columns, strict=True):
        output = np.searchsorted(starts, column, "right")
        row[starts[output - 1] : starts[output]] = 0
        row[column] = 1
    return rows


class _RegressorAdapter(RegressorMixin, BaseEstimator):
    """The estimator that a scorer requires. It takes weighted sums as X, and decodes them."""

    def __init__(self, coding: Any) -> None:
        self.coding = coding

    def predict(self, sums: np.ndarray) -> np.ndarray:
        return self.coding.decode(sums)


class _ClassifierAdapter(ClassifierMixin, BaseEstimator):
    """The same as `_RegressorAdapter`, for a classifier."""

    def __init__(self, coding: ClassCoding) -> None:
        self.coding = coding
        self.classes_ = coding.shaped(coding.classes)

    def predict(self, sums: np.ndarray) -> np.ndarray:
        return self.coding.decode(sums)

    def predict_proba(self, sums: np.ndarray) -> np.ndarray | list[np.ndarray]:
        return self.coding.shaped(self.coding.probabilities(sums))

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

    scorer, stand_in = get_scorer(scoring), _Mean(coding)
    dense = truth if isinstance(truth, np.ndarray) else truth.toarray()
    absent = dense[:0]
    if isinstance(coding, ClassCoding):
        stand_in, absent = _Vote(coding), _absent_classes(coding, dense)
    y, extra = coding.decode(np.vstack([dense, absent])), {}
    if weights is not None:
        extra = {"sample_weight": np.pad(weights, (0, len(absent)), "minimum")}
    return lambda sums: -float(scorer(stand_in, np.vstack([sums, absent]), y, **extra))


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


class _Mean(RegressorMixin, BaseEstimator):
    """A scorer wants an estimator and its input. This one's input is its weighted sums."""

    def __init__(self, coding: Any) -> None:
        self.coding = coding

    def predict(self, sums: np.ndarray) -> np.ndarray:
        return self.coding.decode(sums)


class _Vote(ClassifierMixin, BaseEstimator):
    """The same, for classes."""

    def __init__(self, coding: ClassCoding) -> None:
        self.coding = coding
        self.classes_ = coding.shaped(coding.classes)

    def predict(self, sums: np.ndarray) -> np.ndarray:
        return self.coding.decode(sums)

    def predict_proba(self, sums: np.ndarray) -> np.ndarray | list[np.ndarray]:
        return self.coding.shaped(self.coding.probabilities(sums))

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
    y = coding.decode(truth if isinstance(truth, np.ndarray) else truth.toarray())
    stand_in = _Vote(coding) if isinstance(coding, ClassCoding) else _Mean(coding)
    extra = {} if weights is None else {"sample_weight": weights}
    return lambda sums: -float(scorer(stand_in, sums, y, **extra))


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

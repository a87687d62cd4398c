"""Prediction sets."""

from kstarnn._estimators.base import Classifier


class Sets(Classifier):
    """Prediction sets."""

"""Prediction intervals."""

from kstarnn._estimators.base import Regressor


class Intervals(Regressor):
    """Prediction intervals."""

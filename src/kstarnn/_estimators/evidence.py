"""The rows behind each prediction."""

from kstarnn._estimators.base import Model


class Evidence(Model):
    """The rows behind each prediction."""

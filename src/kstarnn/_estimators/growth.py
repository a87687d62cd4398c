"""Adding rows to a fitted model."""

from kstarnn._estimators.plain import PlainModel


class Growth(PlainModel):
    """Adding rows to a fitted model."""

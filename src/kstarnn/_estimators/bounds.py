"""The paper's error bound."""

from kstarnn._estimators.plain import PlainModel


class Bounds(PlainModel):
    """The paper's error bound."""

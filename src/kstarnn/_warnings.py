"""The categories of warning, and a way to warn that points at the user's own line."""

import sys
import warnings

_INSIDE = ("kstarnn.", "sklearn.utils._set_output")  # The second wraps every `transform`.


class KStarWarning(UserWarning):
    """The base of every warning that kstarnn gives.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(action="ignore", category=kstarnn.KStarWarning):
    ...     model = kstarnn.KStarNeighborsRegressor().fit([[0], [1]], [0, 10])
    ...     model.predict_interval([[0]])
    array([[-inf,  inf]])
    """


class DataWarning(KStarWarning):
    """A table or the training rows may not be what was meant, or were read by a guess."""


class QueryWarning(KStarWarning):
    """The rows to predict are unlike the training rows."""


class ParameterWarning(KStarWarning):
    """An argument probably does not mean what its author thought."""


class CoverageWarning(KStarWarning):
    """Intervals or sets say less than was asked for."""


def warn(message: str, category: type[KStarWarning]) -> None:
    """Warn, and point at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

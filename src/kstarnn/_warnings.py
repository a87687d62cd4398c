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
    """A table or the training rows may not be what was meant, or were read by a guess.

    Copied rows, as a join or resampling leaves them, are held out with their originals. A target
    far beyond all the others does not steer what is learned, but predictions nearby still use it.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     X, y = [[x] for x in range(50)], [*range(49), 999_999]
    ...     model = kstarnn.KStarNeighborsRegressor().fit(X, y)
    >>> caught[0].category is kstarnn.DataWarning
    True
    """


class QueryWarning(KStarWarning):
    """The rows to predict are unlike the training rows.

    Most of some column, in five or more rows, is unlike what `fit` saw, as after a change of
    unit. The rows are predicted all the same.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = kstarnn.KStarNeighborsRegressor().fit([[x / 7] for x in range(50)], range(50))
    ...     predicted = model.predict([[1000 * x] for x in range(1, 11)])
    >>> caught[0].category is kstarnn.QueryWarning
    True
    """


class ParameterWarning(KStarWarning):
    """An argument probably does not mean what its author thought.

    A whole number in the place of scikit-learn's `n_neighbors` is taken as the ratio.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = kstarnn.KStarNeighborsRegressor(5)
    >>> caught[0].category is kstarnn.ParameterWarning
    True
    """


class CoverageWarning(KStarWarning):
    """Intervals or sets say less than was asked for.

    With too few rows for the confidence, an interval is infinite and a set has every class.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = kstarnn.KStarNeighborsRegressor().fit([[0], [1]], [0, 10])
    ...     interval = model.predict_interval([[0]])
    >>> caught[0].category is kstarnn.CoverageWarning
    True
    """


def warn(message: str, category: type[KStarWarning]) -> None:
    """Warn, and point at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

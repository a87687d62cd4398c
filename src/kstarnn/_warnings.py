"""The categories of warning, and a way to warn that points at the user's own line."""

import sys
import warnings

# A warning skips stack frames in these modules. scikit-learn wraps `transform` in the second.
_INTERNAL_MODULES = ("kstarnn.", "sklearn.utils._set_output")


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
    """The data may contain a mistake, or an ambiguous value was read by a guess.

    For example, the data may have duplicate rows, as a join or resampling produces. These are held
    out together during validation. Or a target may be an extreme outlier. Its influence on the
    fitted parameters is limited, but predictions near that row still use it.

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

    In a batch of five or more rows, most values of some column differ from what `fit` saw, as
    happens after a change of unit. Predictions are still made.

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

    For example, the first argument is the ratio, not scikit-learn's `n_neighbors`. Passing an
    integer there gives this warning.

    Examples
    --------
    >>> import warnings, kstarnn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = kstarnn.KStarNeighborsRegressor(5)
    >>> caught[0].category is kstarnn.ParameterWarning
    True
    """


class CoverageWarning(KStarWarning):
    """Prediction intervals or sets are less informative than was requested.

    If there are too few rows for the confidence level, an interval is infinite and a set contains
    every class.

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
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INTERNAL_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)

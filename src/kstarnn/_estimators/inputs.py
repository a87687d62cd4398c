"""Checks of X for the estimators that take it as it is: finite numbers, dense or sparse."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from kstarnn._search.contract import Points

_FLOATS = [np.float64, np.float32]
_INSTEAD = "AutoKStarRegressor and AutoKStarClassifier take"


def check_points(model: Any, X: Any, *, reset: bool) -> Points:
    """Return X as float32 or float64. With `reset`, record its columns on the model."""
    points = None if reset else _already_valid(model, X)
    if points is not None:
        _refuse_non_finite(points, X)
        return points
    try:
        points = check_array(
            X, accept_sparse="csr", dtype=_FLOATS, ensure_all_finite=False, estimator=model
        )
    except ValueError as error:
        if "could not convert string" not in str(error):
            raise
        validate_data(model, X, reset=reset, skip_check_array=True)  # A wrong column comes first.
        raise ValueError(f"X must be numbers: {error}. {_INSTEAD} text as it is.") from error
    points = sparse.csr_array(points) if sparse.issparse(points) else points
    if not hasattr(X, "columns"):
        _refuse_non_finite(points, X)
    validate_data(model, X, reset=reset, skip_check_array=True)
    if hasattr(X, "columns"):  # A wrong name explains the NaN that reindexing leaves.
        _refuse_non_finite(points, X)
    return points


def _already_valid(model: Any, X: Any) -> np.ndarray | None:
    """Recognize the usual input. scikit-learn's checks take longer than predicting one row."""
    names = getattr(model, "feature_names_in_", None)
    if names is not None:
        is_frame = nw.dependencies.is_pandas_dataframe(X) or nw.dependencies.is_polars_dataframe(X)
        if not is_frame or list(X.columns) != names.tolist():
            return None
        X = X.to_numpy()
    if type(X) is not np.ndarray or X.dtype not in _FLOATS or X.ndim != 2:
        return None
    return X if len(X) and X.shape[1] == model.n_features_in_ else None


def _refuse_non_finite(points: Points, X: Any) -> None:
    values = points if isinstance(points, np.ndarray) else points.data
    if values.size == 0 or (np.isfinite(values.min()) and np.isfinite(values.max())):
        return
    at = int(np.argmin(np.isfinite(values)))
    if isinstance(points, np.ndarray):
        row, column = divmod(at, points.shape[1])
    else:
        row, column = int(np.searchsorted(points.indptr, at, "right")) - 1, points.indices[at]
    found = "NaN" if np.isnan(values.flat[at]) else "infinity"
    name = f" ({list(X.columns)[column]!r})" if hasattr(X, "columns") else ""
    raise ValueError(
        f"X contains {found} at row {row}, column {column}{name}, counted from 0. Fill it in or "
        f"drop the row; or {_INSTEAD} missing values as they are."
    )

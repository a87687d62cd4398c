"""Validation of X for the estimators that need finite numbers, either dense or sparse."""

from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from kstarnn._columns.column import Column
from kstarnn._columns.frames.read import is_row
from kstarnn._columns.frames.schema import column_order, row_values
from kstarnn._columns.frames.shift import FEWEST_ROWS, ReferenceDistribution
from kstarnn._columns.identifiers import advice_for_frame, identifier_evidence
from kstarnn._columns.kinds import NUMBER
from kstarnn._columns.messages import quote, some
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._search.contract import Points
from kstarnn._warnings import DataWarning, QueryWarning, warn

_FLOATS = [np.float64, np.float32]
_AUTO_TAKES = "AutoKStarRegressor and AutoKStarClassifier take"
# About this many rows of a batch are checked first, to find the columns that need a full check.
# More rows would miss fewer shifted columns, but would slow down every prediction.
_SCREENING_ROWS = 32


def check_points(model: Any, X: Any, *, reset: bool, allow_nan: bool = False) -> Points:
    """Return X as float32 or float64. With `reset`, record its columns on the model."""
    refuse = partial(_refuse_non_finite, allow_nan=allow_nan or model.metric == "nan_euclidean")
    if not reset and is_row(X):
        X = _row_as_frame(model, X)
    points = None if reset else _already_valid(model, X)
    if points is not None:
        refuse(points, X)
        return points
    if model.metric == "precomputed" and sparse.issparse(X) and X.format in ("bsr", "dia", "dok"):
        raise TypeError(
            f"The sparse format {X.format} is not supported due to its handling of explicit "
            "zeros, which would add or lose neighbours. Build the distances as CSR."
        )
    X = in_training_order(model, _unwrap_sklearn_neighbors(X) if reset else X, reset=reset)
    try:
        points = check_array(
            X, accept_sparse="csr", dtype=_FLOATS, ensure_all_finite=False, estimator=model
        )
    except (TypeError, ValueError) as error:
        if "Complex data" in str(error) or (cell := _first_non_number(X)) is None:
            raise
        # If the columns themselves are wrong, that is the more useful error to raise.
        validate_data(model, X, reset=reset, skip_check_array=True)
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"X must be numbers, but {cell}. {_AUTO_TAKES} text and dates.") from error
    points = sparse.csr_array(points) if sparse.issparse(points) else _restore_missing(points, X)
    if not hasattr(X, "columns"):
        refuse(points, X)
    validate_data(model, X, reset=reset, skip_check_array=True)
    # A frame's names are checked before its values, because reindexing by a wrong name gives NaN.
    if hasattr(X, "columns"):
        refuse(points, X)
        if reset and isinstance(points, np.ndarray) and points.shape[1] > 1:
            _warn_of_identifiers(X.columns, points)
    return points


def _row_as_frame(model: Any, row: Any) -> Any:
    """Return a mapping from names to values as a table of one row, in the order of training."""
    import polars as pl

    names = getattr(model, "feature_names_in_", None)
    values = row_values(model._other_names if names is None else names.tolist(), row)
    if names is None:
        return [values]
    return pl.DataFrame(
        [pl.Series(name, [value]) for name, value in zip(names, values, strict=True)]
    )


def _warn_of_identifiers(names: Any, points: np.ndarray) -> None:
    """Warn of columns that look like identifiers. The paper's method uses every column."""
    first_rows = points[:_SCREENING_ROWS]
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(first_rows, axis=0), axis=0), axis=0)
    are_whole = ~(np.floor(first_rows) < first_rows).any(axis=0)
    for position in np.flatnonzero(are_whole & (n_distinct > 0.8 * len(first_rows))):
        name = names[position.item()]
        if isinstance(name, str) and (evidence := identifier_evidence(name, points[:, position])):
            warn(advice_for_frame(quote(name), evidence), DataWarning)


def in_training_order(model: Any, X: Any, *, reset: bool) -> Any:
    """Return X with its columns in training order, if their names are not strings.

    scikit-learn ignores such names. With `reset`, they are recorded on the model instead.
    """
    names = list(X.columns) if hasattr(X, "iloc") and hasattr(X, "columns") else []
    if reset:
        are_text = not names or isinstance(names[0], str)
        model._other_names = None if are_text else list(map(str, names))
    elif order := column_order(model._other_names, names, partial(warn, category=QueryWarning)):
        return X.iloc[:, order]
    return X


def warn_if_unlike(model: Any, indexed: IndexedRows, queries: Points) -> None:
    """Warn about columns in which most of a batch lies far from the training values."""
    if queries.shape[0] < FEWEST_ROWS or not isinstance(queries, np.ndarray):
        return
    if indexed.metric.name in ("cosine", "precomputed") or (extent := indexed.extent) is None:
        return
    sample = queries[:: 1 + len(queries) // _SCREENING_ROWS]
    outside = ((sample < extent[0]) | (sample > extent[1])).sum(axis=0)
    small = ((np.abs(sample) < indexed.small) & (sample != 0)).sum(axis=0)
    if not len(flagged := np.flatnonzero(np.maximum(3 * outside, 2 * small) > len(sample))):
        return
    training_values = np.vstack([indexed.sample()[:, flagged], extent[:, flagged]])
    names = getattr(model, "feature_names_in_", model._other_names or range(queries.shape[1]))
    columns_by_shift: dict[str, list[str]] = {}
    for at, values in zip(flagged, training_values.T.astype(np.float64), strict=True):
        reference = ReferenceDistribution.of_quantities(Column(NUMBER, values))
        if shift := reference.describe_shift(Column(NUMBER, queries[:, at]), None):
            columns_by_shift.setdefault(shift, []).append(quote(str(names[at])))
    for shift, columns in columns_by_shift.items():
        warn(f"Most values of column {some(columns)} are {shift}.", QueryWarning)


def _restore_missing(points: np.ndarray, X: Any) -> np.ndarray:
    """Put NaN where conversion hid a missing value: masked cells, and NaT (the least int64)."""
    if isinstance(X, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(X), np.nan, points)
    first = X.dtypes.iloc[0] if hasattr(X, "iloc") else getattr(X, "dtype", None)
    if getattr(first, "kind", None) in ("m", "M"):
        return np.where(points == np.iinfo(np.int64).min, np.nan, points)
    return points


def _first_non_number(X: Any) -> str | None:
    """Describe the first value in a table that is not a number, or return None if all are."""
    frame = nw.from_native(X, pass_through=True, eager_only=True)
    columns: list[tuple[Any, Any]]
    if isinstance(frame, nw.DataFrame):
        columns = [(c.name, c.to_list()) for c in frame.iter_columns() if not c.dtype.is_numeric()]
    else:
        cells = np.asarray(X, object)
        columns = list(enumerate(cells.T)) if cells.ndim == 2 and cells.dtype == object else []
    for name, values in columns:
        for row, value in enumerate(values):
            try:
                float(0 if value is None else value)
            except (TypeError, ValueError) as error:
                return f"column {name!r} holds {value!r:.40} at row {row} ({error})"
    return None


def _unwrap_sklearn_neighbors(X: Any) -> Any:
    """Return the points in a fitted tree or neighbour estimator, which scikit-learn takes as X."""
    if type(X).__module__.startswith("sklearn.neighbors."):
        return np.asarray(X.data) if hasattr(X, "data") else getattr(X, "_fit_X", X)
    return X


def _already_valid(model: Any, X: Any) -> np.ndarray | None:
    """Return X as an array if it plainly needs no conversion, and otherwise None.

    This is a fast path, because scikit-learn's validation takes longer than predicting one row.
    """
    names = getattr(model, "feature_names_in_", None)
    if names is not None:
        is_frame = nw.dependencies.is_pandas_dataframe(X) or nw.dependencies.is_polars_dataframe(X)
        if not is_frame or list(X.columns) != names.tolist():
            return None
        X = X.to_numpy()
    if type(X) is not np.ndarray or X.dtype not in _FLOATS or X.ndim != 2:
        return None
    return X if len(X) and X.shape[1] == model.n_features_in_ else None


def _refuse_non_finite(points: Points, X: Any, *, allow_nan: bool) -> None:
    values = points if isinstance(points, np.ndarray) else points.data
    values = np.where(np.isnan(values), 0, values) if allow_nan else values
    if values.size == 0 or (np.isfinite(values.min()) and np.isfinite(values.max())):
        return
    at = int(np.argmin(np.isfinite(values)))
    if isinstance(points, np.ndarray):
        row, column = divmod(at, points.shape[1])
    else:
        row, column = int(np.searchsorted(points.indptr, at, "right")) - 1, points.indices[at]
    problem = "NaN" if np.isnan(values.flat[at]) else "infinity"
    name = f" ({list(X.columns)[column]!r})" if hasattr(X, "columns") else ""
    raise ValueError(
        f"X contains {problem} at row {row}, column {column}{name}, counted from 0. Fill it in or "
        f"drop the row; or {_AUTO_TAKES} missing values as they are."
    )

"""Conversion to and from data frames, in pandas or Polars to match the user's input."""

from importlib.util import find_spec
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from kstarnn._training_set.rows import TrainingSet

Columns = dict[str, Any]


def row_columns(training: TrainingSet, rows: np.ndarray) -> Columns:
    """Return the `row` and `row_label` columns for some training rows. Row -1 has no label."""
    if training.names is None:
        return {"row": rows}
    labels = np.asarray(training.names[rows])
    if (rows < 0).any():
        labels = labels.astype(labels.dtype if labels.dtype.kind in "Mm" else object)
        labels[rows < 0] = None
    return {"row": rows, "row_label": labels}


def library_of(X: Any) -> str:
    """Return the frame library to answer in. For an array it is pandas, if that is installed."""
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.DataFrame) and not frame.implementation.is_pandas_like():
        return "polars"
    try:
        return "pandas" if find_spec("pandas") else "polars"
    except ImportError:
        return "polars"


def cells_of(X: Any) -> np.ndarray:
    """Return a copy of a table as floats if it is all numbers, and otherwise as objects."""
    if sparse.issparse(X):
        return X.toarray().astype(np.float64)
    if not hasattr(X, "iloc") and hasattr(X, "columns"):
        # Converting such a frame straight to an array would turn its dates into numbers.
        X = nw.from_native(X, eager_only=True).rows()
    elif (array := np.asarray(X)).dtype.kind in "biuf":
        return array.astype(np.float64)
    cells = np.array(X, dtype=object)
    return cells.astype(np.float64) if all(isinstance(c, Real) for c in cells.flat) else cells


def to_frame(columns: Columns, library: str) -> Any:
    """Build a frame. A two-dimensional column is split into `target_0`, `target_1` and so on."""
    flat: Columns = {}
    for name, values in columns.items():
        if values.ndim == 1:
            flat[name] = values
        elif values.shape[1] == 1:
            flat[name] = values[:, 0]
        else:
            flat.update({f"{name}_{at}": column for at, column in enumerate(values.T)})
    if library == "pandas":
        import pandas as pd

        return pd.DataFrame(flat)
    import polars as pl

    return pl.DataFrame([_polars_series(name, values) for name, values in flat.items()])


def _polars_series(name: str, values: np.ndarray) -> Any:
    import polars as pl

    if values.dtype != object:
        return pl.Series(name, values)
    cells = values.tolist()
    if len(set(map(type, cells)) - {type(None)}) > 1 or tuple in map(type, cells):
        # A Polars column must have a single type.
        cells = [None if cell is None else str(cell) for cell in cells]
    return pl.Series(name, cells)

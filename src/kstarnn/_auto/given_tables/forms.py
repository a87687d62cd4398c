"""The three forms that a table may have: a pandas frame, a Polars frame, and an array.

A user's model gets every query in the form of its training table, with the columns in that order.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import narwhals.stable.v2 as nw
import numpy as np

from kstarnn._columns.frames.read import as_matrix, is_missing, is_row
from kstarnn._columns.frames.schema import order_by_name


class Form(Protocol):
    def read(self, X: Any) -> Any:
        """Return a copy of X in this form. X has been validated, and may have any form."""

    def take(self, table: Any, rows: np.ndarray) -> Any: ...

    def mix(self, tables: Sequence[Any], rows: np.ndarray) -> Any:
        """Stack the tables. Return one whose cell (i, j) is the stack's cell (rows[i, j], j)."""


def form_of(X: Any) -> Form:
    """A frame of any other library becomes a Polars frame."""
    if nw.dependencies.is_pandas_dataframe(X):
        return _Pandas(X.iloc[:0].copy())
    if isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        return _Polars(frame.to_polars().clear())
    return _Array()


class _Array:
    def read(self, X: Any) -> np.ndarray:
        if nw.dependencies.is_pandas_dataframe(X) or _is_other_frame(X):
            X = nw.from_native(X, eager_only=True).rows()
        return np.array(as_matrix(X))

    def take(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return table[rows]

    def mix(self, tables: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.vstack(tables), rows, axis=0)


class _Pandas:
    def __init__(self, empty: Any) -> None:
        self._empty = empty  # It has the training table's columns and types.

    def read(self, X: Any) -> Any:
        import pandas as pd

        names = list(self._empty.columns)
        if nw.dependencies.is_pandas_dataframe(X):
            return self._with_categories(X.iloc[:, _order(names, list(X.columns))].copy())
        series = [pd.Series(cells) for cells in _cells_by_column(X, names)]
        for position, dtype in enumerate(self._empty.dtypes):
            if not isinstance(dtype, pd.CategoricalDtype):
                series[position] = _cast_without_loss(series[position], dtype)
        return self._from_series(series)

    def take(self, table: Any, rows: np.ndarray) -> Any:
        return table.take(rows)

    def mix(self, tables: Sequence[Any], rows: np.ndarray) -> Any:
        import pandas as pd

        stack = pd.concat(tables, ignore_index=True)
        pairs = zip(stack.items(), rows.T, strict=True)
        return self._from_series(
            [series.take(chosen).reset_index(drop=True) for (_, series), chosen in pairs]
        )

    def _from_series(self, series: Sequence[Any]) -> Any:
        import pandas as pd

        return self._with_categories(pd.DataFrame(dict(enumerate(series))))

    def _with_categories(self, table: Any) -> Any:
        """Give a table the training names and categories. Some models read only their codes."""
        import pandas as pd

        table.columns = self._empty.columns
        for position, dtype in enumerate(self._empty.dtypes):
            if isinstance(dtype, pd.CategoricalDtype):
                cells = table.iloc[:, position].astype(object)
                new = cells[cells.notna() & ~cells.isin(dtype.categories)].unique().tolist()
                levels = dtype.categories.append(pd.Index(new)) if new else dtype.categories
                table.isetitem(position, pd.Categorical(cells, levels, dtype.ordered))
        return table


def _cast_without_loss(series: Any, dtype: Any) -> Any:
    """Give a pandas column a type, unless that changes a value, as 2.5 would change to 2."""
    is_missing = series.isna()
    if isinstance(dtype, np.dtype) and dtype.kind in "biu" and is_missing.any():
        dtype = np.dtype(np.float64)
    with suppress(TypeError, ValueError):
        cast = series.astype(dtype)
        if dtype.kind not in "biu" or (cast[~is_missing] == series[~is_missing]).all():
            return cast
    return series


class _Polars:
    def __init__(self, empty: Any) -> None:
        self._empty = empty

    def read(self, X: Any) -> Any:
        import polars as pl

        names = self._empty.columns
        if _is_other_frame(X):
            frame = nw.from_native(X, eager_only=True).to_polars()
            columns = [frame.to_series(at) for at in _order(names, frame.columns)]
            return pl.DataFrame(dict(zip(names, columns, strict=True)))
        series = []
        for (name, dtype), cells in zip(
            self._empty.schema.items(), _cells_by_column(X, names), strict=True
        ):
            column = pl.Series(
                name, [None if is_missing(cell) else cell for cell in cells], strict=False
            )
            with suppress(pl.exceptions.PolarsError):
                cast = column.cast(dtype)
                if not dtype.is_integer() or (cast == column).all():
                    column = cast
            series.append(column)
        return pl.DataFrame(series)

    def take(self, table: Any, rows: np.ndarray) -> Any:
        return table[rows]

    def mix(self, tables: Sequence[Any], rows: np.ndarray) -> Any:
        import polars as pl

        pairs = zip(pl.concat(tables, how="vertical_relaxed"), rows.T, strict=True)
        return pl.DataFrame([series.gather(chosen) for series, chosen in pairs])


def _is_other_frame(X: Any) -> bool:
    is_frame = isinstance(nw.from_native(X, pass_through=True), nw.DataFrame)
    return is_frame and not nw.dependencies.is_pandas_dataframe(X)


def _order(trained: Sequence[Any], given: Sequence[Any]) -> list[int]:
    """Match columns by name if the names are the same set, and otherwise by position."""
    return order_by_name(list(map(str, trained)), list(map(str, given))) or list(range(len(given)))


def _cells_by_column(X: Any, names: Sequence[Any]) -> list[list[Any]]:
    """Return the columns `names` of a table of any form, or of one row in a dict."""
    if is_row(X):
        given = list(X)
        columns = [[cell] for cell in X.values()]
    elif nw.dependencies.is_pandas_dataframe(X):
        given = list(X.columns)
        columns = [series.tolist() for _, series in X.items()]
    elif _is_other_frame(X):
        by_name = nw.from_native(X, eager_only=True).to_dict(as_series=False)
        given = list(by_name)
        columns = list(by_name.values())
    else:
        return as_matrix(X).T.tolist()
    return [columns[position] for position in _order(names, given)]

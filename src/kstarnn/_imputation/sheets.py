"""The user's array or frame, column by column: where its gaps are, and how to write into them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from kstarnn._columns.frames.read import Frame, as_matrix, is_missing


class Sheet(ABC):
    """`gaps` marks the cells to fill. `names` is None for an array."""

    def __init__(self, columns: Iterable[Any], names: list[Any] | None, marker: Any) -> None:
        self.columns, self.names = list(columns), names
        self._marker = None if is_missing(marker) else marker
        self.gaps = np.column_stack([self._gaps(column) for column in self.columns])

    def reorder(self, order: Sequence[int]) -> None:
        self.columns, self.gaps = [self.columns[at] for at in order], self.gaps[:, order]
        self.names = self.names and [self.names[at] for at in order]

    def cells(self, at: int, rows: np.ndarray) -> list[Any]:
        """Return cells as Python's own values."""
        return self._cells(self.columns[at], rows)

    def example(self, at: int) -> Any:
        """Return the first cell of a column that is no gap, or None."""
        return next(iter(self.cells(at, np.flatnonzero(~self.gaps[:, at])[:1])), None)

    @abstractmethod
    def frame(self, chosen: Sequence[int]) -> Frame:
        """Return some columns, with a missing value in every gap."""

    @abstractmethod
    def written(self, at: int, cells: Sequence[Any] | np.ndarray) -> Any:
        """Return a column with `cells` in its gaps, and its own type if that can hold them."""

    @abstractmethod
    def assemble(self, columns: Sequence[Any], flags: dict[str, np.ndarray]) -> Any:
        """Return a table like the user's, of these columns and then the flags."""

    @abstractmethod
    def _gaps(self, column: Any) -> np.ndarray: ...

    @abstractmethod
    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]: ...


def open_sheet(X: Any, marker: Any) -> Sheet:
    if Frame(X).names is None:  # This also refuses a table that is empty, sparse or lazy.
        return _ArraySheet(X, marker)
    is_pandas = nw.dependencies.is_pandas_dataframe(X)
    return _PandasSheet(X, marker) if is_pandas else _PolarsSheet(X, marker)


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool | np.timedelta64)


class _ArraySheet(Sheet):
    """Numbers come back as floats, as from `KNNImputer`."""

    def __init__(self, X: Any, marker: Any) -> None:
        matrix = as_matrix(X)
        if matrix.dtype.kind in "biuf":
            finite = True if is_number(marker) and not is_missing(marker) else "allow-nan"
            floats = [np.float64, np.float32]
            matrix = check_array(matrix, dtype=floats, ensure_all_finite=finite, input_name="X")
        self._dtype = matrix.dtype
        super().__init__(matrix.T if matrix.dtype.kind == "f" else _objects(matrix).T, None, marker)

    def frame(self, chosen: Sequence[int]) -> Frame:
        matrix = np.column_stack([self.columns[at] for at in chosen])
        return Frame(np.where(self.gaps[:, chosen], np.nan, matrix))

    def written(self, at: int, cells: Sequence[Any] | np.ndarray) -> np.ndarray:
        column = (
            self.columns[at].copy()
            if isinstance(cells, np.ndarray)
            else self.columns[at].astype(object)
        )
        column[self.gaps[:, at]] = cells
        return column

    def assemble(self, columns: Sequence[Any], flags: dict[str, np.ndarray]) -> np.ndarray:
        dtype = self._dtype if self._dtype.kind == "f" else np.float64
        empty = np.empty((len(self.gaps), 0), dtype)
        matrix = np.column_stack([empty, *columns, *(one.astype(dtype) for one in flags.values())])
        if self._dtype.kind in "Mm" and not flags:
            return matrix.astype(self._dtype)
        all_numbers = matrix.dtype == object and all(map(is_number, matrix.flat))
        return matrix.astype(dtype) if all_numbers else matrix

    def _gaps(self, column: np.ndarray) -> np.ndarray:
        if column.dtype != object:
            return column == self._marker if is_number(self._marker) else np.isnan(column)
        return np.fromiter((is_missing(cell) or cell == self._marker for cell in column), bool)

    def _cells(self, column: np.ndarray, rows: np.ndarray) -> list[Any]:
        return column[rows].tolist()


def _objects(matrix: np.ndarray) -> np.ndarray:
    """NumPy would turn times finer than a microsecond into whole numbers."""
    kind = matrix.dtype.kind
    return (matrix.astype(f"{kind}8[us]") if kind in "Mm" else matrix).astype(object)


class _PandasSheet(Sheet):
    def __init__(self, X: Any, marker: Any) -> None:
        self._pandas, self._index = nw.dependencies.get_pandas(), X.index
        super().__init__([series for _, series in X.items()], X.columns.tolist(), marker)

    def frame(self, chosen: Sequence[int]) -> Frame:
        columns = [self.columns[at] for at in chosen]
        if self._marker is not None:
            columns = [self.columns[at].mask(self.gaps[:, at]) for at in chosen]
        return Frame(self.assemble(columns, {}))

    def written(self, at: int, cells: Sequence[Any] | np.ndarray) -> Any:
        column, gaps = self.columns[at], self.gaps[:, at]
        if isinstance(column.dtype, self._pandas.CategoricalDtype):
            known = set(column.cat.categories)
            printed = {str(level): level for level in known}  # A model file stores bins as text.
            cells = [printed.get(cell, cell) for cell in cells]
            column = column.cat.add_categories([x for x in dict.fromkeys(cells) if x not in known])
        elif column.dtype.kind in "iuf" and isinstance(cells, np.ndarray):
            cells = cells.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
        elif gaps.all() and column.dtype.kind in "fO" and isinstance(column.dtype, np.dtype):
            return self._pandas.Series(cells, self._index, name=column.name)
        try:
            values, dtype = column.array.copy(), column.dtype
            values[gaps] = cells
        except (TypeError, ValueError):
            values, dtype = column.to_numpy(object, copy=True), object
            values[gaps] = cells
        return self._pandas.Series(values, self._index, dtype, column.name)

    def assemble(self, columns: Sequence[Any], flags: dict[str, np.ndarray]) -> Any:
        added = self._pandas.DataFrame(flags, self._index, dtype=np.float64)
        return self._pandas.concat([*columns, added] if flags or not columns else columns, axis=1)

    def _gaps(self, column: Any) -> np.ndarray:
        gaps = column.isna().to_numpy()
        if column.dtype.kind == "f":  # Arrow tells NaN from null.
            gaps = np.isnan(column.to_numpy(np.float64, na_value=np.nan))
        if self._marker is None:
            return gaps
        return gaps | (column.astype(object).where(~gaps, None) == self._marker).to_numpy(bool)

    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]:
        cells = column.iloc[rows].tolist()
        return [cell.item() if isinstance(cell, np.number | np.bool_) else cell for cell in cells]


class _PolarsSheet(Sheet):
    """Also any other frame, which goes through Polars."""

    def __init__(self, X: Any, marker: Any) -> None:
        frame = nw.from_native(X, eager_only=True)
        self._is_arrow = frame.implementation.is_pyarrow()
        super().__init__(frame.to_polars().get_columns(), frame.columns, marker)

    def frame(self, chosen: Sequence[int]) -> Frame:
        import polars as pl

        table = pl.DataFrame([self.columns[at] for at in chosen])
        kept = [pl.when(pl.Series(~self.gaps[:, at])) for at in chosen]
        return Frame(table.select(one.then(pl.nth(at)) for at, one in enumerate(kept)))

    def written(self, at: int, cells: Sequence[Any] | np.ndarray) -> Any:
        import polars as pl

        column, gaps = self.columns[at], self.gaps[:, at]
        new = pl.Series(column.name, cells)
        if isinstance(column.dtype, pl.Enum):
            levels = [*column.dtype.categories, *new.cast(pl.String)]
            column = column.cast(pl.String).cast(pl.Enum([*dict.fromkeys(levels)]))
        elif gaps.all() and column.dtype in (pl.Null, pl.Float64, pl.String):
            return new
        spread = new.cast(column.dtype).gather(np.maximum(np.cumsum(gaps) - 1, 0))
        return spread.zip_with(pl.Series(gaps), column)

    def assemble(self, columns: Sequence[Any], flags: dict[str, np.ndarray]) -> Any:
        import polars as pl

        added = [pl.Series(name, flag, pl.Float64) for name, flag in flags.items()]
        table = pl.DataFrame([*columns, *added])
        return table.to_arrow() if self._is_arrow else table

    def _gaps(self, column: Any) -> np.ndarray:
        gaps = (column.fill_nan(None) if column.dtype.is_float() else column).is_null().to_numpy()
        if self._marker is None:
            return gaps
        return gaps | np.fromiter((cell == self._marker for cell in column.to_list()), bool)

    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]:
        return column.gather(rows).to_list()

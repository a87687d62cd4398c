"""One interface to the user's array or frame, for finding missing cells and writing into them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from kstarnn._columns.frames.arrow import to_polars
from kstarnn._columns.frames.read import Frame, as_matrix, is_missing, is_row


class InputTable(ABC):
    """A table as a list of columns of its own library's type.

    `missing` is a (rows, columns) mask of the cells to fill, and `names` is None for an array.
    `marker` is the imputer's `missing_values`.
    """

    def __init__(self, columns: Iterable[Any], names: list[Any] | None, marker: Any) -> None:
        self.columns = list(columns)
        self.names = names
        self._marker = None if is_missing(marker) else marker
        self.missing = np.column_stack([self._find_missing(column) for column in self.columns])

    def reorder(self, order: Sequence[int]) -> None:
        self.columns = [self.columns[position] for position in order]
        self.missing = self.missing[:, order]
        self.names = self.names and [self.names[position] for position in order]

    def cells(self, position: int, rows: np.ndarray) -> list[Any]:
        """Return some cells of a column as built-in Python values."""
        return self._cells(self.columns[position], rows)

    def example(self, position: int) -> Any:
        """Return the first cell of a column that is not missing, or None."""
        return next(
            iter(self.cells(position, np.flatnonzero(~self.missing[:, position])[:1])), None
        )

    @abstractmethod
    def frame(self, positions: Sequence[int]) -> Frame:
        """Return some columns for parsing, with a null in place of each marker."""

    @abstractmethod
    def filled_column(self, position: int, cells: Sequence[Any] | np.ndarray) -> Any:
        """Return a column with `cells` where it was missing. It keeps its type if that fits."""

    @abstractmethod
    def assemble(self, columns: Sequence[Any], indicators: dict[str, np.ndarray]) -> Any:
        """Return a table like the user's, of these columns and then the missing indicators."""

    @abstractmethod
    def _find_missing(self, column: Any) -> np.ndarray: ...

    @abstractmethod
    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]: ...


def open_table(X: Any, marker: Any) -> InputTable:
    if is_row(X):
        raise TypeError("X must be an array or a frame. Put the dict in a frame of one row.")
    if Frame(X).names is None:  # This also refuses a table that is empty, sparse or lazy.
        return _ArrayTable(X, marker)
    is_pandas = nw.dependencies.is_pandas_dataframe(X)
    return _PandasTable(X, marker) if is_pandas else _PolarsTable(X, marker)


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool | np.timedelta64)


class _ArrayTable(InputTable):
    """A NumPy array or nested lists. Numbers come back as floats, as from `KNNImputer`."""

    def __init__(self, X: Any, marker: Any) -> None:
        matrix = as_matrix(X)
        if matrix.dtype.kind in "biuf":
            finite = True if is_number(marker) and not is_missing(marker) else "allow-nan"
            floats = [np.float64, np.float32]
            matrix = check_array(matrix, dtype=floats, ensure_all_finite=finite, input_name="X")
        self._dtype = matrix.dtype
        super().__init__(
            matrix.T if matrix.dtype.kind == "f" else _as_objects(matrix).T, None, marker
        )

    def frame(self, positions: Sequence[int]) -> Frame:
        matrix = np.column_stack([self.columns[position] for position in positions])
        return Frame(np.where(self.missing[:, positions], np.nan, matrix))

    def filled_column(self, position: int, cells: Sequence[Any] | np.ndarray) -> np.ndarray:
        column = (
            self.columns[position].copy()
            if isinstance(cells, np.ndarray)
            else self.columns[position].astype(object)
        )
        column[self.missing[:, position]] = cells
        return column

    def assemble(self, columns: Sequence[Any], indicators: dict[str, np.ndarray]) -> np.ndarray:
        dtype = self._dtype if self._dtype.kind == "f" else np.float64
        empty = np.empty((len(self.missing), 0), dtype)
        matrix = np.column_stack(
            [empty, *columns, *(mask.astype(dtype) for mask in indicators.values())]
        )
        if self._dtype.kind in "Mm" and not indicators:
            return matrix.astype(self._dtype)
        all_numbers = matrix.dtype == object and all(map(is_number, matrix.flat))
        return matrix.astype(dtype) if all_numbers else matrix

    def _find_missing(self, column: np.ndarray) -> np.ndarray:
        if column.dtype != object:
            return column == self._marker if is_number(self._marker) else np.isnan(column)
        return np.fromiter((is_missing(cell) or cell == self._marker for cell in column), bool)

    def _cells(self, column: np.ndarray, rows: np.ndarray) -> list[Any]:
        return column[rows].tolist()


def _as_objects(matrix: np.ndarray) -> np.ndarray:
    """Convert to objects. Times go to microseconds first, as NumPy turns finer ones to integers."""
    kind = matrix.dtype.kind
    return (matrix.astype(f"{kind}8[us]") if kind in "Mm" else matrix).astype(object)


class _PandasTable(InputTable):
    def __init__(self, X: Any, marker: Any) -> None:
        self._pandas = nw.dependencies.get_pandas()
        self._index = X.index
        super().__init__([series for _, series in X.items()], X.columns.tolist(), marker)

    def frame(self, positions: Sequence[int]) -> Frame:
        columns = [self.columns[position] for position in positions]
        if self._marker is not None:
            columns = [
                self.columns[position].mask(self.missing[:, position]) for position in positions
            ]
        return Frame(self.assemble(columns, {}))

    def filled_column(self, position: int, cells: Sequence[Any] | np.ndarray) -> Any:
        column = self.columns[position]
        missing = self.missing[:, position]
        if isinstance(column.dtype, self._pandas.SparseDtype):
            # A sparse array cannot be assigned to.
            dense = self._filled(column.sparse.to_dense(), missing, cells)
            return dense.astype(self._pandas.SparseDtype(dense.dtype, column.dtype.fill_value))
        return self._filled(column, missing, cells)

    def _filled(self, column: Any, missing: np.ndarray, cells: Sequence[Any] | np.ndarray) -> Any:
        if isinstance(column.dtype, self._pandas.CategoricalDtype):
            known = set(column.cat.categories)
            # A model file stores levels such as the intervals of `pandas.cut` as text.
            levels_by_text = {str(level): level for level in known}
            cells = [levels_by_text.get(cell, cell) for cell in cells]
            column = column.cat.add_categories([x for x in dict.fromkeys(cells) if x not in known])
        elif column.dtype.kind in "iuf" and isinstance(cells, np.ndarray):
            cells = cells.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
        elif missing.all() and column.dtype.kind in "fO" and isinstance(column.dtype, np.dtype):
            return self._pandas.Series(cells, self._index, name=column.name)
        try:
            values = column.array.copy()
            dtype = column.dtype
            values[missing] = cells
        except (TypeError, ValueError):
            values = column.to_numpy(object, copy=True)
            dtype = object
            values[missing] = cells
        return self._pandas.Series(values, self._index, dtype, column.name)

    def assemble(self, columns: Sequence[Any], indicators: dict[str, np.ndarray]) -> Any:
        added = self._pandas.DataFrame(indicators, self._index, dtype=np.float64)
        return self._pandas.concat(
            [*columns, added] if indicators or not columns else columns, axis=1
        )

    def _find_missing(self, column: Any) -> np.ndarray:
        missing = column.isna().to_numpy()
        if column.dtype.kind == "f":  # In an Arrow column, `isna` does not count NaN.
            missing = np.isnan(column.to_numpy(np.float64, na_value=np.nan))
        if self._marker is None:
            return missing
        return missing | (column.astype(object).where(~missing, None) == self._marker).to_numpy(
            bool
        )

    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]:
        cells = column.iloc[rows].tolist()
        return [cell.item() if isinstance(cell, np.number | np.bool_) else cell for cell in cells]


class _PolarsTable(InputTable):
    """A Polars frame, or any other kind of frame after conversion to Polars."""

    def __init__(self, X: Any, marker: Any) -> None:
        frame = nw.from_native(X, eager_only=True)
        self._is_arrow = frame.implementation.is_pyarrow()
        converted, self._zones = to_polars(frame)
        super().__init__(converted.get_columns(), frame.columns, marker)

    def frame(self, positions: Sequence[int]) -> Frame:
        import polars as pl

        table = pl.DataFrame([self.columns[position] for position in positions])
        when_observed = [pl.when(pl.Series(~self.missing[:, position])) for position in positions]
        return Frame(
            table.select(when.then(pl.nth(index)) for index, when in enumerate(when_observed))
        )

    def filled_column(self, position: int, cells: Sequence[Any] | np.ndarray) -> Any:
        import polars as pl

        column = self.columns[position]
        missing = self.missing[:, position]
        new = pl.Series(column.name, cells)
        if isinstance(column.dtype, pl.Enum):
            levels = [*column.dtype.categories, *new.cast(pl.String)]
            column = column.cast(pl.String).cast(pl.Enum([*dict.fromkeys(levels)]))
        elif missing.all() and column.dtype in (pl.Null, pl.Float64, pl.String):
            return new
        # Line each new cell up with the missing cell that it replaces.
        aligned = new.cast(column.dtype).gather(np.maximum(np.cumsum(missing) - 1, 0))
        return aligned.zip_with(pl.Series(missing), column)

    def assemble(self, columns: Sequence[Any], indicators: dict[str, np.ndarray]) -> Any:
        import polars as pl

        added = [pl.Series(name, mask, pl.Float64) for name, mask in indicators.items()]
        table = pl.DataFrame([*columns, *added])
        if not self._is_arrow:
            return table
        arrow = nw.from_native(table.to_arrow())
        for name in self._zones.keys() & table.columns:
            arrow = arrow.with_columns(nw.col(name).dt.convert_time_zone(self._zones[name]))
        return arrow.to_native()

    def _find_missing(self, column: Any) -> np.ndarray:
        missing = (
            (column.fill_nan(None) if column.dtype.is_float() else column).is_null().to_numpy()
        )
        if self._marker is None:
            return missing
        return missing | np.fromiter((cell == self._marker for cell in column.to_list()), bool)

    def _cells(self, column: Any, rows: np.ndarray) -> list[Any]:
        return column.gather(rows).to_list()

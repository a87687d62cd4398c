"""Convert any array or data frame to plain columns, whose kinds follow their dtypes."""

import unicodedata
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from kstarnn._columns.column import Column
from kstarnn._columns.frames.arrow import to_polars
from kstarnn._columns.kinds import CATEGORY, DATE, NUMBER, TIME_OF_DAY
from kstarnn._columns.zones import zone_of

_NUMBERS = (Real, Decimal, np.bool_, type(None))
# Up to this many rows, plain Python finds the distinct values faster than pandas or Polars, whose
# calls have a fixed overhead.
_FEW_ROWS = 200
_EPOCH = np.datetime64(0, "us")
_SECOND = np.timedelta64(1, "s")


class Frame:
    """A table whose columns are read on request. `names` is None for an array.

    A mapping from names to values is a table of one row.
    """

    def __init__(self, X: Any) -> None:
        self.names: list[Any] | None = None
        self._read: Callable[[Any, bool], Column]
        self._columns: list[Any]
        self._zones: dict[str, str] = {}
        self._pandas_frame = None
        if is_row(X):
            self.names = list(X)
            self._columns = [np.fromiter([cell], object) for cell in X.values()]
            self._read = _from_array
        elif nw.dependencies.is_pandas_dataframe(X):
            self._pandas_frame = X
            self.names = X.columns.tolist()
            self._read = _from_pandas
            # In a short, wide table, extracting each Series costs more than reading it, so an
            # all-numeric frame is converted in one step.
            if X.shape[1] > 8 and all(_is_plain_number(dtype) for dtype in set(X.dtypes)):
                self._columns = list(X.to_numpy(np.float64).T)
                self._read = _from_array
            else:
                self._columns = [series for _, series in X.items()]
        elif nw.dependencies.is_polars_dataframe(X):
            self.names = X.columns
            self._columns = X.get_columns()
            self._read = _from_polars
        elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
            self.names = frame.columns
            self._read = _from_polars
            converted, self._zones = to_polars(frame)
            self._columns = converted.get_columns()
        elif isinstance(frame, nw.LazyFrame):
            raise TypeError("X is a lazy frame. Collect or compute it first.")
        else:
            self._columns = list(as_matrix(X).T)
            self._read = _from_array
        if not self._columns or not len(self._columns[0]):
            shape = (1, 0) if is_row(X) else X.shape
            raise ValueError(f"X has shape {shape}, but needs at least one row and one column.")
        self.width = len(self._columns)

    def name(self, position: int) -> str:
        return str(self.names[position] if self.names else position)

    def declares_categories(self, position: int) -> bool:
        return _is_categorical(self._columns[position].dtype)

    def declares_floats(self, position: int) -> bool:
        """Return whether a column has a float type that its user must have chosen.

        NumPy's floats do not count, since pandas gives them to any integers that have a gap.
        """
        dtype = self._columns[position].dtype
        if isinstance(dtype, np.dtype):
            return False
        return bool(dtype.kind == "f" if hasattr(dtype, "kind") else dtype.is_float())

    def exact_labels(self, position: int) -> Column | None:
        """Read a column of integers as labels, with every digit. Return None if it has floats."""
        cells = self._typed_cells(position)
        codes, distinct = _factorize(
            cells.to_list() if hasattr(cells, "to_list") else cells.tolist()
        )
        are_exact = all(
            isinstance(cell, Integral | Decimal) or is_missing(cell) for cell in distinct
        )
        return _labeled(codes, distinct) if are_exact else None

    def _typed_cells(self, position: int) -> Any:
        """Return a column with the type that the user gave it."""
        if self._pandas_frame is not None and self._read is _from_array:
            return self._pandas_frame.iloc[:, position]
        return self._columns[position]

    def column(self, position: int, *, as_labels: bool = False) -> Column:
        """Read a column. With `as_labels`, times of day and periods are kept as they print."""
        try:
            column = self._read(self._columns[position], as_labels)
        except _UnsupportedCellType as error:
            raise TypeError(
                "Each cell of the X argument must be a string, a real number, a boolean or a "
                f"date, but column {self.name(position)!r} holds a {error}. Drop that column, "
                "or split it into several."
            ) from None
        zone = self._zones and self._zones.get(self.name(position))
        return column._replace(zone=zone) if zone else column


class _UnsupportedCellType(Exception):
    """Raised with the name of the type of a cell that cannot be read."""


def is_row(X: Any) -> bool:
    """Return whether X is one row, given as a mapping from the columns' names to values."""
    # SciPy's dictionary of keys is a mapping too.
    return isinstance(X, Mapping) and not hasattr(X, "shape")


def as_matrix(X: Any) -> np.ndarray:
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        return X
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # NumPy would turn the numbers of mixed rows into text.
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _is_categorical(dtype: Any) -> bool:
    return type(dtype).__name__ in ("CategoricalDtype", "Categorical", "Enum")


def _from_pandas(series: Any, as_labels: bool) -> Column:
    dtype = series.dtype
    cells = series.array
    if isinstance(dtype, np.dtype):
        return _from_array(np.asarray(cells), as_labels)
    if hasattr(cells, "to_dense"):
        return _from_array(cells.to_dense(), as_labels)
    if dtype.kind in "biuf":
        return Column(NUMBER, series.astype("Float64").to_numpy(np.float64, na_value=np.nan))
    if getattr(dtype, "tz", None):
        utc = _from_array(series.to_numpy("datetime64[us]"), as_labels)
        return utc._replace(zone=zone_of(cells[np.isnan(utc.values).argmin()]))
    if dtype.kind in "Mm" and hasattr(dtype, "pyarrow_dtype"):
        import pyarrow as pa

        converted, zones = to_polars(nw.from_native(pa.table({"times": cells}), eager_only=True))
        column = _from_polars(converted.to_series(), as_labels)
        return column._replace(zone=zones.get("times", column.zone))
    if type(dtype).__name__ == "PeriodDtype" and not as_labels:
        return _from_array(np.asarray(cells.to_timestamp()), as_labels)
    try:
        codes, distinct = (
            _factorize(cells.tolist()) if len(cells) <= _FEW_ROWS else cells.factorize()
        )
    except (TypeError, NotImplementedError):
        raise _UnsupportedCellType(dtype) from None
    distinct = np.asarray(distinct, object).tolist() if hasattr(distinct, "dtype") else distinct
    holds_labels = _is_categorical(dtype) or dtype.type is str
    return _labeled(codes, distinct) if holds_labels else _from_distinct(codes, distinct, as_labels)


def _from_polars(series: Any, as_labels: bool) -> Column:
    import polars as pl

    dtype = series.dtype
    if dtype.is_numeric() or dtype == pl.Boolean:
        return Column(NUMBER, series.cast(pl.Float64).to_numpy())
    if dtype == pl.Time and not as_labels:
        return Column(TIME_OF_DAY, series.to_physical().to_numpy() / 1e9)
    if dtype.is_temporal() and dtype != pl.Time:
        zone = getattr(dtype, "time_zone", None) or ""
        return _from_array(series.to_numpy(), as_labels)._replace(zone=zone)
    if dtype != pl.String and not _is_categorical(dtype):
        return _from_objects(series.to_list(), as_labels)
    if len(series) <= _FEW_ROWS:
        return _labeled(*_factorize(series.to_list()))
    series = series.cast(pl.String)
    labels = series.drop_nulls().unique(maintain_order=True)
    codes = series.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(-1)
    return Column(CATEGORY, codes.to_numpy(), labels.to_list())


def _from_array(values: np.ndarray, as_labels: bool) -> Column:
    if values.dtype.kind in "biuf":
        return Column(NUMBER, values.astype(np.float64, copy=False))
    if values.dtype.kind == "M":
        return Column(DATE, (values.astype("datetime64[us]") - _EPOCH) / _SECOND)
    if values.dtype.kind == "m":
        return Column(NUMBER, values / _SECOND)
    return _from_objects(values.tolist(), as_labels)


def _from_objects(cells: list[Any], as_labels: bool) -> Column:
    types = set(map(type, cells))
    if all(
        issubclass(cell_type, _NUMBERS) and cell_type is not np.timedelta64 for cell_type in types
    ):
        return Column(NUMBER, np.array(cells, object).astype(np.float64))
    for cell_type in types:
        if cell_type.__hash__ is None or issubclass(cell_type, complex):
            raise _UnsupportedCellType(cell_type.__name__)
    return _from_distinct(*_factorize(cells), as_labels)


def _factorize(cells: list[Any]) -> tuple[np.ndarray, list[Any]]:
    distinct = list(dict.fromkeys(cells))
    code_of = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells)), distinct


def _from_distinct(codes: np.ndarray, distinct: list[Any], as_labels: bool) -> Column:
    """Build a column from factorized cells: quantities if all are of one kind, or else labels."""
    if str in set(map(type, distinct)):
        return _labeled(codes, distinct)
    quantities = [_quantity(cell, as_labels) for cell in distinct]
    kinds = {kind for kind, _ in quantities if kind}
    if len(kinds) > 1 or CATEGORY in kinds:
        return _labeled(codes, distinct)
    moments = (cell for cell in distinct if isinstance(cell, datetime) and not is_missing(cell))
    zone = next(map(zone_of, moments), "")
    values = np.array([*(value for _, value in quantities), np.nan])[codes]
    return Column(next(iter(kinds), NUMBER), values, zone=zone)


def _quantity(cell: Any, as_labels: bool) -> tuple[str | None, float]:
    """Return a cell's kind, which is None if it is missing, and its value."""
    if is_missing(cell):
        return None, np.nan
    if isinstance(cell, timedelta | np.timedelta64):
        return NUMBER, float(np.timedelta64(cell) / _SECOND)
    if isinstance(cell, _NUMBERS):
        return NUMBER, float(cell)  # type: ignore[arg-type]
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        return DATE, (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    if isinstance(cell, time) and not as_labels:
        return (
            TIME_OF_DAY,
            3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6,
        )
    if type(cell).__name__ == "Period" and not as_labels:
        return DATE, cell.start_time.timestamp()
    return CATEGORY, np.nan


def is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating | Decimal):
        return bool(cell != cell)
    return type(cell).__name__ in ("NoneType", "NAType", "NaTType")  # without importing pandas


def _labeled(codes: np.ndarray, distinct: list[Any]) -> Column:
    if set(map(type, distinct)) == {str}:
        return Column(CATEGORY, codes, distinct)
    labels = [cell if type(cell) is str else _label(cell) for cell in distinct]
    code_of: dict[str, int] = {}
    new_codes = [
        -1 if label is None else code_of.setdefault(label, len(code_of)) for label in labels
    ]
    return Column(CATEGORY, np.array([*new_codes, -1])[codes], list(code_of))


def as_categories(column: Column) -> Column:
    """Return a column of quantities as categories."""
    distinct, codes = np.unique(column.values, return_inverse=True)
    return _labeled(codes, distinct.tolist())


def composed(column: Column) -> Column:
    """Give labels Unicode's normal form C, in which an accented letter is one character."""
    if unicodedata.is_normalized("NFC", "\0".join(column.labels)):
        return column
    code_of: dict[str, int] = {}
    labels = (unicodedata.normalize("NFC", label) for label in column.labels)
    new_codes = [code_of.setdefault(label, len(code_of)) for label in labels]
    return Column(column.kind, np.array([*new_codes, -1])[column.values], list(code_of))


def _label(cell: Any) -> str | None:
    """Return a cell's label, or None if it is missing.

    3 and 3.0 get the same label, because one missing value turns a column of integers into floats.
    """
    if is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell))
    return str(cell)

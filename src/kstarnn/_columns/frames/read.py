"""From any array or frame to plain columns, each of the kind that its type declares."""

from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import CATEGORY, DATE, NUMBER, TIME_OF_DAY
from kstarnn._columns.zones import zone_of

_NUMBERS = (Real, Decimal, np.bool_, type(None))
# In up to so many rows, Python finds the distinct values sooner than a library can start to.
_FEW_ROWS = 200
_EPOCH, _SECOND = np.datetime64(0, "us"), np.timedelta64(1, "s")


class Frame:
    """A table whose columns are read on request. `names` is None for an array."""

    def __init__(self, X: Any) -> None:
        self.names: list[Any] | None = None
        self._read: Callable[[Any, bool], Column]
        if nw.dependencies.is_pandas_dataframe(X):
            self.names, self._read = X.columns.tolist(), _from_pandas
            # Taking a column costs more than reading it, when the table is short and wide.
            if X.shape[1] > 8 and all(_is_plain_number(dtype) for dtype in set(X.dtypes)):
                self._parts, self._read = list(X.to_numpy(np.float64).T), _from_array
            else:
                self._parts = [series for _, series in X.items()]
        elif nw.dependencies.is_polars_dataframe(X):
            self.names, self._parts, self._read = X.columns, X.get_columns(), _from_polars
        elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
            self.names, self._read = frame.columns, _from_polars
            self._parts = frame.to_polars().get_columns()
        elif isinstance(frame, nw.LazyFrame):
            raise TypeError("X is a lazy frame. Collect or compute it first.")
        else:
            self._parts, self._read = list(as_matrix(X).T), _from_array
        if not self._parts or not len(self._parts[0]):
            raise ValueError(f"X has shape {X.shape}, but needs at least one row and one column.")
        self.width = len(self._parts)

    def name(self, at: int) -> str:
        return str(self.names[at] if self.names else at)

    def declares_categories(self, at: int) -> bool:
        return _is_categorical(self._parts[at].dtype)

    def column(self, at: int, *, as_labels: bool = False) -> Column:
        """Read a column. With `as_labels`, times of day and periods are kept as they print."""
        try:
            return self._read(self._parts[at], as_labels)
        except _NotACell as error:
            raise TypeError(
                "Each cell of the X argument must be a string, a real number, a boolean or a "
                f"date, but column {self.name(at)!r} holds a {error}. Drop that column, or split "
                "it into several."
            ) from None


class _NotACell(Exception):
    """Carries the name of a type that no cell may have."""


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
    dtype, cells = series.dtype, series.array
    if isinstance(dtype, np.dtype):
        return _from_array(np.asarray(cells), as_labels)
    if dtype.kind in "biuf":
        return Column(NUMBER, series.astype("Float64").to_numpy(np.float64, na_value=np.nan))
    if getattr(dtype, "tz", None):
        utc = _from_array(series.to_numpy("datetime64[us]"), as_labels)
        return utc._replace(zone=zone_of(cells[np.isnan(utc.values).argmin()]))
    if dtype.kind in "Mm" and hasattr(dtype, "pyarrow_dtype"):
        return _from_polars(nw.from_native(series, series_only=True).to_polars(), as_labels)
    if type(dtype).__name__ == "PeriodDtype" and not as_labels:
        return _from_array(np.asarray(cells.to_timestamp()), as_labels)
    try:
        codes, distinct = (
            _factorize(cells.tolist()) if len(cells) <= _FEW_ROWS else cells.factorize()
        )
    except (TypeError, NotImplementedError):
        raise _NotACell(dtype) from None
    distinct = np.asarray(distinct, object).tolist() if hasattr(distinct, "dtype") else distinct
    is_words = _is_categorical(dtype) or dtype.type is str
    return _labeled(codes, distinct) if is_words else _from_distinct(codes, distinct, as_labels)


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
    if all(issubclass(one, _NUMBERS) and one is not np.timedelta64 for one in types):
        return Column(NUMBER, np.array(cells, object).astype(np.float64))
    for one in types:
        if one.__hash__ is None or issubclass(one, complex):
            raise _NotACell(one.__name__)
    return _from_distinct(*_factorize(cells), as_labels)


def _factorize(cells: list[Any]) -> tuple[np.ndarray, list[Any]]:
    distinct = list(dict.fromkeys(cells))
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)), distinct


def _from_distinct(codes: np.ndarray, distinct: list[Any], as_labels: bool) -> Column:
    if str in set(map(type, distinct)):
        return _labeled(codes, distinct)
    found = [_quantity(cell, as_labels) for cell in distinct]
    kinds = {kind for kind, _ in found if kind}
    if len(kinds) > 1 or CATEGORY in kinds:
        return _labeled(codes, distinct)
    moments = (cell for cell in distinct if isinstance(cell, datetime) and not is_missing(cell))
    zone = next(map(zone_of, moments), "")
    values = np.array([*(value for _, value in found), np.nan])[codes]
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
    places: dict[str, int] = {}
    found = [-1 if x is None else places.setdefault(x, len(places)) for x in labels]
    return Column(CATEGORY, np.array([*found, -1])[codes], list(places))


def as_categories(column: Column) -> Column:
    """Return a column of quantities as categories."""
    distinct, codes = np.unique(column.values, return_inverse=True)
    return _labeled(codes, distinct.tolist())


def _label(cell: Any) -> str | None:
    """Spell 3 and 3.0 alike: one missing value turns a column of codes into floats."""
    if is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell))
    return str(cell)

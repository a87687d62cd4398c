"""From any array or frame to plain columns of numbers, times or text."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils import check_array

from kstarnn._columns.kinds import CATEGORY, DATE, NUMBER

_NUMBERS = (Real, Decimal, np.bool_)
_NOUNS = {NUMBER: "numbers", DATE: "times"}


class Column(NamedTuple):
    """One input column. Times are seconds since 1970, in UTC where they have a zone."""

    kind: str
    values: np.ndarray  # float64 with NaN for missing; for text, objects with None


def read_columns(X: Any) -> list[Column]:
    """Split a table into columns, each with the kind that its type declares."""
    if nw.dependencies.is_pandas_like_dataframe(X):
        # Column by column, since Narwhals refuses a frame with repeated names.
        series = [nw.from_native(X.iloc[:, j], series_only=True) for j in range(X.shape[1])]
    elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        series = list(frame.iter_columns())
    elif isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Collect or compute it first.")
    else:
        return [_from_array(values) for values in _as_matrix(X).T]
    if not series or not len(series[0]):
        raise ValueError(f"X has shape {X.shape}, but needs at least one row and one column.")
    return [_from_series(one) for one in series]


def as_text(column: Column) -> np.ndarray:
    """Return the column's values as category labels."""
    if column.kind == CATEGORY:
        return column.values
    return _objects(None if value != value else _label(value) for value in column.values.tolist())


def as_numbers(column: Column, kind: str, name: str) -> np.ndarray:
    """Return a column that training read as `kind`, numbers or times, whatever its type now."""
    values = column.values
    if column.kind == CATEGORY:
        values = np.array([_parse(cell, kind, name, row) for row, cell in enumerate(values)])
    elif column.kind != kind and not np.isnan(values).all():
        raise ValueError(
            f"Column {name} held {_NOUNS[kind]} in training, but holds {_NOUNS[column.kind]} "
            "here. Give it the type that it had in training."
        )
    if np.isinf(values).any():
        raise ValueError(
            f"Column {name} is infinite at row {np.isinf(values).argmax()}. "
            "Replace infinity with a finite number, or with NaN for a missing value."
        )
    return values


def _as_matrix(X: Any) -> np.ndarray:
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # NumPy would turn the numbers of mixed rows into text.
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _from_series(series: nw.Series) -> Column:
    dtype = series.dtype
    if dtype in (nw.Datetime, nw.Date, nw.Duration):
        if getattr(dtype, "time_zone", None):
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _from_array(series.to_numpy())
    if dtype.is_numeric() and dtype != nw.Decimal:
        return Column(NUMBER, series.cast(nw.Float64).to_numpy().astype(np.float64, copy=False))
    cells = _objects(series.to_list())
    cells[series.is_null().to_numpy()] = None
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        return _text(cells)
    return _from_objects(cells)


def _from_array(values: np.ndarray) -> Column:
    if values.dtype.kind == "M":
        since = values.astype("datetime64[us]") - np.datetime64(0, "us")
        return Column(DATE, since / np.timedelta64(1, "s"))
    if values.dtype.kind == "m":
        return Column(NUMBER, values / np.timedelta64(1, "s"))
    if values.dtype.kind in "biuf":
        return Column(NUMBER, values.astype(np.float64, copy=False))
    return _from_objects(values.astype(object))


def _from_objects(cells: np.ndarray) -> Column:
    cells = _objects(None if _is_missing(cell) else cell for cell in cells)
    types = set(map(type, cells)) - {type(None)}
    if all(issubclass(one, _NUMBERS) for one in types):
        return Column(NUMBER, cells.astype(np.float64))
    for kind, family in ((DATE, date), (NUMBER, timedelta)):
        if all(issubclass(one, family) for one in types):
            return Column(kind, np.array([_seconds(cell) for cell in cells]))
    for one in types:
        if issubclass(one, dict | list | set | np.ndarray | complex):
            raise TypeError(
                "Each cell of the X argument must be a string, a real number, a boolean or a "
                f"date, but X holds a {one.__name__}. Drop that column, or split it into several."
            )
    return _text(cells)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating | Decimal):
        return bool(cell != cell)
    return type(cell).__name__ in ("NAType", "NaTType")  # pandas' own, without importing it


def _text(cells: np.ndarray) -> Column:
    return Column(CATEGORY, _objects(None if cell is None else _label(cell) for cell in cells))


def _label(cell: Any) -> str:
    """Spell 3 and 3.0 alike: one missing value turns a column of codes into floats."""
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell))
    return str(cell)


def _seconds(cell: date | timedelta | None) -> float:
    if cell is None:
        return np.nan
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse(cell: str | None, kind: str, name: str, row: int) -> float:
    if cell is None:
        return np.nan
    try:
        return float(cell) if kind == NUMBER else _seconds(datetime.fromisoformat(cell))
    except ValueError:
        raise ValueError(
            f"Column {name} held {_NOUNS[kind]} in training, but row {row} holds the text "
            f"{cell!r}. Correct that cell, or make it a missing value."
        ) from None


def _objects(cells: Iterable[Any]) -> np.ndarray:
    return np.fromiter(cells, dtype=object)

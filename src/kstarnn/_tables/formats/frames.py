"""A data frame in memory, as a table. Its lines are its rows, counted from 1."""

from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from kstarnn._tables.layout import name_columns
from kstarnn._tables.table import Batch, Table, TableError, check_width


def as_polars(frame: Any) -> pl.DataFrame:
    """Convert any library's data frame to Polars.

    Polars' built-in conversion is not used, because it needs PyArrow for text columns.
    """
    if isinstance(frame, pl.DataFrame):
        return frame
    if nw.dependencies.is_pandas_like_dataframe(frame):
        # Column by column, since Narwhals refuses a frame with repeated names.
        columns = [nw.from_native(cells, series_only=True) for _, cells in frame.items()]
    elif isinstance(other := nw.from_native(frame, pass_through=True), nw.DataFrame):
        columns = list(other.iter_columns())
    else:
        raise TypeError(
            f"A table is a file's path or a data frame in memory, not a {type(frame).__name__}."
        )
    names, _ = name_columns([str(cells.name) for cells in columns], list(range(len(columns))))
    return pl.DataFrame(dict(zip(names, map(_series, columns), strict=True)))


def frame_table(frame: pl.DataFrame) -> Table:
    if not frame.width:
        raise TableError("The table has no columns.")
    check_width(frame.width)
    categorical = [
        name for name, dtype in frame.schema.items() if dtype in (pl.Categorical, pl.Enum)
    ]
    batch = Batch(pl.int_range(1, len(frame) + 1, eager=True), frame)
    return Table(frame.columns, iter([batch]), declared=dict.fromkeys(categorical, "category"))


def _series(cells: nw.Series[Any]) -> pl.Series:
    if zone := getattr(cells.dtype, "time_zone", None):
        cells = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    values: Any = cells.to_numpy()
    if values.dtype.kind in "mM":
        times = pl.Series(values.astype(f"{values.dtype.kind}8[us]"))
        return times.dt.replace_time_zone("UTC") if zone else times
    if cells.dtype.is_integer() and values.dtype.kind == "f":
        # Beside a gap, NumPy has made floats of the integers, which loses the digits of long ones.
        dtype = pl.UInt64 if cells.dtype == nw.UInt64 else pl.Int64
        pairs = zip(cells.to_list(), cells.is_null().to_list(), strict=True)
        return pl.Series([None if is_blank else cell for cell, is_blank in pairs], dtype=dtype)
    if values.dtype.kind in "biuf" and cells.dtype != nw.Categorical:
        return pl.Series(values, nan_to_null=True)
    # Cells of any other type are read as their text would be in a file.
    if cells.dtype == nw.Categorical:
        values = cells.to_list()  # An array would turn integer levels into floats beside a gap.
    blanks = cells.is_null().to_numpy()
    text = [None if blank else str(cell) for cell, blank in zip(values, blanks, strict=True)]
    return pl.Series(text, dtype=pl.Categorical if cells.dtype == nw.Categorical else pl.String)

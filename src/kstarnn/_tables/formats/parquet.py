"""Parquet files, a slice at a time."""

import base64
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import narwhals.stable.v2 as nw
import polars as pl

from kstarnn._columns.frames.arrow import to_polars
from kstarnn._columns.messages import TableError
from kstarnn._tables.layout import name_columns
from kstarnn._tables.table import Batch, Table, check_width

_BATCH_CELLS = 1_000_000
_FIXED_OFFSET = re.compile(rb"\x06\0\0\0[-+]\d\d:\d\d\0")  # A string in Arrow's binary schema.


def read_parquet(source: Path | bytes) -> Table:
    with _reporting_corruption():
        scan = _scan(source)
        schema = scan.collect_schema()
        n_rows = scan.select(pl.len()).collect().item()
    check_width(len(schema))
    names, _ = name_columns(schema.names(), list(range(len(schema))))
    categorical = [dtype in (pl.Categorical, pl.Enum) for dtype in schema.dtypes()]
    declared = {
        name: "category"
        for name, is_categorical in zip(names, categorical, strict=True)
        if is_categorical
    }
    return Table(names, _batches(scan, names, n_rows), declared=declared)


def _scan(source: Path | bytes) -> pl.LazyFrame:
    """Open the file. Polars lacks time zones such as +05:30, so PyArrow reads a file with one."""
    opened = io.BytesIO(source) if isinstance(source, bytes) else source.absolute()
    with nullcontext(opened) if isinstance(opened, io.BytesIO) else opened.open("rb") as stream:
        arrow_schema = pl.read_parquet_metadata(stream).get("ARROW:schema", "")
        stream.seek(0)
        offsets = _FIXED_OFFSET.findall(base64.b64decode(arrow_schema))
        # Polars has a name for each offset of whole hours.
        if any(not offset.endswith(b":00\0") for offset in offsets):
            return _read_with_pyarrow(stream).lazy()
    return pl.scan_parquet(opened, glob=False, hive_partitioning=False)


def _read_with_pyarrow(stream: IO[bytes]) -> pl.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise TableError(
            "The file has times with a zone such as +05:30, which only PyArrow reads. Install "
            "pyarrow, or save the times in UTC."
        ) from None
    frame, _ = to_polars(nw.from_native(parquet.read_table(stream), eager_only=True))
    return frame


def _batches(scan: pl.LazyFrame, names: list[str], n_rows: int) -> Iterator[Batch]:
    size = max(1, _BATCH_CELLS // max(1, len(names)))
    for start in range(0, max(n_rows, 1), size):
        with _reporting_corruption():
            cells = scan.slice(start, size).collect()
        cells.columns = names
        yield Batch(pl.int_range(start + 1, start + len(cells) + 1, eager=True), cells)


@contextmanager
def _reporting_corruption() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise TableError("The Parquet file is cut off or damaged. Get a new copy.") from error

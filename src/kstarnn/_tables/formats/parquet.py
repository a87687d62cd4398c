"""Parquet files, a slice at a time."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from kstarnn._columns.messages import TableError
from kstarnn._tables.layout import name_columns
from kstarnn._tables.table import Batch, Table, check_width

_BATCH_CELLS = 1_000_000


def read_parquet(source: Path | bytes) -> Table:
    with _reporting_corruption():
        scan = pl.scan_parquet(
            io.BytesIO(source) if isinstance(source, bytes) else source.absolute(),
            glob=False,
            hive_partitioning=False,
        )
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

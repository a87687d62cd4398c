"""Open a table of any supported format, by its content and not its extension."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

import polars as pl

from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import CATEGORY, NUMBER, TEXT, Dialect
from kstarnn._runtime.polars_guard import uses_polars
from kstarnn._tables.formats.arff import is_arff, read_arff
from kstarnn._tables.formats.parquet import read_parquet
from kstarnn._tables.formats.text import find_separator, is_aligned, split_records
from kstarnn._tables.formats.workbook.read import read_workbook
from kstarnn._tables.layout import arrange
from kstarnn._tables.names import find_column
from kstarnn._tables.source import Source, open_source, text_blocks
from kstarnn._tables.table import ReadOptions, Request, Table
from kstarnn._warnings import DataWarning, warn

PARQUET_SIGNATURE = b"PAR1\x15"
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@uses_polars
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    century: int | None = None,
    literal: str | Sequence[str] | None = None,
    kinds: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Read a table as people save it, into a Polars frame of typed columns.

    Reads delimited, aligned and fixed-width text, ARFF, Parquet and Excel, gzipped or not. Every
    option is worked out from the file unless it is given.

    Parameters
    ----------
    path : str or path-like
        The file, or "-" for standard input.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1. The default is the first visible
        one with a table.
    encoding : str, optional
        The encoding of text, such as "cp1250".
    separator : str, optional
        One character, "tab", or "space" for aligned text.
    header : int, optional
        The line that holds the column names, counted from 1, or 0 if none does.
    decimal : {"point", "comma"}, optional
        The decimal mark, for numbers such as 1,234 that can be read both ways.
    dates : {"dmy", "mdy"}, optional
        The order of day and month, for dates such as 03/04/2024.
    century : int, optional
        The first of the hundred years that two digits name: 1900 reads 55 as 1955.
    literal : str or list of str, optional
        Words to take as they are written: "NA" as a value, "K" as a unit and not a thousand,
        "Total" as the name in a row of data.
    kinds : dict, optional
        "number" or "category" by column name, as the commands' `--number` and `--category`.

    Returns
    -------
    polars.DataFrame
        Missing cells are null. Columns without a name are `column_1`, `column_2` and so on.

    Raises
    ------
    ValueError
        If the file is not a table, or if it is ambiguous. The message names the line.

    Warns
    -----
    UserWarning
        For each guess, each skipped title or total, and each stray word read as missing.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from kstarnn import read_table
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sales.csv")
    ...     _ = path.write_text("region;sales\\nEMEA;1,2k\\nNA;950\\n")
    ...     read_table(path, literal="NA").rows()
    [('EMEA', 1200), ('NA', 950)]
    """
    notes: list[str] = []
    literal = [literal] if isinstance(literal, str) else literal
    if not set((kinds := kinds or {}).values()) <= {NUMBER, CATEGORY}:
        raise ValueError(f"Each of kinds must be 'number' or 'category'; got {kinds!r}.")
    options = ReadOptions(sheet, encoding, separator, header, decimal, dates, century, literal)
    with open_table(path, Request(options, notes.append)) as table:
        batch = table.gather()
    requested_kinds = {find_column(name, batch.cells.columns): kind for name, kind in kinds.items()}
    kinds = table.declared | requested_kinds
    columns = [
        infer_column(cells, table.dialect, notes.append, kinds.get(cells.name))
        for cells in batch.cells
        if cells.dtype == pl.String or cells.name in requested_kinds
    ]
    # The result has one string type for both categories and free text, so free text is also read as
    # categories, which gives each value a single spelling.
    for index, column in enumerate(columns):
        if column.kind == TEXT:
            cells = batch.cells[column.name]
            columns[index] = infer_column(cells, table.dialect, notes.append, CATEGORY)
    converter = Converter(columns, table.dialect, notes.append)
    frame = batch.cells.with_columns(
        map(_narrow_dtype, converter.convert(batch.cells, batch.lines))
    )
    converter.finish()
    for note in notes:
        warn(note, DataWarning)
    return frame


def _narrow_dtype(values: pl.Series) -> pl.Series:
    """Cast floats that are all whole to integers, and datetimes that are all midnight to dates."""
    if values.dtype == pl.Float64 and values.count():
        if (values == values.round()).all() and (values.abs() < 2**53).all():
            return values.cast(pl.Int64)
    elif values.dtype == pl.Datetime:
        values = values.dt.replace_time_zone(None)
        if (values == values.dt.truncate("1d")).all():
            return values.cast(pl.Date)
    return values


@contextmanager
def open_table(path: str | os.PathLike[str], request: Request) -> Iterator[Table]:
    """Yield the table at `path`, whose batches can be read until the block ends."""
    with open_source(path) as (source, direct_path):
        table = _read(source, direct_path, request)
        options = request.options
        table.dialect = replace(
            table.dialect,
            decimal=options.decimal,
            dates=options.dates,
            century=options.century,
            literal=tuple(options.literal or ()),
        )
        yield table


def _read(source: Source, direct_path: Path | None, request: Request) -> Table:
    if source.head.startswith(PARQUET_SIGNATURE):
        return read_parquet(direct_path or source.readall())
    if source.head.startswith(WORKBOOK_SIGNATURES):
        return read_workbook(source.readall(), request)
    rest = text_blocks(source, request)
    first = next(rest, "")
    blocks = chain([first], rest)
    if is_arff(first):
        return read_arff(blocks)
    separator = find_separator(first, request)
    delimiter = separator if isinstance(separator, str) else None
    table = arrange(split_records(blocks, separator), request, is_aligned(separator), delimiter)
    table.dialect = Dialect(separator=delimiter)
    return table

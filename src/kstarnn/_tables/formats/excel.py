"""Workbooks (xlsx, xlsm, xlsb, xls, ods), through fastexcel."""

import io
import logging
import re
import zipfile
import zlib
from typing import Any

import fastexcel
import polars as pl

from kstarnn._columns.messages import TableError, quote, some
from kstarnn._tables.formats.text import as_records
from kstarnn._tables.layout import arrange
from kstarnn._tables.names import fold
from kstarnn._tables.source import check_expansion
from kstarnn._tables.table import Batch, Request, Table

MAX_UNPACKED = 2**32
# The reader allocates the whole rectangle that the values span, filled or not.
MAX_SPAN = 200_000_000

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")

# Without a handler, fastexcel's remark about every empty column would reach the terminal.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


def read_workbook(data: bytes, request: Request) -> Table:
    try:
        if data.startswith(b"PK"):
            _check_archive(data)
        book = fastexcel.read_excel(data)
        sheet, text = _choose_sheet(book, request)
        table = arrange(iter([_records(text)]), request)
        batch = _with_exact_numbers(next(table.batches), book, sheet, text)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        raise TableError(
            "The file is not a workbook that can be read: it may be cut off or have a password. "
            "If it is a zip archive, unpack it first."
        ) from error
    table.batches = iter([batch])
    return table


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        check_expansion(len(data), unpacked)
        if unpacked > MAX_UNPACKED:
            raise TableError("The workbook unpacks to more than 4 GiB. Save the sheet as CSV.")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as part:
                    _check_span(part)


def _check_span(part: Any) -> None:
    rows, letters = 0, b""
    # A cell that straddles two chunks is missed, which matters only if it alone is far out.
    while chunk := part.read(2**24):
        if cells := _FILLED_CELL.findall(chunk):
            rows = max(rows, int(cells[-1][1]))
            letters = max({letters, *(c[0] for c in cells)}, key=lambda x: (len(x), x))
    columns = sum((byte - 64) * 26**at for at, byte in enumerate(reversed(letters)))
    if rows * columns > MAX_SPAN:
        raise TableError(
            f"A sheet has values as far out as row {rows} and column {letters.decode()}, past "
            f"the limit of {MAX_SPAN:,} cells. Delete the stray cells, or save the sheet as CSV."
        )


def _load(book: Any, sheet: str, **options: Any) -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, **options).to_polars()


def _choose_sheet(book: Any, request: Request) -> tuple[str, pl.DataFrame]:
    """Return the sheet that was asked for, or else the first that holds a table, as text."""
    names, wanted = book.sheet_names, request.options.sheet
    if wanted is not None:
        by_name = {str(at): name for at, name in enumerate(names, 1)}
        by_name |= {fold(name): name for name in names}
        if fold(str(wanted)) not in by_name:
            raise TableError(
                f"There is no sheet {quote(wanted)}. The sheets are {some(map(quote, names), 12)}."
            )
        names = [by_name[fold(str(wanted))]]
    first = None
    for name in names:
        text = _load(book, name, dtypes="string", skip_rows=0)
        if text.height and first is None:
            first = name, text
        if sum(column.count() > 1 for column in text) > 1:
            first = name, text
            break
    if first is None:
        raise TableError("The sheet is empty.")
    if len(names) > 1:
        request.note(f"Read sheet {quote(first[0])} of {len(names)}; --sheet chooses another.")
    return first


def _records(text: pl.DataFrame) -> pl.DataFrame:
    cells = pl.all().fill_null("").str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")
    lists = text.select(cells).select(pl.concat_list(pl.all())).to_series()
    return as_records(pl.int_range(1, len(text) + 1, eager=True), lists)


def _with_exact_numbers(batch: Batch, book: Any, sheet: str, text: pl.DataFrame) -> Batch:
    """Put the stored numbers back: as text they were rounded to nine decimals."""
    if not len(batch):
        return batch
    start, rows = batch.lines[0] - 1, batch.lines - batch.lines[0]
    body = {"skip_rows": start, "n_rows": rows[-1] + 1}
    typed = _load(book, sheet, schema_sample_rows=None, **body)[rows]
    floats = _load(book, sheet, dtypes="float", **body)[rows]
    # The table keeps the sheet's columns in order, and leaves out only the empty ones.
    positions = (c.name for c in text[batch.lines - 1] if (c.str.strip_chars() != "").any())
    columns = []
    for cells in batch.cells:
        at = next(positions) if cells.count() else None
        columns.append(cells if at is None else _exact(cells, typed[at], floats[at]))
    return Batch(batch.lines, pl.DataFrame(columns))


def _exact(cells: pl.Series, typed: pl.Series, floats: pl.Series) -> pl.Series:
    if typed.dtype.is_numeric() and typed.count() == cells.count():
        whole = (floats == floats.round()).all() and (floats.abs() < 2**53).all()
        return (floats.cast(pl.Int64) if whole else floats).alias(cells.name)
    rounded = (cells.cast(pl.Float64, strict=False) != floats).fill_null(False)
    return floats.cast(pl.String).zip_with(rounded, cells).alias(cells.name)

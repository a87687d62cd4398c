"""Write frames as CSV, Parquet or a workbook, one batch at a time."""

import gzip
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import quote
from kstarnn._columns.parsing.numbers import plain_numbers
from kstarnn._tables.appearance import Appearance
from kstarnn._tables.atomic import atomic_write
from kstarnn._tables.escapes import printable
from kstarnn._tables.formats.workbook.write import SheetWriter

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_STARTS_FORMULA = r"^\s*[-+=@]"
# A signed number, in any spelling and with any unit, cannot call a function or read a cell.
_SIGNED_NUMBER = r"^[-+]+[\d.,|'\s%\p{Sc}]*(\d([eE][-+]?\d+| ?°?\p{L}{1,6}))?$"

Writer = Callable[[Iterable[pl.DataFrame], Any], None]


def write_table(
    frames: Iterable[pl.DataFrame],
    path: Path | None,
    as_read: Sequence[ColumnSpec] = (),
    appearance: Appearance | None = None,
) -> None:
    """Write frames with the same columns to `path`, or as CSV to standard output.

    `as_read` describes how the input columns were parsed, so that a workbook can store an ambiguous
    cell such as 03/04/2024 with the same meaning. `appearance` has the sheet name and the number
    formats of the input, whose rows the frames must follow in order. Neither is used until the
    first frame has been produced, so the caller may fill them in lazily.
    """
    if path is None:
        _write_text(frames, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    writer = writer_for(path, as_read, appearance)
    with atomic_write(path) as stream:
        writer(frames, stream)


def writer_for(
    path: Path, as_read: Sequence[ColumnSpec] = (), appearance: Appearance | None = None
) -> Writer:
    """Choose the format by extension, or refuse before any work is done."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return partial(_write_gzip, writer_for(path.with_suffix(""), as_read, appearance))
    writers: dict[str, Writer] = {
        **dict.fromkeys(["", ".csv", ".txt"], _write_text),
        ".tsv": partial(_write_text, separator="\t"),
        ".parquet": _write_parquet,
        ".xlsx": partial(_write_workbook, as_read, appearance or Appearance()),
    }
    if suffix not in writers:
        raise ValueError(
            f"Cannot write a {quote(suffix)} file. End the name in .csv, .tsv, .csv.gz, .parquet "
            "or .xlsx."
        )
    return writers[suffix]


def _write_gzip(writer: Writer, frames: Iterable[pl.DataFrame], stream: Any) -> None:
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0) as packed:
        writer(frames, packed)


def _write_text(frames: Iterable[pl.DataFrame], stream: Any, separator: str = ",") -> None:
    # A terminal would obey a cell's escape codes. A file or a pipe gets the cell as it is.
    for_stream = printable if stream.isatty() else str
    for batch_index, frame in enumerate(frames):
        if batch_index == 0:
            names = _escape_formulas(pl.Series(frame.columns))
            header = pl.DataFrame({str(i): [name] for i, name in enumerate(names)})
            text = header.write_csv(separator=separator, include_header=False)
            stream.write(for_stream(text).encode())
        cells = pl.DataFrame([_for_text(column) for column in frame])
        text = cells.write_csv(separator=separator, include_header=False)
        stream.write(for_stream(text).encode())


def _for_text(column: pl.Series) -> pl.Series:
    harmless = column.dtype.is_numeric() or plain_numbers(column) is not None
    return as_text(column) if harmless else _escape_formulas(as_text(column))


def _escape_formulas(text: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.str.contains(_STARTS_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    if not risky.any():
        return text
    return ("'" + text).zip_with(risky.fill_null(False), text).alias(text.name)


def _write_parquet(frames: Iterable[pl.DataFrame], stream: Any) -> None:
    # Polars cannot append to a Parquet file, but it can stream many parts into one.
    with tempfile.TemporaryDirectory(prefix="kstarnn-", ignore_cleanup_errors=True) as folder:
        parts: list[Path] = []
        for frame in frames:
            parts.append(Path(folder, f"{len(parts)}.parquet"))
            with _parquet_errors():
                frame.write_parquet(parts[-1], compression="lz4")
        with _parquet_errors():
            pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(stream)


@contextmanager
def _parquet_errors() -> Iterator[None]:
    try:
        yield
    except pl.exceptions.PolarsError as error:
        raise OSError(f"The Parquet file could not be written: {error}") from error


def _write_workbook(
    as_read: Sequence[ColumnSpec],
    appearance: Appearance,
    frames: Iterable[pl.DataFrame],
    stream: Any,
) -> None:
    import xlsxwriter

    with tempfile.TemporaryDirectory(prefix="kstarnn-") as folder:
        path = Path(folder, "book.xlsx")
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        book = xlsxwriter.Workbook(path, options)
        try:
            with book:
                _fill_sheet(book, frames, as_read, appearance)
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(f"The workbook could not be written: {error}") from error
        stream.write(path.read_bytes())


def _fill_sheet(
    book: Any, frames: Iterable[pl.DataFrame], as_read: Sequence[ColumnSpec], appearance: Appearance
) -> None:
    sheet = None
    for frame in frames:
        sheet = sheet or SheetWriter(book, frame, as_read, appearance)
        if sheet.rows + len(frame) >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
            raise ValueError(
                f"A sheet holds at most {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns. "
                "Write .csv or .parquet instead."
            )
        sheet.add(frame)

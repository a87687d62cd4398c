"""Values without their formats, by way of fastexcel: for xlsb, and for xls that xlrd refuses."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import fastexcel
import polars as pl

from kstarnn._tables.formats.workbook.package import damaged
from kstarnn._tables.formats.workbook.sheet import CELL_SCHEMA, VALUE, Sheet, as_frame

# How fastexcel spells a stored number. Other spellings, such as 007 and 2.50, were text.
_STORED_NUMBER = r"^-?(0|[1-9]\d*)(\.\d*[1-9])?$"

# Without a handler, fastexcel's remark about every empty column would reach the terminal.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


@contextmanager
def _fastexcel_errors() -> Iterator[None]:
    try:
        yield
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        raise damaged(f"it is cut off, or its records are not valid ({cause})") from error


class ValuesOnly:
    def __init__(self, data: bytes) -> None:
        with _fastexcel_errors():
            self._book = fastexcel.read_excel(data)
        self.names = self._book.sheet_names
        # fastexcel tells whether a sheet is hidden only once it has been read.
        self.hidden: set[str] = set()

    def sheet(self, name: str) -> Sheet:
        # The type is always given, because fastexcel fails to guess one beside #NAME?. As text,
        # numbers are rounded to nine decimals, so the sheet is read as numbers too.
        with _fastexcel_errors():
            loaded = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            texts = loaded.to_polars()
            floats = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float")
            numbers = floats.to_polars()
        if loaded.visible != "visible":
            self.hidden.add(name)
        columns = [
            _cells(text, number, column.absolute_index)
            for text, number, column in zip(texts, numbers, loaded.selected_columns, strict=True)
            if text.count()
        ]
        return Sheet(name, pl.concat([as_frame([], CELL_SCHEMA), *columns]), has_formats=False)


def _cells(texts: pl.Series, numbers: pl.Series, column: int) -> pl.DataFrame:
    is_number = pl.col("text").str.contains(_STORED_NUMBER) & pl.col("number").is_not_null()
    # A time with no date falls at the end of 1899, from where workbooks count days.
    tidied = pl.col("text").str.replace("^1899-12-3[01] ", "").str.strip_suffix(" 00:00:00")
    cells = pl.DataFrame({"text": texts, "number": numbers}).select(
        row=pl.int_range(1, pl.len() + 1),
        column=pl.lit(column),
        kind=pl.lit(VALUE),
        number=pl.when(is_number).then("number"),
        text=pl.when(~is_number, pl.col("text") != "").then(tidied),
        format=None,
    )
    return cells.cast(CELL_SCHEMA).filter(pl.any_horizontal(pl.col("number", "text").is_not_null()))

"""Fill a worksheet, with dates as dates, percentages as percentages, and other text as text."""

from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import DATE, DURATION, NUMBER, TIME_OF_DAY, Dialect
from kstarnn._columns.messages import TableError

_CELL_CHARACTERS, _JUDGED = 32_767, 1000
# Text that a cell can hold as a number and still show as it was typed.
_PLAIN_NUMBER = r"^-?(0|[1-9]\d*)(\.\d+)?$"
_FORMATS = {
    date: "yyyy-mm-dd",
    datetime: "yyyy-mm-dd hh:mm:ss",
    time: "hh:mm:ss",
    timedelta: "[h]:mm:ss",
}


class SheetWriter:
    """Writes the header and sizes the columns by the first frame, and then takes any number."""

    def __init__(self, book: Any, first: pl.DataFrame) -> None:
        self._book, self._sheet, self.rows = book, book.add_worksheet(), 0
        self._styles: dict[str, Any] = {}
        self._sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for at, column in enumerate(first.head(_JUDGED)):
            # A number is shown with as many digits as fit.
            cells = [] if column.dtype.is_float() else as_text(column).drop_nulls().to_list()
            longest = max([len(column.name), *map(len, cells)])
            self._sheet.set_column(at, at, min(50, max(12, longest + 4)))
            self._write(0, at, column.name, bold)

    def add(self, frame: pl.DataFrame) -> None:
        if not frame.width:
            return
        columns, formats = zip(*map(_for_sheet, frame), strict=True)
        for values in zip(*columns, strict=True):
            self.rows += 1
            for at, value in enumerate(values):
                if value is not None:
                    code = formats[at] if type(value) is float else _FORMATS.get(type(value))
                    self._write(self.rows, at, value, self._style(code) if code else None)

    def _style(self, code: str) -> Any:
        if code not in self._styles:
            self._styles[code] = self._book.add_format({"num_format": code})
        return self._styles[code]

    def _write(self, row: int, column: int, value: Any, style: Any) -> None:
        if not isinstance(value, str):
            self._sheet.write(row, column, value, style)
            return
        if len(value) > _CELL_CHARACTERS:
            raise ValueError(
                f"Row {row} has a cell of more than {_CELL_CHARACTERS:,} characters, which a "
                "sheet cannot hold. Write .csv or .parquet instead."
            )
        if value.startswith("<r>") and value.endswith("</r>"):
            value += " "  # XlsxWriter would take this text for its own markup, and not escape it.
        # The generic `write` would turn text into formulas and links.
        self._sheet.write_string(row, column, value, style)


def _for_sheet(column: pl.Series) -> tuple[list[Any], str | None]:
    """Return the value of each cell, and the format of the numbers among them."""
    if column.dtype == pl.Boolean:
        return column.to_list(), None
    text, code = as_text(column), None
    values: pl.Series | None
    if column.dtype.is_float():
        values = column.cast(pl.Float64).set(~column.is_finite().fill_null(False), None)
    elif (values := _sure_values(column)) is None:
        # A sheet keeps 15 digits, so longer identifiers stay text.
        plain = text.str.contains(_PLAIN_NUMBER) & ~text.str.contains(r"^-?\d{16}")
        values = text.cast(pl.Float64, strict=False).set(~plain.fill_null(False), None)
    elif values.dtype == pl.Float64:
        places = next((n for n in range(4) if (values.round(n) == values).all()), 4)
        values, code = values / 100, f"{0:.{places}f}%"
    return [
        cell if value is None else value for cell, value in zip(text, values, strict=True)
    ], code


def _sure_values(cells: pl.Series) -> pl.Series | None:
    """Read dates, times or percentages that leave no doubt. Null marks a cell that stays text."""
    sample, doubts = cells.drop_nulls().head(_JUDGED), list[str]()
    if cells.dtype == pl.String:
        if not sample.str.contains(r"%|\d[-/.:].*\d|\d\d\d\d").any():
            return None
    elif not cells.dtype.is_temporal():
        return None
    column = infer_column(sample, Dialect(), doubts.append)
    is_percent = column.kind == NUMBER and column.unit == "%"
    if doubts or column.zone or not (is_percent or column.kind in (DATE, TIME_OF_DAY, DURATION)):
        return None
    if cells.dtype == pl.String:
        # A bare number among them, and a month, are shown best as they were typed.
        kept = "%" if is_percent else r"\d\D+\d+\D+\d|\d:\d|\d\D*\p{L}\D*\d|\p{L}\D*\d+\D+\d"
        cells = cells.set(~cells.str.contains(kept).fill_null(False), None)
    try:
        converter = Converter([column], Dialect(), doubts.append)
        values = converter.convert(cells.to_frame(), pl.int_range(len(cells), eager=True))
    except TableError:
        return None
    return _in_range(values.to_series())


def _in_range(values: pl.Series) -> pl.Series:
    """A sheet's dates start in 1900, and are a day out before March. It has no negative time."""
    if values.dtype == pl.Duration:
        return values.set((values < timedelta(0)).fill_null(False), None)
    if values.dtype != pl.Datetime:
        return values
    values = values.set((values < datetime(1900, 3, 1)).fill_null(False), None)
    return values.cast(pl.Date) if (values == values.dt.truncate("1d")).all() else values

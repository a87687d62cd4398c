"""Fill a worksheet, with dates as dates, percentages as percentages, and other text as text."""

import math
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import DATE, DURATION, NUMBER, TIME_OF_DAY, ColumnSpec, Dialect
from kstarnn._columns.messages import TableError
from kstarnn._columns.parsing.numbers import read_numbers
from kstarnn._columns.parsing.units import typical_size

_CELL_CHARACTERS, _JUDGED = 32_767, 1000
# Text that a cell can hold as a number and still show as it was typed.
_PLAIN_NUMBER = r"^-?(0|[1-9]\d*)(\.\d+)?$"
_TRUTHS: dict[str | None, bool] = {"true": True, "TRUE": True, "false": False, "FALSE": False}
_FORMATS = {
    date: "yyyy-mm-dd",
    datetime: "yyyy-mm-dd hh:mm:ss",
    time: "hh:mm:ss",
    timedelta: "[h]:mm:ss",
}


class SheetWriter:
    """Writes the header and sizes the columns by the first frame, and then takes any number."""

    def __init__(self, book: Any, first: pl.DataFrame, as_read: Sequence[ColumnSpec]) -> None:
        self._as_read = {column.name: column for column in as_read}
        self._book, self._sheet, self.rows = book, book.add_worksheet(), 0
        self._styles: dict[str, Any] = {}
        self._rounded: dict[str, str | None] = {}
        self._sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for at, column in enumerate(first.head(_JUDGED)):
            self._sheet.set_column(at, at, _width(column))
            self._rounded[column.name] = _rounded_format(column)
            self._write(0, at, column.name, bold)

    def add(self, frame: pl.DataFrame) -> None:
        if not frame.width:
            return
        columns, own = zip(
            *(_for_sheet(cells, self._as_read.get(cells.name)) for cells in frame), strict=True
        )
        formats = [x or self._rounded[name] for x, name in zip(own, frame.columns, strict=True)]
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


def _width(column: pl.Series) -> int:
    """A number shrinks to fit its column, but a date that does not fit is shown as ####."""
    text = as_text(column.clear() if column.dtype.is_float() else column).drop_nulls()
    has_moments = text.str.contains(r"\d[ T,]+\d\d?:\d\d").any()
    longest = max([len(column.name), 19 * has_moments, *text.str.len_chars()])
    return min(50, max(12, longest + 4))


def _rounded_format(column: pl.Series) -> str | None:
    """Show computed numbers to about five digits. The cell keeps them all."""
    if not column.dtype.is_float() or (column.round_sig_figs(12) == column).all():
        return None
    size = typical_size(column.filter(column.is_finite()))
    return f"{0:.{max(0, 4 - math.floor(math.log10(size)))}f}" if 1e-3 < size < 1e9 else None


def _for_sheet(column: pl.Series, known: ColumnSpec | None) -> tuple[list[Any], str | None]:
    """Return the value of each cell, and the format of the numbers among them."""
    text, code = as_text(column), None
    values: pl.Series | None
    if text.is_in(list(_TRUTHS)).all():
        return [_TRUTHS.get(cell) for cell in text], None
    if column.dtype.is_float():
        values = column.cast(pl.Float64).set(~column.is_finite().fill_null(False), None)
    elif known and known.kind == NUMBER and not text.str.contains("%", literal=True).any():
        values = _bare_numbers(text, known)
    elif (values := _sure_values(column, known)) is None:
        # A sheet keeps 15 digits, so longer identifiers stay text, and so do codes beside 007.
        plain = text.str.contains(_PLAIN_NUMBER) & ~text.str.contains(r"^-?\d{16}")
        plain &= not text.str.contains(r"^0\d+$").any()
        values = text.cast(pl.Float64, strict=False).set(~plain.fill_null(False), None)
    elif values.dtype == pl.Float64:
        places = next((n for n in range(4) if (values.round(n) == values).all()), 4)
        values, code = values / 100, f"{0:.{places}f}%"
    cells = [cell if value is None else value for cell, value in zip(text, values, strict=True)]
    return cells, code


def _bare_numbers(text: pl.Series, known: ColumnSpec) -> pl.Series:
    """Read 1.234,5 as the model did. A number with a unit, or too long for a sheet, stays text."""
    found = read_numbers(text, known)
    value = pl.coalesce(known.style or "point", "point", "comma")
    return found.select(pl.when(pl.col("unit") == "", value.abs() < 1e15).then(value)).to_series()


def _sure_values(cells: pl.Series, known: ColumnSpec | None) -> pl.Series | None:
    """Read dates, times or percentages that leave no doubt. Null marks a cell that stays text."""
    sample, doubts, dialect = cells.drop_nulls().head(_JUDGED), list[str](), Dialect()
    if cells.dtype == pl.String:
        if not sample.str.contains(r"%|\d[-/.:].*\d|\d\d\d\d|\d.\p{L}{3}.\d").any():
            return None
    elif not cells.dtype.is_temporal():
        return None
    if known and known.kind == DATE:
        dialect = Dialect(dates=known.style, century=known.century)
    elif known and known.kind == NUMBER:
        dialect = Dialect(decimal=known.style)
    column = infer_column(sample, dialect, doubts.append)
    is_percent = column.kind == NUMBER and column.unit == "%"
    if doubts or column.zone or not (is_percent or column.kind in (DATE, TIME_OF_DAY, DURATION)):
        return None
    if cells.dtype == pl.String:
        # A bare number among them, and a month, are shown best as they were typed.
        kept = "%" if is_percent else r"\d\D+\d+\D+\d|\d:\d|\d\D*\p{L}\D*\d|\p{L}\D*\d+\D+\d"
        cells = cells.set(~cells.str.contains(kept).fill_null(False), None)
    try:
        converter = Converter([column], dialect, doubts.append)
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
